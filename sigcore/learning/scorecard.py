"""How the bag has done on labelled texts, each tested before it was learned from."""

import msgspec

from sigcore.stats.rates import Rate

_REMEMBERED = 2000
_FADING = 0.995  # what a z-score still weighs after one more text


class Scorecard(msgspec.Struct):
    """The latest outcomes as strings of 0 and 1, newest last."""

    watermarked: int = 0  # texts so far
    natural: int = 0
    caught: str = ""
    caught_by_baseline: str = ""
    false_alarms: str = ""
    given_a_source: str = ""  # natural texts
    z_sum: float = 0.0  # over watermarked texts, each older one weighing a little less
    z_weight: float = 0.0

    def count(self, watermarked: bool) -> None:
        self.watermarked += watermarked
        self.natural += not watermarked

    def add_watermarked(self, flagged: bool, by_baseline: bool, z: float) -> None:
        self.caught = self.caught[1 - _REMEMBERED :] + "01"[flagged]
        self.caught_by_baseline = self.caught_by_baseline[1 - _REMEMBERED :] + "01"[by_baseline]
        self.z_sum = _FADING * self.z_sum + z
        self.z_weight = _FADING * self.z_weight + 1

    def add_natural(self, flagged: bool, given_a_source: bool) -> None:
        self.given_a_source = self.given_a_source[1 - _REMEMBERED :] + "01"[given_a_source]
        self.false_alarms = self.false_alarms[1 - _REMEMBERED :] + "01"[flagged]

    @property
    def recall(self) -> Rate:
        return _rate(self.caught)

    @property
    def baseline_recall(self) -> Rate:
        return _rate(self.caught_by_baseline)

    @property
    def fpr(self) -> Rate:
        return _rate(self.false_alarms)

    @property
    def wrong_sources(self) -> Rate:
        return _rate(self.given_a_source)

    @property
    def mean_z(self) -> float:
        return self.z_sum / max(self.z_weight, 1)


def _rate(outcomes: str) -> Rate:
    return Rate(outcomes.count("1"), len(outcomes))
