"""A calibration: the natural texts of a bag, what was measured on them, and the first test that this is for."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

from sigcore.calibration.expectations import Expectations
from sigcore.calibration.first_test import FirstTest, Scores
from sigcore.calibration.measurement import Measurement
from sigcore.calibration.thresholds import Thresholds
from sigcore.calibration.weighing import Weighing
from sigcore.log.kept_texts import KeptTexts
from sigcore.stats.nulls import Null
from sigcore.storage.blob import Blob
from sigcore.watermarks.evidence import Evidence


class Scoring(Protocol):
    def scores(self, texts: Evidence) -> Scores: ...


@dataclass(frozen=True, eq=False)
class Calibration:
    FORMAT: ClassVar[int] = 5  # raised with any change to the first test, as the measurement is of one test's scores

    measurement: Measurement
    expectations: Expectations | None
    natural: KeptTexts | None = None  # the texts that it was measured on, where they are known
    holds_erased: bool = False  # one of them has been erased since, so it has to be measured again

    @property
    def texts(self) -> int:
        return self.measurement.texts

    @property
    def table(self) -> Blob | None:
        """What its first test knows of natural text."""
        return self.expectations.stored if self.expectations else None

    def check(self) -> None:
        """Reads all of it, so that a fault shows as a BagError here and not in a verdict."""
        _ = self.expectations and self.expectations.table
        _ = self.natural and self.natural.ids

    def first_test(self, null: Null, context: int, weighing: Weighing) -> Scoring:
        return FirstTest(null, context, self.expectations, weighing)

    def thresholds(self, budget: float, null: Null, context: int, bag_size: int) -> Thresholds:
        return Thresholds(budget, null, context, self.measurement, bag_size)
