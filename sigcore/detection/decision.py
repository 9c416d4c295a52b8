"""Evidence and a bag to a decision, for whole batches: the published rule, and the calibrated one."""

from dataclasses import dataclass, field

import numpy as np

from sigcore.bags.bag import Bag, FprCorrection
from sigcore.base.arrays import Bools, Floats, Ints
from sigcore.calibration.thresholds import Thresholds
from sigcore.calibration.weights import first_scores
from sigcore.detection.winmax import Stretch, scan
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.filtering import Matches
from sigcore.signatures.retest import FEWEST_UNIQUE, fewest_kept
from sigcore.watermarks.evidence import Evidence, totals

STAGES = ("baseline", "signature", "window")
BASELINE, SIGNATURE, WINDOW = range(3)
_WINDOW_SHARE = 0.25  # of the budget, where windows are tested


@dataclass
class Decisions:
    """One entry per text."""

    total: Floats  # of the evidence that the toolkit's own detector counts
    scored: Floats
    z: Floats
    first_score: Floats
    score: Floats
    threshold: Floats
    sufficient: Bools
    stage: Ints
    signature: Ints  # the place in the bag of the one that scored best; -1 if none ran
    filtered_z: Floats
    kept: Floats
    signatures: list[str]  # the ids in the bag; the same for all texts
    matches: Matches | None = None
    applied: Matches | None = None  # the n-grams that were dropped
    windows: dict[int, Stretch] = field(default_factory=dict)

    @property
    def flagged(self) -> Bools:
        return self.sufficient & (self.score >= self.threshold)

    @property
    def dropped_share(self) -> Floats:
        """Of each text's scored tokens, the share that any n-gram of the bag covers."""
        if self.matches is None:
            return np.zeros(len(self.scored))
        return self.matches.dropped_by_any(self.matches.evidence.counted) / np.maximum(self.scored, 1)


class Rule:
    """The decision rule of one profile with one bag."""

    def __init__(self, scorer: Scorer, bag: Bag | None) -> None:
        profile, null, context = scorer.profile, scorer.scheme.null, scorer.scheme.keying.context
        self.bag = bag
        self._settings, self._z_threshold, self._null = profile.decision, profile.z_threshold, null
        self._paper = profile.decision.mode == "paper"
        self._fewest = max(profile.decision.min_kept - context, 1)
        self._correction = (bag and bag.correction) or FprCorrection()
        calibration = bag.calibration if bag else None
        texts, needed = calibration.texts if calibration else 0, profile.decision.min_natural
        self.calibrated = not self._paper and texts >= needed
        budget = profile.decision.fpr_budget * (1 - _WINDOW_SHARE * profile.decision.windows)
        self.thresholds = Thresholds(budget, null, context, calibration if self.calibrated else None)
        self._weights = bag.weights if bag and self.calibrated else None
        self._index = bag.index if bag and bag.signatures else None
        self._ids = self._index.ids if self._index else []
        self._vouched = np.isin(self._ids, calibration.signatures if calibration else [])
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
    def raised(self) -> float:
        """What single natural texts, in calibration or live, have added to every threshold."""
        return 0.0 if self._paper else self.thresholds.shift + self._correction.tightening

    def decide(self, evidence: Evidence) -> Decisions:
        total, scored = totals(evidence.values, evidence.counted, evidence.offsets)
        z, count = self._null.z(total, scored), len(evidence)
        decisions = Decisions(
            total=total,
            scored=scored,
            z=z,
            first_score=z,
            score=z,
            threshold=np.full(count, self._z_threshold),
            sufficient=(scored >= self._fewest) | (z >= self._z_threshold),
            stage=np.full(count, BASELINE),
            signature=np.full(count, -1),
            filtered_z=np.zeros(count),
            kept=np.zeros(count),
            signatures=self._ids,
        )
        decisions.matches = matches = self._index.match(evidence) if self._index else None
        if not self._paper:
            self._calibrated_rule(decisions, evidence, matches)
        elif matches is not None:
            self._retest(decisions, matches, evidence.counted, total, scored)
        return decisions

    def _calibrated_rule(self, decisions: Decisions, evidence: Evidence, matches: Matches | None) -> None:
        score, total, unique, familiar = first_scores(evidence, self._weights, self._null)
        decisions.sufficient = (decisions.scored >= self._fewest) & (unique >= min(FEWEST_UNIQUE, self._fewest))
        decisions.score = decisions.first_score = score
        decisions.threshold = self.thresholds.at(unique, familiar) + self._correction.tightening
        if matches is not None and self.calibrated and not self._correction.suspended:
            recognised = matches.where(matches.support(self.thresholds.gate) >= self.thresholds.gate)
            recognised = recognised.where(self._vouched[recognised.signatures])
            if len(recognised.ends):
                self._retest(decisions, recognised, evidence.unique, total, unique)
        if self._settings.windows:
            self._scan_windows(decisions, evidence, int(unique.max(initial=0)))

    def _retest(self, decisions: Decisions, matches: Matches, chosen: Bools, total: Floats, count: Floats) -> None:
        """The second stage: where the baseline fails, the best filtered score over the bag's signatures."""
        dropped_total, dropped = matches.dropped(chosen)
        kept = count[:, None] - dropped
        enough = kept >= fewest_kept(count, self._settings.min_kept, self._paper)[:, None]
        runs = enough & ((dropped > 0) | self._paper) & ~decisions.flagged[:, None]
        scores = np.full(kept.shape, -np.inf)
        scores[runs] = self._null.z(np.maximum(total[:, None] - dropped_total, 0)[runs], kept[runs])
        rows, best, ran = np.arange(len(count)), scores.argmax(axis=1), runs.any(axis=1)
        decisions.signature = np.where(ran, best, -1)
        decisions.filtered_z, decisions.kept = scores[rows, best], kept[rows, best]
        decisions.stage[decisions.filtered_z > decisions.score] = SIGNATURE
        decisions.score = np.maximum(decisions.score, decisions.filtered_z)
        decisions.applied = matches

    def _scan_windows(self, decisions: Decisions, evidence: Evidence, longest: int) -> None:
        budget = self._settings.fpr_budget * _WINDOW_SHARE
        allowance = self.thresholds.allowance(np.arange(longest + 1.0)) + self._correction.tightening
        flagged, decisions.score = decisions.flagged, decisions.score.copy()
        for text in range(len(evidence)):
            window = scan(evidence, text, self._null, self._settings.min_kept, budget, allowance)
            if window and window.z >= window.threshold:
                decisions.windows[text] = window
                if not flagged[text]:
                    decisions.stage[text] = WINDOW
                    decisions.score[text], decisions.threshold[text] = window.z, window.threshold
