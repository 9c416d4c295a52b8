"""Evidence and a bag to a decision, for whole batches: the published rule, and the calibrated one."""

import numpy as np

from sigcore.bags.bag import Bag, FprCorrection
from sigcore.base.arrays import Bools, Floats
from sigcore.batch import Batch
from sigcore.calibration.first_test import FirstTest
from sigcore.calibration.thresholds import Thresholds
from sigcore.calibration.weights import WeightedTest, Weights
from sigcore.detection.decisions import BASELINE, PREDICTOR, WINDOW, Decisions
from sigcore.detection.predicted import LONGEST_PREDICTED, predicted_scores
from sigcore.detection.retests import Retests
from sigcore.detection.winmax import scan
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.retest import FEWEST_UNIQUE
from sigcore.watermarks.evidence import Evidence, totals

_WINDOW_SHARE = 0.25  # of the budget, where windows are tested
_UNFAMILIAR_STRETCH = 1.0  # added for a stretch of an unfamiliar text: about what its whole is held to more
_SURE_SHARE = 0.1  # of the budget, for first scores so high that a predictor is not asked
# How far below its threshold a first score may be for the predictor to be asked. By experiment: this sends it about one
# natural text in eight; further finds a few more watermarks, and each text costs a pass of the model.
_DOUBT_WITHIN = 1.3


class Rule:
    """The decision rule of one profile with one bag."""

    def __init__(self, scorer: Scorer, bag: Bag | None, budget: float | None = None) -> None:
        """`budget` is this profile's part of one that it shares with others."""
        profile, null, context = scorer.profile, scorer.scheme.null, scorer.scheme.keying.context
        self.bag, self._scorer = bag, scorer
        self._settings, self._z_threshold, self._null = profile.decision, profile.z_threshold, null
        self._paper = profile.decision.mode == "paper"
        self._fewest = max(profile.decision.min_kept - context, 1)
        self._correction = (bag and bag.correction) or FprCorrection()
        calibration = bag.calibration if bag else None
        texts, needed = calibration.texts if calibration else 0, profile.decision.min_natural
        self.calibrated = not self._paper and texts >= needed
        self.budget = budget or profile.decision.fpr_budget
        whole_text_budget = self.budget * (1 - _WINDOW_SHARE * profile.decision.windows)

        def thresholds(share: float) -> Thresholds:
            return Thresholds(
                share * whole_text_budget,
                null,
                context,
                calibration if self.calibrated else None,
                bag.size if bag else 0,
            )

        self.thresholds = thresholds(1)
        self._with_predictor = (
            (thresholds(_SURE_SHARE), thresholds(1 - _SURE_SHARE)) if profile.decision.predictor else ()
        )
        weights = bag.weights if bag and self.calibrated else None
        self._first_test = (
            WeightedTest(null, weights) if isinstance(weights, Weights) else FirstTest(null, context, weights)
        )
        self._ids = bag.index.ids if bag else []
        vouched = set(calibration.signatures if calibration else ())
        self._vouched = np.fromiter(map(vouched.__contains__, self._ids), np.bool_, len(self._ids))
        may_flag = self._paper | (self._vouched & self.calibrated & (not self._correction.suspended))
        self._retests = None
        if bag and bag.signatures:
            self._retests = Retests(
                bag.index, may_flag, self.thresholds, null, profile.decision, self._correction.tightening
            )
        self.note: str | None = None
        if self._paper:
            self.note = "paper mode: the false-positive rate is not controlled"
        elif not self.calibrated:
            self.note = f"baseline only: calibration needs {needed} labelled natural texts"
        elif self._correction.suspended:
            self.note = "baseline only: signatures are suspended, as the live false-positive rate passed the budget"
        elif not self._vouched.all():
            self.note = f"{(~self._vouched).sum()} signatures are not used until the bag is calibrated again"

    @property
    def lowest_threshold(self) -> float:
        """What a first score needs before anything is added for its text, or for natural ones."""
        return self._z_threshold if self._paper else self.thresholds.lowest

    def decide(self, evidence: Evidence, batch: Batch | None = None, predict: Bools | bool = True) -> Decisions:
        """A predictor takes prompts from `batch`. Texts for which `predict` is false are judged as without one."""
        total, scored = totals(evidence.values, evidence.counted, evidence.offsets)
        z, count = self._null.z(total, scored), len(evidence)
        _, unpadded = totals(evidence.values, evidence.counted & (evidence.draws != 0), evidence.offsets)
        decisions = Decisions(
            total=total,
            scored=scored,
            z=z,
            first_score=z.copy(),
            score=z.copy(),
            threshold=np.full(count, self._z_threshold),
            sufficient=(unpadded >= self._fewest) | ((z >= self._z_threshold) & self._paper),
            unfamiliar=np.zeros(count, np.bool_),
            stage=np.full(count, BASELINE),
            signature=np.full(count, -1),
            filtered_z=np.zeros(count),
            kept=np.zeros(count),
            signatures=self._ids,
            source=np.full(count, -1),
            dropped_share=np.zeros(count),
        )
        predicted = (evidence.lengths <= LONGEST_PREDICTED) & predict & bool(self._with_predictor)
        alone = for_model = decisions.threshold
        if not self._paper:
            alone, for_model = self._first(decisions, evidence, predicted)
        if self._retests:
            self._retests.run(decisions, evidence, alone.copy())
        if predicted.any():
            self._ask_predictor(decisions, evidence, batch, predicted, for_model)
        if self._settings.windows:
            self._scan_windows(decisions, evidence, int(evidence.lengths.max(initial=0)))
        return decisions

    def _first(self, decisions: Decisions, evidence: Evidence, predicted: Bools) -> tuple[Floats, Floats]:
        """Returns the thresholds that the texts would have without a predictor, and those for a predicted score."""
        decisions.first_score, unique, overlap, decisions.unfamiliar = self._first_test.scores(evidence)
        decisions.score = decisions.first_score.copy()
        decisions.sufficient &= unique >= min(FEWEST_UNIQUE, self._fewest)
        alone = for_model = self.thresholds.at(unique, overlap) + self._correction.tightening
        decisions.threshold = alone.copy()
        if self._with_predictor:
            sure, for_model = (
                share.at(unique, overlap) + self._correction.tightening for share in self._with_predictor
            )
            decisions.threshold[predicted] = sure[predicted]
        return alone, for_model

    def _ask_predictor(
        self, decisions: Decisions, evidence: Evidence, batch: Batch | None, predicted: Bools, thresholds: Floats
    ) -> None:
        undecided = predicted & decisions.sufficient & ~decisions.flagged
        texts = np.flatnonzero(undecided & (decisions.first_score >= thresholds - _DOUBT_WITHIN))
        decisions.score[texts] = predicted_scores(self._scorer, evidence, batch, texts)
        decisions.threshold[texts], decisions.stage[texts] = thresholds[texts], PREDICTOR

    def _scan_windows(self, decisions: Decisions, evidence: Evidence, longest: int) -> None:
        budget = self.budget * _WINDOW_SHARE
        allowance = self.thresholds.allowance(np.arange(longest + 1.0)) + self._correction.tightening
        flagged, unfamiliar = decisions.flagged, _UNFAMILIAR_STRETCH * decisions.unfamiliar
        for text in range(len(evidence)):
            window = scan(evidence, text, self._null, self._settings.min_kept, budget, allowance + unfamiliar[text])
            if window and window.z >= window.threshold:
                decisions.windows[text] = window
                if not flagged[text]:
                    decisions.stage[text] = WINDOW
                    decisions.score[text], decisions.threshold[text] = window.z, window.threshold
