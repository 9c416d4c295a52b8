"""Whether the model only recited what a text shares with its output. It then had no choice, and left no mark."""

import math
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bools, Floats
from sigcore.log.part import MARK_MARGIN
from sigcore.recognition.log import Rows

_BEST_MARKS = 0.9  # the quantile of a standard normal that the margin in an output's mark is
_FEWEST_MARKS = 20
FEWEST_MARKS_OF_A_GROUP = 100  # to tell that it is strongly marked, in a log that is not
# A log is strongly marked if its median output is, or its best ones are, as when most of the others were recited.
_STRONG_MEDIAN = 3.7 / math.sqrt(200)
_STRONG_BEST = 5.8 / math.sqrt(200)
_MOST_SHORTFALL = 2.0  # of a stretch's z-score under a weaker mark. Less protects more recited text, and costs recall.
_LEAST_COVERED = 0.4  # of an output, for its own mark to tell of that part
_UNEDITED = 0.85  # of the n-grams of the part that a text covers. With so many, they speak for themselves.


class UsualMark(NamedTuple):
    """Of the outputs of a log."""

    median: float = -math.inf  # where there are too few to tell
    best: float = -math.inf

    @classmethod
    def of(cls, marks: Floats, fewest: int = _FEWEST_MARKS) -> Self:
        known = marks[np.isfinite(marks)]
        if len(known) < fewest:
            return cls()
        return cls(float(np.median(known)), float(np.quantile(known, _BEST_MARKS)))

    @property
    def is_strong(self) -> bool:
        return self.median >= _STRONG_MEDIAN or self.best >= _STRONG_BEST


def lacks_mark(z: Floats, count: Floats, plain_threshold: Floats, of_log: UsualMark, strong_group: Bools) -> Bools:
    """Whether copied tokens lack the usual mark, so that the model had no choice in them and anyone may write them.

    Under a strong mark they have to show it as any text would. Under a weak one only a gross shortfall tells.
    """
    expected = max(of_log.median, 0) * np.sqrt(count)
    falls_short = (z < expected - _MOST_SHORTFALL) & (of_log.median > 0)
    return np.asarray((z < plain_threshold) & (of_log.is_strong | strong_group | falls_short))


def as_written(sources: Rows, z: Floats, of_log: UsualMark) -> tuple[Floats, Floats]:
    """The z-score and the count of each source's tokens, given that of those which the text still shares.

    Editing takes a mark away too, so an edited copy of much of an output gets the output's own. The rest of that
    output is taken to have had the best usual mark, so that it lends the copy none.
    """
    covered = np.maximum(sources["coverage"], sources["kept_share"])
    count = sources["output_count"]
    of_output = (sources["output_mark"] - max(of_log.best, 0) * (1 - covered)) * np.sqrt(count) + MARK_MARGIN
    is_edited = sources["found"] < _UNEDITED * covered * (sources["found"] + sources["missing"])
    is_known = is_edited & (covered >= _LEAST_COVERED) & np.isfinite(of_output)
    return np.where(is_known, of_output, z), np.where(is_known, count, sources["mark_count"])
