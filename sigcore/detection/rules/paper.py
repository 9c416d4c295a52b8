"""The rule as published: a text is flagged if its z-score reaches a fixed threshold, before or after any filter."""

import numpy as np

from sigcore.bags.bag import Bag
from sigcore.base.arrays import Bools
from sigcore.batch import Batch
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.thresholds import Thresholds
from sigcore.detection.counting import AsTheToolkit
from sigcore.detection.decisions import Counts, Decisions, LookUp, Ruling
from sigcore.detection.retests import Retester, Undecided
from sigcore.detection.rules.base import Rule
from sigcore.recognition.index import Index
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence


class PaperRule(Rule):
    note = "paper mode: the false-positive rate is not controlled"

    def __init__(self, scorer: Scorer, bag: Bag | None, index: Index, budget: float) -> None:
        super().__init__(scorer, bag, index, budget)
        self.counting = AsTheToolkit(self._settings.min_kept)
        self.lowest_threshold = scorer.profile.z_threshold
        # A bag that was learned in calibrated mode has logged outputs, and recognising those takes a gate.
        self.thresholds = Thresholds(budget, self._null, self._context, None, self._bag_size)
        self._retester = Retester(
            self.index, self._are_active(), self.counting, self._null, self.thresholds.for_plain_sum
        )

    def first_ruling(self, evidence: Evidence, calibration: Calibration | None) -> Ruling:
        threshold = np.full(len(evidence), self.lowest_threshold)
        return Ruling.by_first_test(self._long_enough(evidence), Counts.of(evidence, self._null).z, threshold)

    def decide(self, evidence: Evidence, batch: Batch | None = None, predict: Bools | bool = True) -> Decisions:
        counts = Counts.of(evidence, self._null)
        threshold = np.full(len(evidence), self.lowest_threshold)
        sufficient = self._long_enough(evidence) | (counts.z >= threshold)
        ruling = Ruling.by_first_test(sufficient, counts.z, threshold)

        texts = Undecided(evidence, counts.scored, ~ruling.flagged, threshold, copy_threshold=threshold)
        look_up = LookUp(
            index=self.index,
            listed=self._retester.with_every_list(texts),
            copies=self._retester.with_logged_outputs(texts, self.thresholds.gate),
        )
        return Decisions(
            evidence=evidence,
            counts=counts,
            first_score=counts.z,
            unfamiliar=np.zeros(len(evidence), np.bool_),
            look_up=look_up,
            has_windows=np.zeros(len(evidence), np.bool_),
            windows={},
            ruling=ruling.after(look_up.retests),
        )
