"""Draws the worked example of concepts.md from a sample text: make references"""

import tempfile
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from sigcore import Detector, Verdict, learn
from sigcore.detection.explanation import Explanation, Token, explain
from sigcore.detector import engine_of
from stream.config import load_config
from stream.demo.samples import sample, write_config

_SAMPLE = 36  # one that the first test narrowly misses
_COLOURS = {"green": "#a9e5bb", "red": "#f7bcb6", "unscored": "#ffffff", "dropped": "#e3e7ec"}
_LEFT, _CHARACTER, _LINE, _COLUMNS, _LINES = 16, 8.4, 26, 82, 3


def example() -> Explanation:
    with tempfile.TemporaryDirectory() as folder:
        detector = Detector(load_config(write_config(Path(folder))).detector("default").profile)
        logged, natural = ([record.document for record in sample(f"news-{n}")] for n in ("watermarked", "natural"))
        detector.use(learn(detector, logged[:1000], natural[:400]))
        engine = engine_of(detector)
        (verdict,), decisions = engine.judge([logged[_SAMPLE]])
        return explain(engine, verdict, decisions)


def _words(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y}" {style}>{escape(words)}</text>'


def _tokens(tokens: Sequence[Token], top: int, with_signature: bool) -> Iterator[str]:
    line = column = 0
    for token in tokens:
        text, dropped = token.text.replace("\n", " "), with_signature and token.dropped
        if column + len(text) > _COLUMNS:
            line, column = line + 1, 0
        if line == _LINES:
            return
        x, y, width = _LEFT + _CHARACTER * column, top + _LINE * line, _CHARACTER * len(text)
        fill = _COLOURS["dropped" if dropped else token.colour]
        yield f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" height="21" fill="{fill}" stroke="#fff"/>'
        if not dropped and token.colour == "red":  # for readers who cannot tell the two colours apart
            yield f'<path d="M{x:.1f} {y + 20}h{width - 1:.1f}" stroke="#b3261e" stroke-dasharray="2 2"/>'
        look = 'fill="#76808e" text-decoration="line-through"' if dropped else ""
        yield _words(x + _CHARACTER * text.startswith(" "), y + 15, text.strip(), f'font-family="monospace" {look}')
        column += len(text)


def _scale(verdict: Verdict, y: int) -> Iterator[str]:
    def x(z: float) -> float:
        return _LEFT + 66 * (z + 2.6)

    bell = " ".join(f"{x(n / 10):.0f},{y - 56 * 2.718 ** (-n * n / 200):.0f}" for n in range(-26, 36))
    yield f'<polygon points="{x(-2.6)},{y} {bell}" fill="#e3e7ec"/><path d="M{_LEFT} {y}h690" stroke="#1c2430"/>'
    yield _words(x(0), y - 14, "natural texts", 'text-anchor="middle"')
    yield from (_words(x(z), y + 18, str(z), 'text-anchor="middle"') for z in range(-2, 8))
    yield f'<path d="M{x(verdict.threshold):.0f} {y}v-66" stroke="#1c2430" stroke-dasharray="4 3"/>'
    yield _words(x(verdict.threshold) + 6, y - 54, "threshold for a budget of 1%")
    for z, words, anchor in ((verdict.baseline.z, "counted", "end"), (verdict.score, "with the signature", "middle")):
        yield f'<circle cx="{x(z):.0f}" cy="{y}" r="5" fill="#0b6bcb"/>'
        yield _words(x(z), y - 26, words, f'text-anchor="{anchor}" fill="#0b6bcb"')


def picture(found: Explanation) -> str:
    verdict, bold = found.verdict, 'font-weight="bold"'
    counted = f"{verdict.baseline.green} of {verdict.baseline.scored} are green, so z = {verdict.baseline.z:.2f}."
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 380" font-family="sans-serif" font-size="14">',
        '<rect width="720" height="380" fill="#fff"/>',
        _words(_LEFT, 24, f"1. The key colours the tokens. In the whole text {counted}", bold),
        *_tokens(found.tokens, 36, with_signature=False),
        _words(_LEFT, 144, f"2. A signature drops mostly red runs. What is left gives z = {verdict.score:.2f}.", bold),
        *_tokens(found.tokens, 156, with_signature=True),
        _words(_LEFT, 264, "3. A text is flagged if its score reaches the threshold.", bold),
        *_scale(verdict, 350),
    ]
    return "\n".join([*parts, "</svg>\n"])


if __name__ == "__main__":
    Path(__file__).with_name("example.svg").write_text(picture(example()), "utf-8")
