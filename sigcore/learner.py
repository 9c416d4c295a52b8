"""The learner: labelled texts in, bag changes and events out. It has no clock, thread or I/O of its own."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from sigcore.bag import Bag, Restraint
from sigcore.binding import Binding
from sigcore.calibration import calibrate, pieces_for_calibration, usable_texts
from sigcore.decision import SIGNATURE, Decisions
from sigcore.detector import rule_for
from sigcore.drift import Change, Contribution, Monitor
from sigcore.events import Event, Figure, Kind
from sigcore.evidence import Evidence
from sigcore.guard import Guard, Outcome
from sigcore.milp.program import Goal
from sigcore.retest import gains
from sigcore.scorecard import Scorecard
from sigcore.scorer import Scorer
from sigcore.signature import Signature
from sigcore.two_sample import same_kind_p_value

Origin = tuple[int, int]  # where a text can be read again, such as a partition and an offset

_TESTED_AT_ONCE = 256
_MAX_GROUP_TOKENS = 4_000_000
_MAX_NATURAL_TOKENS = 4000  # of one text
_MIN_EARLY_GROUP = 30
_FRESH_SHARE = 0.25  # of the natural texts are new when it is time to calibrate again


class Held(NamedTuple):
    origin: Origin
    evidence: Evidence


class Checkpoint(msgspec.Struct):
    """With the bag, and the held texts read again, all that a learner needs to carry on."""

    scorecard: Scorecard = msgspec.field(default_factory=Scorecard)
    arrived: int = 0  # watermarked texts in the open group, held or not
    fresh_natural: int = 0  # since the last calibration
    watermarked: list[Origin] = []
    natural: list[Origin] = []


class Learner:
    """Call `observe` until it has taken all texts. Whenever `due` holds a group, solve it and call `adopt`.

    With `streaming` off the texts' order means nothing: there is no drift, and only `finish` calibrates.
    """

    def __init__(
        self, scorer: Scorer, name: str, bag: Bag | None = None, saved: Checkpoint | None = None, streaming: bool = True
    ) -> None:
        profile, saved = scorer.profile, saved or Checkpoint()
        self.name, self.scorecard = name, saved.scorecard
        self.goal = Goal(
            profile.decision.mode == "paper", profile.order, profile.z_threshold, profile.decision.min_kept,
            profile.bag.time_limit,
        )  # fmt: skip
        self.null = scorer.scheme.null
        self.events: list[Event] = []
        self._scorer, self._settings, self._streaming = scorer, profile.bag, streaming
        self._min_natural = profile.decision.min_natural
        self._group: list[Held] = []
        self._group_tokens = 0
        self._due: list[Held] = []
        self._due_reason = ""
        self._arrived, self._fresh_natural = saved.arrived, saved.fresh_natural
        self._natural: deque[Held] = deque(maxlen=max(profile.bag.calibration_size, 2 * self._min_natural))
        self._natural_pieces = 0
        self._now, self._group_opened, self._last_natural = 0.0, 0.0, 0.0
        self._guard = Guard(profile.decision)
        self._contributions: dict[str, Contribution] = {}
        if streaming:
            self._misses, self._false_alarms = Monitor("misses"), Monitor("false_alarms")
            self._misses.watch(outcome == "0" for outcome in self.scorecard.caught)
            self._false_alarms.watch(outcome == "1" for outcome in self.scorecard.false_alarms)
        self._use(bag or Bag(Binding.to(scorer)))

    @property
    def due(self) -> Evidence | None:
        return _joined(self._due) if self._due else None

    @property
    def held(self) -> tuple[int, int]:
        """The watermarked texts that wait to be learned from, and the natural ones kept for calibration."""
        return len(self._due) + len(self._group), len(self._natural)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            self.scorecard,
            self._arrived + len(self._due),
            self._fresh_natural,
            [text.origin for text in (*self._due, *self._group)],
            [text.origin for text in self._natural],
        )

    def hold_again(self, evidence: Evidence, watermarked: bool, origin: Origin, now: float) -> None:
        """Take back one text that the checkpoint lists, without testing or counting it."""
        self._now = now
        self._hold(evidence, 0, watermarked, origin)

    def observe(self, evidence: Evidence, watermarked: Sequence[bool], origins: Sequence[Origin], now: float) -> int:
        """Test texts on the current bag, then hold them. Returns how many were taken: a change ends the run."""
        self.tick(now, idle=False)
        bag, count = self.bag, min(len(evidence), _TESTED_AT_ONCE)
        if self._due:
            return 0
        evidence = evidence.take(range(count))
        found = self._rule.decide(evidence)
        flagged = found.flagged.tolist()
        flagged_if_free = (self._free_rule.decide(evidence).flagged if bag.restraint else found.flagged).tolist()
        # A rise of the threshold loses texts too, but that is the learner's doing and no drift.
        missed = (found.score < found.threshold - self._rule.raised).tolist()
        contributions = gains(bag.index, evidence, self.null) if self._contributions else np.empty((count, 0))
        for text in range(count):
            self._hold(evidence, text, watermarked[text], origins[text])
            self._arrived += watermarked[text]
            self._fresh_natural += not watermarked[text]
            if watermarked[text]:
                by_baseline = flagged[text] and found.stage[text] != SIGNATURE
                self.scorecard.add_watermarked(flagged[text], bool(by_baseline), float(found.baseline_score[text]))
            else:
                self.scorecard.add_natural(flagged[text])
            if self._streaming and found.sufficient[text]:
                if watermarked[text]:
                    self._watch_watermarked(missed[text], contributions[text].tolist())
                else:
                    self._watch_natural(found, text, flagged[text], flagged_if_free[text])
            self.tick(now, idle=False)
            if self._due or self.bag is not bag:
                return text + 1
        return count

    def tick(self, now: float, idle: bool = True) -> None:
        """Do what is due. Only when the input is `idle` does waiting count, so that a backlog fills whole groups."""
        self._now, wait = now, self._settings.max_wait
        if self._group and not self._due:
            if self._arrived >= self._settings.group or self._group_tokens >= _MAX_GROUP_TOKENS:
                self._cut(len(self._group), "the group is full")
            elif idle and now - self._group_opened >= wait:
                self._cut(len(self._group), f"the group waited {wait:g} s")
        if self._streaming and self._fresh_natural and self._natural_pieces >= self._min_natural:
            if not self._rule.calibrated and self._fresh_natural >= _MIN_EARLY_GROUP:
                self._recalibrate("enough natural texts have arrived")
            elif self._fresh_natural >= max(_FRESH_SHARE * len(self._natural), _TESTED_AT_ONCE) or (
                idle and now - self._last_natural >= min(wait, 2.0) and (not self._rule.calibrated or self._is_stale)
            ):
                self._recalibrate("new natural texts have arrived")

    def finish(self, now: float) -> None:
        """The input has ended: make the open group due, or if there is none, calibrate."""
        self._now = now
        if self._group and not self._due:
            self._cut(len(self._group), "the input ended")
        elif not self._due:
            self._recalibrate("the input ended")

    def adopt(self, signature: Signature, now: float) -> None:
        """Put the signature of the due group in the bag."""
        self._due, self._now = [], now
        report = signature.report
        figures: dict[str, Figure] = {**msgspec.structs.asdict(report), "gap": report.gap}
        self.extend(self.bag.adding([replace(signature, created=now)]), "learned", self._due_reason, now, figures)

    def abandon(self) -> None:
        """Give up on the due group."""
        self._due = []

    def report(self, kind: Kind, reason: str, now: float) -> None:
        """An event about something that happened outside."""
        self._now = now
        self._emit(kind, reason)

    def extend(
        self, larger: Bag, kind: Kind, reason: str, now: float, figures: dict[str, Figure] | None = None
    ) -> None:
        """Go on with a bag that has more signatures. It is calibrated before anyone can see it."""
        self._now, first_event, known = now, len(self.events), self.bag.signatures
        self._use(larger)
        for signature in larger.signatures:
            if signature not in known:
                self._emit(kind, reason, signature.id, figures)
        while len(self.bag.signatures) > self._settings.max_signatures:
            self._retire(self.bag.signatures[0], f"the bag is full (max_signatures = {self._settings.max_signatures})")
        if self._streaming:
            self._recalibrate("the bag changed")
        self.events[first_event:] = [
            msgspec.structs.replace(event, bag=self.bag.version) for event in self.events[first_event:]
        ]

    def retire(self, signature: Signature, reason: str, now: float, figures: dict[str, Figure] | None = None) -> None:
        self._now = now
        self._retire(signature, reason, figures)
        self._recalibrate("the bag changed")

    @property
    def _is_stale(self) -> bool:
        return self._fresh_natural >= max(_MIN_EARLY_GROUP, len(self._natural) // 20)

    def _use(self, bag: Bag) -> None:
        self.bag, self._rule = bag, rule_for(self._scorer, bag)
        self._free_rule = rule_for(self._scorer, replace(bag, restraint=None)) if bag.restraint else self._rule
        if self._streaming and self._settings.retire_stale:
            self._contributions = {
                signature.id: self._contributions.get(signature.id) or Contribution(signature.report.expected_gain)
                for signature in bag.signatures
            }

    def _emit(
        self, kind: Kind, reason: str, signature: str | None = None, figures: dict[str, Figure] | None = None
    ) -> None:
        self.events.append(
            Event(
                event=kind, profile=self.name, time=self._now, bag=self.bag.version, reason=reason,
                signature=signature, figures=figures or {},
            )
        )  # fmt: skip

    def _hold(self, evidence: Evidence, text: int, watermarked: bool, origin: Origin) -> None:
        if watermarked:
            if not self._group:
                self._group_opened = self._now
            if len(self._group) < self._settings.batch:
                self._group.append(Held(origin, evidence.take([text])))
                self._group_tokens += len(self._group[-1].evidence.tokens)
        elif not self.goal.paper:
            if len(self._natural) == self._natural.maxlen:
                self._natural_pieces -= self._pieces(self._natural[0])
            self._natural.append(Held(origin, evidence.take([text], _MAX_NATURAL_TOKENS)))
            self._natural_pieces += self._pieces(self._natural[-1])
            self._last_natural = self._now

    def _pieces(self, text: Held) -> int:
        return pieces_for_calibration(len(text.evidence.tokens), self.goal.min_kept)

    def _cut(self, latest: int, reason: str) -> None:
        self._group, self._due = self._group[:-latest], self._group[-latest:]
        self._due_reason, self._arrived, self._group_opened = reason, len(self._group), self._now
        self._group_tokens = sum(len(text.evidence.tokens) for text in self._group)

    def _watch_watermarked(self, missed: bool, contributions: list[float]) -> None:
        for signature, gain in zip(self.bag.signatures, contributions, strict=False):
            if change := self._contributions[signature.id].died(gain):
                self._emit("drift", change.reason, signature.id, change.figures)
                self.retire(signature, f"its {change.reason}", self._now, change.figures)
        if change := self._misses.update(missed):
            self._on_misses(change)

    def _on_misses(self, change: Change) -> None:
        figures, skipped = change.figures, self._arrived - len(self._group)
        inside = min(change.window - skipped, len(self._group))
        if 0 < inside < len(self._group):
            figures["same_kind_p"] = same_kind_p_value(_joined(self._group[:-inside]), _joined(self._group[-inside:]))
        self._emit("drift", change.reason, figures=figures)
        if change.rose and inside >= min(_MIN_EARLY_GROUP, self._settings.batch):
            self._cut(inside, change.reason)

    def _watch_natural(self, found: Decisions, text: int, flagged: bool, flagged_if_free: bool) -> None:
        if change := self._false_alarms.update(flagged):
            self._emit("drift", change.reason, figures=change.figures)
        if self.goal.paper:
            return
        excess = float(found.baseline_score[text] - found.threshold[text])
        outcome = Outcome(flagged, bool(found.stage[text] == SIGNATURE), excess, flagged_if_free)
        restraint = self._guard.update(outcome, self.bag.restraint)
        if restraint is not self.bag.restraint:
            self._restrain(restraint)

    def _restrain(self, restraint: Restraint | None) -> None:
        self._use(replace(self.bag, version=self.bag.version + 1, restraint=restraint))
        rate = self._guard.measured
        figures: dict[str, Figure] = {"fpr": rate.value, "fpr_lower": rate.lower(), "texts": rate.trials}
        if restraint is None:
            self._emit("within_budget", "without restraint the false-positive rate is within budget", figures=figures)
        else:
            figures |= msgspec.structs.asdict(restraint)
            self._emit(
                "over_budget", f"{rate.hits} of the last {rate.trials} natural texts were flagged", None, figures
            )
            self._recalibrate("the false-positive rate passed the budget")

    def _retire(self, signature: Signature, reason: str, figures: dict[str, Figure] | None = None) -> None:
        self._use(self.bag.retiring(signature, reason, self._settings.max_retired))
        self._emit("retired", reason, signature.id, figures)

    def _recalibrate(self, reason: str) -> None:
        if self._natural_pieces < self._min_natural:
            return
        natural = usable_texts(_joined(self._natural), self.goal.min_kept)
        weight_order = min(self._scorer.scheme.keying.context + 1, 2)
        calibration, weights, copied = calibrate(natural, self.bag.index, self.null, weight_order)
        muted = (*self.bag.muted, *copied)
        self._use(
            replace(self.bag, version=self.bag.version + 1, calibration=calibration, weights=weights, muted=muted)
        )
        self._fresh_natural = 0
        thresholds = self._rule.thresholds
        figures: dict[str, Figure] = {
            "texts": calibration.texts,
            "threshold_200": round(float(thresholds.at(np.array([200.0]))[0]), 4),
            "gate": thresholds.gate,
            "muted": len(muted),
        }
        self._emit("recalibrated", reason, figures=figures)


def _joined(texts: Sequence[Held]) -> Evidence:
    return Evidence.join([text.evidence for text in texts])
