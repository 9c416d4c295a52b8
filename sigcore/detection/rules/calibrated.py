"""The rule that keeps to a false-positive budget. `decide` takes the five steps of docs/method.md in their order."""

import numpy as np

from sigcore.bags.bag import Bag
from sigcore.bags.holdings import FprCorrection
from sigcore.base.arrays import Bools, Floats
from sigcore.batch import Batch
from sigcore.calibration.calibration import Calibration, Scoring
from sigcore.calibration.first_test import FirstTest, Scores
from sigcore.calibration.thresholds import Thresholds
from sigcore.calibration.weighing import Weighing
from sigcore.detection.counting import RepeatsOnce
from sigcore.detection.decisions import PREDICTOR, WINDOW, Counts, Decisions, LookUp, Ruling
from sigcore.detection.predicted import LONGEST_PREDICTED, predicted_scores
from sigcore.detection.retests import Retester, Undecided
from sigcore.detection.rules.base import Rule
from sigcore.detection.stretches import Marked, marked
from sigcore.detection.windows import Excess, WindowTest
from sigcore.profile import DecisionSettings
from sigcore.recognition.index import Index
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.retest import FEWEST_UNIQUE
from sigcore.watermarks.evidence import Evidence

_WINDOWS_OVER = 500  # tokens. In a shorter text, a passage that a window could find shows in the whole.
_LONG_OVER = 1000  # tokens. A longer text that is marked throughout passes easily, so windows get more of its budget.
_WINDOW_SHARE, _WINDOW_SHARE_IF_LONG = 0.3, 0.5  # of the budget
_UNFAMILIAR_STRETCH = 1.0  # added for a stretch of an unfamiliar text, whose lean was never measured
_SURE_SHARE = 0.1  # of the budget, for first scores so high that a predictor is not asked
# How far below its threshold a first score may be for the predictor to be asked. By experiment: this sends it about one
# natural text in eight; further finds a few more watermarks, and each text costs a pass of the model.
_DOUBT_WITHIN = 1.3
_DOUBT_WITHIN_IN_WIDE_CONTEXT = 1.9  # the first test is not centred there, and so foretells less. About three in ten.


_WholeText = dict[float, Thresholds]  # the thresholds of one test of whole texts, by the share that windows take


def _calibration_in_force(bag: Bag | None, settings: DecisionSettings) -> Calibration | None:
    """The bag's own, if it was measured on enough texts for the budget."""
    calibration = bag.calibration if bag else None
    return calibration if calibration and calibration.texts >= settings.min_natural else None


