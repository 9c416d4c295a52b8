"""What comes with a labelled text."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigcore.log.ids import RecordId
from sigcore.log.prompts import HAS_PROMPT, PARTIAL
from sigcore.log.scored_texts import ScoredTexts
from sigcore.scoring.partial_prompts import Gap
from sigcore.watermarks.evidence import Evidence

Origin = tuple[int, int]  # such as a partition and an offset

FEWEST_WORTH_A_CHANGE = 30  # texts; a change of the bag for fewer costs more than it brings


class Label(NamedTuple):
    """What is known of a labelled text besides its evidence."""

    watermarked: bool
    id: RecordId
    prompted: bool = False
    origin: Origin = (0, 0)
    logged_at: float = math.inf  # where it is not known
    gap: Gap | None = None  # how it is known that the model was shown more than the log holds
    made_at: float | None = None  # if its log says


def with_labels(evidence: Evidence, labels: Sequence[Label], order: int, now: float) -> ScoredTexts:
    logged_at = np.array([label.logged_at for label in labels], np.float64)
    prompted = np.array([HAS_PROMPT * label.prompted | PARTIAL * bool(label.gap) for label in labels], np.uint8)
    ids = [label.id for label in labels]
    return ScoredTexts.of(evidence, ids, prompted, np.where(np.isfinite(logged_at), logged_at, now), order)
