"""Watching the outcomes on labelled texts, and acting on drift and on too many false alarms."""

import numpy as np

from sigcore.base.arrays import Floats
from sigcore.detection.decision import SIGNATURE, Decisions
from sigcore.learning.groups import Groups
from sigcore.learning.guard import Guard, Outcome
from sigcore.learning.held import FEWEST_WORTH_A_CHANGE, joined
from sigcore.learning.keeper import BagKeeper
from sigcore.learning.scorecard import Scorecard
from sigcore.learning.two_sample import same_kind_p_value
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.retest import contributions
from sigcore.stats.drift import Change, Monitor
from sigcore.watermarks.evidence import Evidence

_DEAD_BELOW = 0.5  # of the expected contribution. By experiment: higher retires sooner, and on a steady stream too.


class Watch:
    """Call `prepare` with a run of tested texts, and then `watermarked` or `natural` for each in turn."""

    def __init__(self, scorer: Scorer, keeper: BagKeeper, groups: Groups, scorecard: Scorecard) -> None:
        self._profile, self._null, self._keeper, self._groups = scorer.profile, scorer.scheme.null, keeper, groups
        self._guard = Guard(scorer.profile.decision)
        self._contributions: dict[str, Monitor] = {}
        self._misses, self._false_alarms = Monitor("misses"), Monitor("false_alarms")
        self._misses.watch(outcome == "0" for outcome in scorecard.caught)
        self._false_alarms.watch(outcome == "1" for outcome in scorecard.false_alarms)

    def prepare(self, evidence: Evidence, found: Decisions) -> None:
        keeper, self._found, self._flagged = self._keeper, found, found.flagged.tolist()
        uncorrected = keeper.uncorrected_rule.decide(evidence) if keeper.bag.correction else found
        self._flagged_uncorrected = uncorrected.flagged.tolist()
        # A rise of the threshold loses texts too, but that is the learner's doing and no drift.
        self._missed = (found.score < found.threshold - keeper.rule.raised).tolist()
        self._added: Floats = np.empty((len(evidence), 0))
        if self._profile.bag.retire_stale and keeper.bag.signatures:
            self._added = contributions(keeper.bag.index, evidence, self._null)
            known = self._contributions
            self._contributions = {s.id: known.get(s.id) or Monitor("contribution") for s in keeper.bag.signatures}

    def watermarked(self, text: int) -> None:
        keeper = self._keeper
        for signature, added in zip(keeper.bag.signatures, self._added[text].tolist(), strict=False):
            monitor, expected = self._contributions[signature.id], signature.report.expected_gain
            monitor.update(added)
            if change := monitor.fell_below(_DEAD_BELOW * expected, expected):
                keeper.emit("drift", change.reason, signature.id, change.figures)
                keeper.retire(signature, f"its {change.reason}", change.figures)
                del self._contributions[signature.id]
        if change := self._misses.update(self._missed[text]):
            self._on_misses(change)

    def _on_misses(self, change: Change) -> None:
        figures, group = change.figures, self._groups.open
        inside = min(change.since - (self._groups.arrived - len(group)), len(group))
        if 0 < inside < len(group):
            figures["same_kind_p"] = same_kind_p_value(joined(group[:-inside]), joined(group[-inside:]))
        self._keeper.emit("drift", change.reason, figures=figures)
        if change.rose and inside >= min(FEWEST_WORTH_A_CHANGE, self._profile.bag.batch):
            self._groups.close(inside, change.reason, self._keeper.now)

    def natural(self, text: int) -> None:
        keeper, found = self._keeper, self._found
        if change := self._false_alarms.update(self._flagged[text]):
            keeper.emit("drift", change.reason, figures=change.figures)
        if self._profile.decision.mode == "paper":
            return
        outcome = Outcome(
            flagged=self._flagged[text],
            by_signature=bool(found.stage[text] == SIGNATURE),
            excess=float(found.first_score[text] - found.threshold[text]),
            flagged_uncorrected=self._flagged_uncorrected[text],
        )
        correction = self._guard.update(outcome, keeper.bag.correction)
        if correction is not keeper.bag.correction:
            keeper.correct(correction, self._guard.measured)
