"""Plots in a page that is one file. They are described here, and `plots.js` draws them in the browser."""

from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

import msgspec

from sigcore.evaluation import Share
from stream.pages.chart_library import chart_library

Description = dict[str, object]  # as the top of plots.js defines it

_BAR_COLOURS = ("silver", "blue", "orange", "purple")
# Each line is thinner than the one under it, so that all show where they coincide.
_NESTED_LINES = (("silver", 11), ("blue", 6), ("orange", 2))
_ALL_SHARES = (-0.03, 1.03)  # with room for the widest line
_HEIGHT = 340
_DRAW_ALL = 'for (const own of document.querySelectorAll("[data-plot]")) draw(own, JSON.parse(own.dataset.plot));'


def plot_scripts() -> list[str]:
    """What a page with plots has to run, in this order."""
    return [chart_library().decode(), files("stream.pages").joinpath("plots.js").read_text("utf-8") + _DRAW_ALL]


def figure(title: str, plot: Description, height: int = _HEIGHT) -> str:
    described = escape(msgspec.json.encode(plot).decode())
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<div role="img" aria-label="{escape(title)}" style="height:{height}px" data-plot="{described}"></div>'
        "</figure>"
    )


def bars(title: str, groups: Mapping[str, Mapping[str, Share]]) -> str:
    """One group of horizontal bars per set of texts, with intervals."""
    names = list(next(iter(groups.values())))
    series = [
        {
            "name": name,
            "shape": "bars",
            "colour": colour,
            "y": list(groups),
            "x": [shares[name].rate for shares in groups.values()],
            "lower": [shares[name].lower for shares in groups.values()],
            "upper": [shares[name].upper for shares in groups.values()],
        }
        for name, colour in zip(names, _BAR_COLOURS, strict=False)
    ]
    plot: Description = {"x": {"scale": "share", "range": (0, 1)}, "y": {"scale": "names"}, "series": series}
    return figure(title, plot, height=70 + 12 * (len(names) + 1) * len(groups))


def _lines(xs: Sequence[int], curves: Mapping[str, Sequence[float]]) -> list[Description]:
    return [
        {"name": name, "shape": "line", "colour": colour, "width": width, "x": xs, "y": shares}
        for (name, shares), (colour, width) in zip(curves.items(), _NESTED_LINES, strict=True)
    ]


def _length_axis(lengths: Sequence[int]) -> Description:
    return {"scale": "log", "title": "tokens", "ticks": lengths}


def recall_by_length(title: str, lengths: Sequence[int], curves: Mapping[str, Sequence[float]]) -> str:
    up = {"scale": "share", "range": _ALL_SHARES}
    return figure(title, {"x": _length_axis(lengths), "y": up, "series": _lines(lengths, curves)})


def false_positives_by_length(
    title: str, lengths: Sequence[int], curves: Mapping[str, Sequence[float]], budget: float
) -> str:
    """The last curve is of a method without a budget. It may leave the plot, so that it does not flatten the rest."""
    *budgeted, unbudgeted = map(max, curves.values())
    top = 1.2 * max(2 * budget, *budgeted, min(unbudgeted, 10 * budget))
    up = {"scale": "rate", "title": "square-root scale", "range": (0, top)}
    limit = {"name": "budget", "shape": "limit", "colour": "red", "x": lengths, "y": [budget] * len(lengths)}
    return figure(title, {"x": _length_axis(lengths), "y": up, "series": [*_lines(lengths, curves), limit]})


def recall_over_a_shift(title: str, steps: Sequence[int], curves: Mapping[str, Sequence[float]], shift_at: int) -> str:
    plot: Description = {
        "x": {"scale": "number", "title": "watermarked texts so far"},
        "y": {"scale": "share", "range": _ALL_SHARES},
        "series": _lines(steps, curves),
        "events": [{"name": "the shift", "symbol": "triangle", "colour": "ink", "hasLine": True, "x": [shift_at]}],
        "namesEvents": True,
    }
    return figure(title, plot)
