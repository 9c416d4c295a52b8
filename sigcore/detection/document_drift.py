"""Drift that shows without labels: in the documents' score, and in the share of their n-grams that the bag holds."""

from sigcore.detection.decisions import Decisions
from sigcore.stats.drift import Drift, Monitor

_DELTA = 1e-4  # stricter than for labelled texts, because documents come by the billion
# Ranges and least changes, chosen by experiment: narrower ones notice a change sooner, and harmless ones too.
_SCORE = {"low": -4.0, "high": 8.0, "least": 0.3}
_DROPPED_SHARE = {"low": 0.0, "least": 0.01}
_NARROWEST_SHARES = 0.08
_SHARE_HEADROOM = 4.0  # a large bag holds much of any text, and needs a wider range
_GROWTH = 1.02  # of a bag, which adds less to any share than the least change


class DocumentDrift:
    def __init__(self) -> None:
        self._score = Monitor("score", **_SCORE, delta=_DELTA)
        self._groups: list[str] | None = None  # with the size below, what the bag held when `_dropped` began
        self._size = 0

    def observe(self, decisions: Decisions) -> list[Drift]:
        index = decisions.look_up.index
        dropped_share = decisions.dropped_share
        sufficient = decisions.ruling.sufficient
        # A larger bag holds more, which says nothing about the documents.
        has_other_groups = index.ids is not self._groups and index.ids != self._groups
        if has_other_groups or index.size > _GROWTH * self._size:
            high = min(max(_SHARE_HEADROOM * float(dropped_share.mean()), _NARROWEST_SHARES), 1.0)
            self._groups = index.ids
            self._size = index.size
            self._dropped = Monitor("dropped_share", high=high, **_DROPPED_SHARE, delta=_DELTA)
        drifts = self._score.watch(decisions.first_score[sufficient].tolist())
        if index.ids:
            drifts += self._dropped.watch(dropped_share[sufficient].tolist())
        return drifts
