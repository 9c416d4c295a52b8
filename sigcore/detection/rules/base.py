"""What every rule offers."""

from abc import ABC, abstractmethod

import numpy as np

from sigcore.bags.bag import Bag
from sigcore.base.arrays import Bools
from sigcore.batch import Batch
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.thresholds import Thresholds
from sigcore.detection.counting import Counting
from sigcore.detection.decisions import Decisions, Ruling
from sigcore.recognition.index import Index
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence, totals


class Rule(ABC):
    """How one profile decides with one bag."""

    calibration: Calibration | None = None  # the one in force
    counting: Counting
    thresholds: Thresholds
    lowest_threshold: float  # what a first score needs before anything is added for its text, or for natural ones
    note: str | None  # what limits every decision

    def __init__(self, scorer: Scorer, bag: Bag | None, index: Index, budget: float) -> None:
        self.bag = bag
        self.index = index
        self.budget = budget
        self._scorer = scorer
        self._settings = scorer.profile.decision
        self._null = scorer.scheme.null
        self._context = scorer.scheme.keying.context
        self._bag_size = bag.size if bag else 0
        self._fewest_scored = max(self._settings.min_kept - self._context, 1)

    @property
    def calibrated(self) -> bool:
        return self.calibration is not None

    @abstractmethod
    def decide(self, evidence: Evidence, batch: Batch | None = None, predict: Bools | bool = True) -> Decisions:
        """A predictor takes prompts from `batch`. Texts for which `predict` is false are judged as without one."""

    @abstractmethod
    def first_ruling(self, evidence: Evidence, calibration: Calibration | None) -> Ruling:
        """The first test alone, for evidence and a calibration under another key. `sufficient` depends on no key."""

    def _are_active(self) -> Bools:
        """Of the index's groups, those with a signature that is not stale."""
        return np.array([group.signature is not None and not group.stale for group in self.index.groups], np.bool_)

    def _long_enough(self, evidence: Evidence) -> Bools:
        unpadded = evidence.counted & (evidence.draws != 0)
        _, scored = totals(evidence.values, unpadded, evidence.offsets)
        return scored >= self._fewest_scored
