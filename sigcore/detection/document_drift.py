"""Drift that shows without labels: in the documents' score, and in the share of their tokens that the bag drops."""

from sigcore.detection.decision import Decisions
from sigcore.stats.drift import Change, Monitor

_DELTA = 1e-4  # stricter than for labelled texts, because documents come by the billion
# Ranges and least changes, chosen by experiment: narrower ones notice a change sooner, and harmless ones too.
_SCORE = {"low": -4.0, "high": 8.0, "least": 0.3}
_DROPPED_SHARE = {"low": 0.0, "high": 0.25, "least": 0.01}


class DocumentDrift:
    def __init__(self) -> None:
        self._score = Monitor("score", **_SCORE, delta=_DELTA)
        self._signatures: list[str] | None = None

    def observe(self, decisions: Decisions) -> list[Change]:
        signatures = decisions.signatures
        if signatures != self._signatures:  # a new signature drops more, which says nothing about the documents
            self._signatures, self._dropped = signatures, Monitor("dropped_share", **_DROPPED_SHARE, delta=_DELTA)
        changes = self._score.watch(decisions.first_score[decisions.sufficient].tolist())
        if signatures:
            changes += self._dropped.watch(decisions.dropped_share[decisions.sufficient].tolist())
        return changes
