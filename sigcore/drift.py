"""Changes in a stream of numbers, found with River's ADWIN (Bifet and Gavalda, 2007)."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sigcore.decision import Decisions
from sigcore.events import Figure

MONITORS = ("misses", "false_alarms", "contribution", "score", "dropped_share")

# ADWIN's confidence. At 0.01 a million steady values raised no alarm; documents come by the billion.
_DELTA, _DOCUMENT_DELTA = 0.01, 1e-4
_REMEMBERED, _FEWEST = 4096, 32
_DEAD_BELOW = 0.5  # of a signature's expected gain


class Change(NamedTuple):
    monitor: str
    before: float
    after: float
    window: int  # the latest values, those after the change

    @property
    def rose(self) -> bool:
        return self.after > self.before

    @property
    def reason(self) -> str:
        verb = "rose" if self.rose else "fell"
        return f"{self.monitor.replace('_', ' ')} {verb} from {self.before:.3g} to {self.after:.3g}"

    @property
    def figures(self) -> dict[str, Figure]:
        return {**self._asdict(), "direction": "up" if self.rose else "down"}


class Monitor:
    """Watches values between `low` and `high`. A change of less than `least` is not reported."""

    def __init__(
        self, name: str, low: float = 0.0, high: float = 1.0, least: float = 0.0, delta: float = _DELTA
    ) -> None:
        from river.drift import ADWIN  # takes seconds, and `detect` has no use for it

        self._name, self._low, self._span, self._least = name, low, high - low, least
        self._adwin = ADWIN(delta=delta)
        self._recent: deque[float] = deque(maxlen=_REMEMBERED)

    def update(self, value: float) -> Change | None:
        self._recent.append(min(max((value - self._low) / self._span, 0.0), 1.0))
        self._adwin.update(self._recent[-1])
        if not self._adwin.drift_detected:
            return None
        # ADWIN cuts as little as it must, so its window still starts before the change. Find the change inside it.
        values = np.array(self._recent)
        fewest = min(_FEWEST, len(values) // 2)
        later = np.arange(fewest, max(min(int(self._adwin.width), len(values) - fewest), fewest) + 1)
        sums = np.cumsum(values[::-1])[later - 1]
        after, before = sums / later, (values.sum() - sums) / (len(values) - later)
        best = np.argmax((after - before) ** 2 * later * (len(values) - later))
        self._recent = deque(values[-later[best] :].tolist(), _REMEMBERED)
        old, new = (float(self._low + self._span * means[best]) for means in (before, after))
        return Change(self._name, old, new, int(later[best])) if abs(new - old) >= self._least else None

    def watch(self, values: Iterable[float]) -> list[Change]:
        return [change for change in map(self.update, values) if change]


class Contribution(Monitor):
    """What one signature adds to the z-score of fresh watermarked texts, against what it was expected to add."""

    def __init__(self, expected: float) -> None:
        super().__init__("contribution")
        self._expected = expected

    def died(self, gain: float) -> Change | None:
        self.update(gain)
        mean, width = self._adwin.estimation, self._adwin.width
        at_most = mean + 3 * np.sqrt(max(self._adwin.variance, 0)) / width + 3 / width
        return Change(self._name, self._expected, mean, int(width)) if at_most < _DEAD_BELOW * self._expected else None


class DocumentDrift:
    """Drift that shows without labels: in the documents' score, and in the share of their tokens that the bag drops."""

    def __init__(self) -> None:
        self._score = Monitor("score", -4, 8, least=0.3, delta=_DOCUMENT_DELTA)
        self._signatures: list[str] | None = None

    def observe(self, decisions: Decisions) -> list[Change]:
        signatures = decisions.signatures
        if signatures != self._signatures:  # a new signature drops more, which says nothing about the documents
            self._signatures, self._dropped = (
                signatures,
                Monitor("dropped_share", 0, 0.25, least=0.01, delta=_DOCUMENT_DELTA),
            )
        changes = self._score.watch(decisions.baseline_score[decisions.sufficient].tolist())
        if signatures:
            changes += self._dropped.watch(decisions.dropped_share[decisions.sufficient].tolist())
        return changes