class CalibratedRule(Rule):
    """Without a calibration it rests on the normal distribution, and signatures name sources but flag nothing."""

    def __init__(self, scorer: Scorer, bag: Bag | None, index: Index, budget: float) -> None:
        super().__init__(scorer, bag, index, budget)
        self.calibration = _calibration_in_force(bag, self._settings)
        self._correction = (bag and bag.correction) or FprCorrection()
        self.counting = RepeatsOnce(self._settings.min_kept)
        self._weighing = Weighing.of(scorer, index.groups)
        self._first_test = self._first_test_with(self.calibration)

        self._first_thresholds = self._thresholds_for(1, self.calibration)
        self.thresholds = self._first_thresholds[_WINDOW_SHARE if self._settings.windows else 0]
        self.lowest_threshold = self.thresholds.lowest
        if self._settings.predictor:
            self._sure_thresholds = self._thresholds_for(_SURE_SHARE, self.calibration)
            self._predictor_thresholds = self._thresholds_for(1 - _SURE_SHARE, self.calibration)

        vouched = np.array([group.vouched for group in index.groups], np.bool_) & self.calibrated
        active = self._are_active()
        may_flag = vouched & active & (not self._correction.suspended)
        self._retester = Retester(self.index, may_flag, self.counting, self._null, self.thresholds.for_plain_sum)
        self.note = self._note(unvouched=int((active & ~vouched).sum()))

    def decide(self, evidence: Evidence, batch: Batch | None = None, predict: Bools | bool = True) -> Decisions:
        # 1. The reading. The scorer has undone changes to each text's surface, and this is what it found there.
        counts = Counts.of(evidence, self._null)

        # 2. The first test.
        first = self._first_test.scores(evidence)
        sufficient = self._sufficient(evidence, first)

        # 3. The threshold. It is stricter for a text that leaves some of its budget to windows or the predictor.
        window_shares = self._window_shares(evidence)
        threshold = self._at(self._first_thresholds, first, window_shares)
        for_predictor = self._for_predictor(evidence, predict)
        ruling = Ruling.by_first_test(
            sufficient, first.z, self._stricter(threshold, first, window_shares, for_predictor)
        )

        # 4. Recognition, and the retest of copies that the first test missed.
        look_up = self._look_up(evidence, counts, ruling, threshold)
        ruling = ruling.after(look_up.retests)

        # 5. The predictor and windows.
        ruling = self._after_predictor(ruling, evidence, batch, first, window_shares, for_predictor)
        windows = self._marked_windows(evidence, first, window_shares)
        ruling = _after_windows(ruling, windows)

        return Decisions(evidence, counts, first.z, first.unfamiliar, look_up, window_shares > 0, windows, ruling)

    def first_ruling(self, evidence: Evidence, calibration: Calibration | None) -> Ruling:
        """It keeps the predictor's part of the budget, to stand in for it. A tightening is for this key alone."""
        first = self._first_test_with(calibration).scores(evidence)
        threshold = _untightened(self._thresholds_for(1, calibration), first, self._window_shares(evidence))
        return Ruling.by_first_test(self._sufficient(evidence, first), first.z, threshold)

    def _first_test_with(self, calibration: Calibration | None) -> Scoring:
        if calibration:
            return calibration.first_test(self._null, self._context, self._weighing)
        return FirstTest(self._null, self._context, None, self._weighing)

    def _sufficient(self, evidence: Evidence, first: Scores) -> Bools:
        return self._long_enough(evidence) & (first.unique >= min(FEWEST_UNIQUE, self._fewest_scored))

    def _window_shares(self, evidence: Evidence) -> Floats:
        """How much of each text's budget goes to its windows."""
        is_tested = evidence.lengths > _WINDOWS_OVER if self._settings.windows is None else self._settings.windows
        return np.where(evidence.lengths > _LONG_OVER, _WINDOW_SHARE_IF_LONG, _WINDOW_SHARE) * is_tested

    def _at(self, thresholds: _WholeText, first: Scores, window_shares: Floats) -> Floats:
        return _untightened(thresholds, first, window_shares) + self._correction.tightening

    def _for_predictor(self, evidence: Evidence, predict: Bools | bool) -> Bools:
        return (evidence.lengths <= LONGEST_PREDICTED) & predict & bool(self._settings.predictor)

    def _stricter(self, threshold: Floats, first: Scores, window_shares: Floats, for_predictor: Bools) -> Floats:
        if not for_predictor.any():
            return threshold
        return np.where(for_predictor, self._at(self._sure_thresholds, first, window_shares), threshold)

    def _look_up(self, evidence: Evidence, counts: Counts, ruling: Ruling, threshold: Floats) -> LookUp:
        tightening = self._correction.tightening
        copy_threshold = self.thresholds.for_copies(threshold - tightening) + tightening
        texts = Undecided(evidence, counts.scored, ~ruling.flagged, threshold, copy_threshold)
        return LookUp(
            index=self.index,
            listed=self._retester.with_matching_lists(texts, self.thresholds.list_gate),
            copies=self._retester.with_logged_outputs(texts, self.thresholds.gate),
        )

    def _after_predictor(
        self,
        ruling: Ruling,
        evidence: Evidence,
        batch: Batch | None,
        first: Scores,
        window_shares: Floats,
        for_predictor: Bools,
    ) -> Ruling:
        if not for_predictor.any():
            return ruling
        threshold = self._at(self._predictor_thresholds, first, window_shares)
        missed = for_predictor & ruling.sufficient & ~ruling.flagged
        within = _DOUBT_WITHIN_IN_WIDE_CONTEXT if self._context > 1 else _DOUBT_WITHIN
        doubtful = np.flatnonzero(missed & (first.z >= threshold - within))
        score = predicted_scores(self._scorer, evidence, batch, doubtful)
        return ruling.overruled(doubtful, PREDICTOR, score, threshold[doubtful])

    def _marked_windows(self, evidence: Evidence, first: Scores, window_shares: Floats) -> dict[int, Marked]:
        texts = np.flatnonzero(window_shares)
        if not len(texts):
            return {}
        test = WindowTest(
            self._null,
            shortest=self._settings.min_kept,
            budgets=self.budget * window_shares[texts],
            allowance=self.thresholds.window_allowance(np.arange(evidence.lengths.max() + 1.0)),
            raised=self._correction.tightening + _UNFAMILIAR_STRETCH * first.unfamiliar[texts],
        )
        excess = Excess.of(evidence, texts, self._null)
        return {texts.item(at): marked(excess, at, pool, self._null) for at, pool in test.passed(excess).items()}

    def _thresholds_for(self, share: float, calibration: Calibration | None) -> _WholeText:
        """For a share of the budget that windows leave to the whole text."""

        def beside(window_share: float) -> Thresholds:
            budget = share * self.budget * (1 - window_share)
            if calibration:
                return calibration.thresholds(budget, self._null, self._context, self._bag_size)
            return Thresholds(budget, self._null, self._context, None, self._bag_size)

        return {window_share: beside(window_share) for window_share in (0, _WINDOW_SHARE, _WINDOW_SHARE_IF_LONG)}

    def _note(self, unvouched: int) -> str | None:
        if not self.calibrated:
            return f"baseline only: calibration needs {self._settings.min_natural} labelled natural texts"
        if self._correction.suspended:
            return "baseline only: signatures are suspended, as the live false-positive rate passed the budget"
        if unvouched:
            return f"{unvouched} signatures are not used until the bag is calibrated again"
        return None


def _untightened(thresholds: _WholeText, first: Scores, window_shares: Floats) -> Floats:
    threshold = np.empty(len(window_shares))
    for share, own in thresholds.items():
        if (chosen := window_shares == share).any():
            threshold[chosen] = own.at(first.unique[chosen], first.overlap[chosen])
    return threshold


def _after_windows(ruling: Ruling, windows: dict[int, Marked]) -> Ruling:
    """Marked windows decide a text that nothing else has flagged."""
    flagged = ruling.flagged
    deciding = {text: window for text, window in windows.items() if not flagged[text]}
    if not deciding:
        return ruling
    score = np.array([window.z for window in deciding.values()])
    threshold = np.array([window.threshold for window in deciding.values()])
    return ruling.overruled(np.array(list(deciding)), WINDOW, score, threshold)
