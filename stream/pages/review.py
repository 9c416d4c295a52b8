"""A verdict in plain words, for the reviewer's page."""

from itertools import pairwise

import msgspec

from sigcore import Verdict
from sigcore.hosting import Explanation

_HEADLINES = {
    "watermarked": "The watermark was found",
    "not_detected": "No watermark was found",
    "insufficient_evidence": "There is too little text to tell",
}
_STAGES = {
    "baseline": "The text as a whole",
    "signature": "Tested again with what was learned from the logged outputs, the text",
    "predictor": "Compared with what a language model expected, the text",
    "window": "One stretch of the text",
}


class Piece(msgspec.Struct):
    """A part of the text, with the classes that it is shown in."""

    text: str
    marks: list[str]


class Review(msgspec.Struct):
    """The wording may change between releases. Programs should use /detect."""

    verdict: str
    headline: str
    statements: list[str]
    pieces: list[Piece]
    tokens: list[Piece]


def _meaning(outcome: str, budget: float | None) -> list[str]:
    if outcome == "insufficient_evidence":
        return ["The text is too short, or repeats itself too much. This says nothing about who wrote it."]
    if budget is None:
        promise = "This profile is in paper mode, which does not limit how often unmarked text is flagged."
    else:
        promise = (
            f"The false-positive budget is {100 * budget:g}%: of texts that this watermark did not mark, "
            f"up to 1 in {round(1 / budget):,} is flagged by chance."
        )
    if outcome == "watermarked":
        return [promise, "That is not the chance that this verdict is wrong. A verdict is evidence, and not proof."]
    return [
        promise,
        "This does not show that a person wrote the text. Editing removes a mark, and other models have none.",
    ]


def _details(verdict: Verdict) -> list[str]:
    found = []
    if verdict.verdict != "insufficient_evidence":
        found.append(f"{_STAGES[verdict.stage]} scores {verdict.score:.2f}, and {verdict.threshold:.2f} is needed.")
    if (verdict.profiles_tested or 0) > 1:
        found.append(f"{verdict.profiles_tested} profiles were tested, and “{verdict.profile}” came closest.")
    else:
        found.append(f"It was tested under the profile “{verdict.profile}”.")
    if verdict.span:
        found.append("The highlighted stretch carries the strongest mark.")
    if verdict.source:
        found.append(f"The underlined stretch reproduces the logged output “{verdict.source.id}”.")
    if verdict.reading:
        found.append(f"These changes to the text were undone before it was scored: {', '.join(verdict.reading)}.")
    return found + [f"Note: {verdict.note}."] * bool(verdict.note)


def _pieces(text: str, verdict: Verdict) -> list[Piece]:
    stretches = {
        mark: (stretch.char_start, stretch.char_end)
        for mark, stretch in (("span", verdict.span), ("source", verdict.source))
        if stretch and stretch.char_start is not None and stretch.char_end is not None
    }
    edges = sorted({0, len(text), *(edge for stretch in stretches.values() for edge in stretch)})
    return [
        Piece(text[start:end], [mark for mark, (first, last) in stretches.items() if first <= start < last])
        for start, end in pairwise(edges)
    ]


def review_of(
    verdict: Verdict, text: str | None, budget: float | None, explanation: Explanation | None, verdict_only: bool
) -> Review:
    review = Review(verdict.verdict, _HEADLINES[verdict.verdict], _meaning(verdict.verdict, budget), [], [])
    if verdict_only:
        review.pieces = [Piece(text or "", [])]
        return review
    review.statements += _details(verdict)
    review.pieces = _pieces(text or "", verdict)
    for token in explanation.tokens if explanation else ():
        review.tokens.append(Piece(token.text, ["dropped" if token.dropped else token.colour]))
    return review
