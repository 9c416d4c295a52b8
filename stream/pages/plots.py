"""Two kinds of plot, as SVG. Values are shares from 0 to 1."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from sigcore.evaluation import Share

_COLOURS = ("#7b8794", "#0b6bcb", "#d9730d", "#7a4cc2")
_WIDTH = 540


def _text(x: float, y: float, content: str, anchor: str = "middle", extra: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {extra}>{escape(content)}</text>'


def _line(points: Sequence[tuple[float, float]], colour: str, extra: str = "") -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{colour}" {extra}/>'


def _figure(title: str, names: Sequence[str], height: int, parts: Sequence[str]) -> str:
    legend, x = [], 0.0
    for name, colour in zip(names, _COLOURS, strict=False):
        legend += [f'<rect x="{x}" y="26" width="10" height="10" fill="{colour}"/>', _text(x + 14, 35, name, "start")]
        x += 30 + 6.6 * len(name)
    heading = _text(0, 14, title, "start", 'style="font-weight:600;font-size:14px"')
    return (
        f'<svg role="img" aria-label="{escape(title)}" width="{_WIDTH}" viewBox="0 0 {_WIDTH} {height}">'
        f"{heading}{''.join(legend)}{''.join(parts)}</svg>"
    )


def bars(title: str, groups: Mapping[str, Mapping[str, Share]]) -> str:
    """One group of horizontal bars per set of texts, with intervals."""
    names = list(next(iter(groups.values())))
    left, span, top, pitch = 235, _WIDTH - 260, 48, 10 * len(names) + 10
    bottom = top + pitch * len(groups)
    parts = []
    for tick in (0, 0.25, 0.5, 0.75, 1):
        parts += [_line([(left + span * tick, top), (left + span * tick, bottom)], "#e3e7ec")]
        parts += [_text(left + span * tick, bottom + 14, f"{tick:.0%}")]
    for row, (label, shares) in enumerate(groups.items()):
        parts.append(_text(left - 8, top + pitch * (row + 0.5), label, "end"))
        for place, (share, colour) in enumerate(zip(shares.values(), _COLOURS, strict=False)):
            y = top + pitch * row + 10 * place + 2
            parts.append(f'<rect x="{left}" y="{y}" width="{span * share.rate:.1f}" height="8" fill="{colour}"/>')
            parts.append(_line([(left + span * edge, y + 4) for edge in (share.lower, share.upper)], "#1c2430"))
    return _figure(title, names, bottom + 22, parts)


def curves(
    title: str, axis: str, xs: Sequence[int], series: Mapping[str, Sequence[float]], log: bool, mark: int | None = None
) -> str:
    left, right, top, bottom = 44, _WIDTH - 24, 52, 240
    scale = math.log if log else float
    low, high = scale(xs[0]), scale(xs[-1])

    def across(x: int) -> float:
        return left + (right - left) * (scale(x) - low) / max(high - low, 1e-9)

    parts = [_text((left + right) / 2, bottom + 34, axis)]
    for tick in (0, 0.25, 0.5, 0.75, 1):
        y = bottom - (bottom - top) * tick
        parts += [_line([(left, y), (right, y)], "#e3e7ec"), _text(left - 6, y + 4, f"{tick:.0%}", "end")]
    parts += [_text(across(x), bottom + 16, f"{x:,}") for x in xs[:: max(len(xs) // 7, 1)]]
    if mark is not None:
        parts.append(_line([(across(mark), top), (across(mark), bottom)], "#1c2430", 'stroke-dasharray="3 3"'))
    for place, (values, colour) in enumerate(zip(series.values(), _COLOURS, strict=False)):
        points = [(across(x), bottom - (bottom - top) * value) for x, value in zip(xs, values, strict=True)]
        parts.append(_line(points, colour, f'stroke-width="{2 if place else 5}"'))  # the first shows under the second
    return _figure(title, list(series), bottom + 42, parts)
