"""The first test of a calibration in formats 2 to 4, in force until the bag is calibrated again.

It knew nothing of words or of the log. Its weights cannot change, since the stored scores were measured with them.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sigcore.base.arrays import Floats, Ints
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.centring import ChanceTable, chances_after_context
from sigcore.calibration.expectations import Recurrence
from sigcore.calibration.first_test import FirstTest
from sigcore.calibration.weighing import Weighing
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence

_USED_TOKEN = 0.8  # the text has had it before


class _CentredTest(FirstTest):
    def _weights(self, texts: Evidence, repeats: Recurrence, kinds: Ints, table: ChanceTable) -> Floats:
        once = texts.unique.astype(np.float64)
        if self._context == 1:
            return once
        is_new = repeats.first == np.arange(len(once))
        chances = chances_after_context(texts.tokens, texts.offsets, kinds, table)
        return once * np.where(is_new, 1.0, _USED_TOKEN) * (1 - chances)


@dataclass(frozen=True, eq=False)
class CentredCalibration(Calibration):
    FORMAT: ClassVar[int] = 4

    def first_test(self, null: Null, context: int, weighing: Weighing) -> FirstTest:
        return _CentredTest(null, context, self.expectations, weighing)
