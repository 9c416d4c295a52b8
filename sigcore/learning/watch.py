"""Watching the outcomes on labelled texts, and acting on drift and on too many false alarms."""

from itertools import takewhile

import numpy as np

from sigcore.base.arrays import Bools
from sigcore.detection.decisions import SIGNATURE
from sigcore.learning.grouping import Grouping
from sigcore.learning.guard import Guard, Outcome
from sigcore.learning.keeper import BagKeeper
from sigcore.learning.labels import FEWEST_WORTH_A_CHANGE
from sigcore.learning.scorecard import Scorecard
from sigcore.learning.standing import expected_gain
from sigcore.learning.two_sample import same_kind_p_value
from sigcore.scoring.scorer import Scorer
from sigcore.stats.drift import Drift, Monitor
from sigcore.watermarks.evidence import Evidence

_MOST_CAUGHT_UP_WITH = 1000  # outputs


class Watch:
    """Call `test` with a run of texts, then `watermarked` or `natural` for each in turn, and then `contributions`."""

    def __init__(self, scorer: Scorer, keeper: BagKeeper, grouping: Grouping, scorecard: Scorecard) -> None:
        self._scorer = scorer
        self._profile = scorer.profile
        self._keeper = keeper
        self._grouping = grouping
        self._scorecard = scorecard
        self._guard = Guard(scorer.profile.decision)
        self._misses = Monitor("misses")
        self._misses.watch(outcome == "0" for outcome in scorecard.caught)
        self._false_alarms = Monitor("false_alarms")
        self._false_alarms.watch(outcome == "1" for outcome in scorecard.false_alarms)

    def test(self, evidence: Evidence, natural: Bools) -> None:
        """A predictor is asked about natural texts only: it counts for the FPR, and is far too slow for all outputs."""
        keeper = self._keeper
        found = keeper.rule.decide(evidence, predict=natural)
        uncorrected = keeper.uncorrected_rule.decide(evidence, predict=natural) if keeper.bag.correction else found
        self._found = found
        self._named = found.named.tolist()
        self._flagged = found.flagged.tolist()
        self._flagged_uncorrected = uncorrected.flagged.tolist()
        # A raised threshold loses texts too, but that is calibration's doing and no drift.
        self._missed = (~found.flagged & (found.first_score < keeper.rule.lowest_threshold)).tolist()

    def watermarked(self, text: int) -> None:
        ruling = self._found.ruling
        flagged = self._flagged[text]
        by_baseline = flagged and bool(ruling.stage[text] != SIGNATURE)
        self._scorecard.add_watermarked(flagged, by_baseline, float(self._found.first_score[text]))
        if ruling.sufficient[text] and (drift := self._misses.update(self._missed[text])):
            self._on_misses(drift)

    def _on_misses(self, drift: Drift) -> None:
        outputs = self._grouping.unsolved_outputs()
        count = len(outputs) if outputs else 0
        passed_over = max(self._grouping.arrived - self._profile.bag.batch, 0)
        since_drift = min(drift.since - passed_over, count)
        figures = drift.figures
        if outputs and 0 < since_drift < count:
            before = outputs.evidence.take(range(count - since_drift))
            figures["same_kind_p"] = same_kind_p_value(before, outputs.evidence.take(range(count - since_drift, count)))
        self._keeper.emit("drift", drift.reason, figures=figures)
        if drift.rose and since_drift >= min(FEWEST_WORTH_A_CHANGE, self._profile.bag.batch):
            self._grouping.close_after_drift(since_drift, drift.reason)

    def natural(self, text: int) -> None:
        self._scorecard.add_natural(self._flagged[text], self._named[text])
        if not self._found.ruling.sufficient[text]:
            return
        keeper = self._keeper
        if drift := self._false_alarms.update(self._flagged[text]):
            keeper.emit("drift", drift.reason, figures=drift.figures)
        if self._profile.decision.mode == "paper":
            return
        correction = self._guard.update(self._outcome(text), keeper.bag.correction)
        if correction is not keeper.bag.correction:
            keeper.correct(correction, self._guard.measured)

    def _outcome(self, text: int) -> Outcome:
        ruling = self._found.ruling
        by_signature = bool(ruling.stage[text] == SIGNATURE)
        unfiltered_score = self._found.first_score[text] if by_signature else ruling.score[text]
        return Outcome(
            flagged=self._flagged[text],
            by_signature=by_signature,
            excess=float(unfiltered_score - ruling.threshold[text]),
            flagged_uncorrected=self._flagged_uncorrected[text],
        )

    def contributions(self, watermarked: list[int]) -> None:
        """A text that the bag already holds is not fresh, and says nothing about what the model writes now."""
        found = self._found
        is_fresh = found.ruling.sufficient & ~found.named
        fresh = found.evidence.take([text for text in watermarked if is_fresh[text]])
        if self._profile.bag.retire_stale and len(fresh):
            keeper = self._keeper
            for group, drift in keeper.standing.watch(keeper.bag.active, fresh):
                keeper.emit("drift", drift.reason, group.id, drift.figures)

    def catch_up(self, solved_id: str) -> None:
        """Try a new signature on the outputs that came while it was being solved. They wait in the later groups.

        Those may have to be scored again, so it takes about as many as the signature was learned from.
        """
        keeper = self._keeper
        later = list(takewhile(lambda group: group.id != solved_id, reversed(keeper.bag.groups)))
        if not self._profile.bag.retire_stale or len(later) == len(keeper.bag.groups):
            return
        solved = keeper.bag.groups[-len(later) - 1]
        wanted = min(solved.signature.report.texts, _MOST_CAUGHT_UP_WITH) if solved.signature else 0
        for texts in (texts for group in reversed(later) for texts in group.unsolved):
            if wanted <= 0 or not expected_gain(solved):
                break
            evidence = texts.scored(self._scorer).evidence
            fresh = evidence.take(np.flatnonzero(evidence.lengths >= self._profile.decision.min_kept))
            if dead := keeper.standing.try_on(solved, fresh):
                keeper.emit("drift", dead.drift.reason, solved.id, dead.drift.figures)
            wanted -= len(texts)
        keeper.clear_out()
