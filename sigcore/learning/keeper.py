"""The learner's present bag: each change of it, and the event that tells of the change."""

from collections.abc import Collection
from dataclasses import replace

import msgspec
import numpy as np

from sigcore.bags.bag import Bag
from sigcore.bags.erasures import Erasure, Erasures
from sigcore.bags.holdings import FprCorrection
from sigcore.calibration import sharing
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.measurement import measure_first_test
from sigcore.calibration.weighing import Weighing
from sigcore.detection.rules import Rule, rule_for
from sigcore.group import Group
from sigcore.learning.events import REMOVED_OUTPUTS, Event, Kind
from sigcore.learning.labels import FEWEST_WORTH_A_CHANGE
from sigcore.learning.logged_digests import LoggedDigests
from sigcore.learning.natural_texts import NaturalTexts
from sigcore.learning.standing import Standing
from sigcore.scoring.scorer import Scorer
from sigcore.stats.drift import Drift, Figure
from sigcore.stats.rates import Rate

Figures = dict[str, Figure]

_NEWS_FOR_THE_CALIBRATION = ("learned", "retired", "restored", "forgotten")


class BagKeeper:
    """`now` stamps the events; its owner keeps it current."""

    def __init__(self, scorer: Scorer, name: str, bag: Bag) -> None:
        self._scorer = scorer
        self._name = name
        self._settings = scorer.profile.bag
        self._bag = bag
        self._rules: dict[bool, Rule] = {}
        self._unfinished_events = 0  # the latest ones
        self._signatures_changed = False  # since the natural texts were looked up
        self.events: list[Event] = []
        self.now = 0.0
        self.logged = LoggedDigests(has_log=scorer.profile.decision.mode != "paper")
        self.natural = NaturalTexts(scorer, bag)
        self.standing = Standing(self._settings, scorer.scheme.null)

    @property
    def bag(self) -> Bag:
        return self._bag

    def _go_on_with(self, bag: Bag) -> None:
        if bag is not self._bag:
            self._bag = bag
            self.standing.keep_only(bag.groups)

    def _go_on_with_other_outputs(self, bag: Bag) -> None:
        """For each change of the outputs in force, but for logging."""
        if bag is not self._bag:
            self.logged.start_afresh()
            self._go_on_with(bag)

    def _rule(self, corrected: bool) -> Rule:
        """Made when it is first needed."""
        bag = self.bag
        rule = self._rules.get(corrected)
        if rule is None or rule.bag is None or rule.bag.version != bag.version:
            rule = rule_for(self._scorer, bag if corrected else bag.uncorrected())
            self._rules[corrected] = rule
        if not bag.correction:
            self._rules.pop(False, None)
        return rule

    @property
    def rule(self) -> Rule:
        return self._rule(corrected=True)

    @property
    def uncorrected_rule(self) -> Rule:
        return self._rule(corrected=not self.bag.correction)

    def emit(self, kind: Kind, reason: str, signature: str | None = None, figures: Figures | None = None) -> None:
        self._signatures_changed |= kind in _NEWS_FOR_THE_CALIBRATION
        self._unfinished_events += 1
        self.events.append(
            Event(
                event=kind,
                profile=self._name,
                time=self.now,
                bag=self.bag.version,
                reason=reason,
                signature=signature,
                figures=figures or {},
            )
        )

    def finish_changes(self) -> None:
        """Make the bag fit to be seen. Its events then quote this version, since no one sees those in between."""
        calibration = self.bag.calibration
        if self._signatures_changed or (calibration and calibration.holds_erased):
            self.calibrate("the bag changed", only_if_outdated=True)
        elif calibration and self.natural.enough and not all(group.vouched for group in self.bag.groups):
            self._look_natural_texts_up(calibration)
        self._go_on_with(self.bag.kept_on_disk())
        first = max(len(self.events) - self._unfinished_events, 0)
        self.events[first:] = [msgspec.structs.replace(event, bag=self.bag.version) for event in self.events[first:]]
        self._unfinished_events = 0

    def log(self, group: Group) -> None:
        """Go on with a group that has gained outputs, or has been closed."""
        self._go_on_with(self.bag.with_group(group))
        self._make_room()

    def learn(self, solved: Group, reason: str, figures: Figures) -> None:
        self._go_on_with(self.bag.with_group(solved))
        self.emit("learned", reason, solved.id, figures)
        self._make_room()

    def store_natural(self) -> None:
        if self.natural.unstored:
            self._go_on_with(self.bag.with_natural(self.natural.latest(self.natural.unstored), self.natural.most))
            self.natural.unstored = 0

    def take_in(self, other: Bag) -> None:
        self.uphold(self.bag.erasures_from(other))
        self._bring_into_use(self.bag.importing(other), "imported")
        self.logged.index(self.bag)  # now, or the next output would wait for it

    def restore(self, group: Group, reason: str) -> None:
        self._bring_into_use(self.bag.restoring(group), reason)

    def _bring_into_use(self, larger: Bag, reason: str) -> None:
        before = self.bag
        in_use = {group.id for group in before.groups if not group.stale}
        self._go_on_with_other_outputs(larger)
        if larger.natural != before.natural:
            self.natural.load(larger)
        for group in larger.groups:
            if not group.stale and group.id not in in_use:
                self.emit("restored", reason, group.id)
                self.standing.note_use({group.id: self.now})  # or it could be stale again at once
        self._make_room()

    def _make_room(self) -> None:
        most = self._scorer.profile.max_signatures
        capacity = self._settings.capacity
        while (too_many := self.bag.has_more_signatures_than(most)) or self.bag.size > capacity:
            counted = [group for group in self.bag.groups if group.signature or (group.log and not too_many)]
            if len(counted) <= 1:
                return
            leaving = self.standing.least_valued(counted, self.now)
            limit = f"max_signatures = {most}" if too_many else f"capacity = {capacity}"
            removed: Figures = {REMOVED_OUTPUTS: leaving.output_count} if leaving.output_count else {}
            self.retire(leaving, f"the bag is full ({limit})", removed)

    def retire(self, group: Group, reason: str, figures: Figures | None = None) -> None:
        self._go_on_with_other_outputs(self.bag.retiring(group, reason, self._settings.max_retired))
        self.emit("retired", reason, group.id, figures)

    def mute(self, ids: Collection[str], by: str) -> None:
        if (quieter := self.bag.muting(ids, by)) is not self.bag:
            self._go_on_with(quieter)
            self.emit("muted", "a reviewer has withdrawn a verdict, and muted its source", figures={"by": by})

    def _make_stale(self, group: Group, drift: Drift) -> None:
        reason = f"its {drift.reason}, and no detector has used it for {self._settings.retire_after_unused:g} s"
        if group.output_count:
            self._go_on_with(self.bag.with_group(replace(group, stale=reason)))
            self.emit("retired", f"{reason}; it still names its outputs", group.id, drift.figures)
        else:
            self.retire(group, reason, drift.figures)

    def clear_out(self) -> None:
        """Stop the signatures that have gone stale, and erase the groups that are past `max_age`."""
        for group, drift in self.standing.gone_stale(self.now):
            self._make_stale(group, drift)
        if max_age := self._settings.max_age:
            younger, expired = self.bag.expiring(self.now - max_age)
            self._go_on_with_other_outputs(younger)
            for group in expired:
                self.emit("retired", f"erased, as it is older than max_age = {max_age:g} s", group.id)

    def erase(self, ids: Collection[str], erasure: Erasure, even_unknown: bool = False) -> None:
        """An id that the bag does not hold is not noted as erased, unless `even_unknown` is set."""
        self.store_natural()
        # Carried out a second time, an erasure would also take the records that have come since under its ids.
        undone = {name for name in ids if self.bag.erasures.of_id(name) != erasure}
        erased = undone if even_unknown else self.bag.held_among(undone)
        self._after_erasing(self.bag.erasing(undone, erasure, even_unknown), len(erased))

    def uphold(self, erasures: Erasures) -> None:
        """Erase what was erased from another bag, or from a later version of this one."""
        before = self.bag
        smaller = before.upholding(erasures)
        if smaller is not before:
            self._after_erasing(smaller, len(before.barred_by(erasures) - smaller.barred_by(erasures)))

    def _after_erasing(self, smaller: Bag, records: int) -> None:
        lost_natural = smaller.natural != self.bag.natural
        self._go_on_with_other_outputs(smaller)
        if records:
            self.emit("forgotten", f"{records} records were erased", figures={"records": records})
        if lost_natural:
            self.natural.load(smaller)
            self.calibrate("natural texts were erased")

    def correct(self, correction: FprCorrection | None, rate: Rate) -> None:
        self._go_on_with(self.bag.corrected(correction))
        figures: Figures = {"fpr": rate.value, "fpr_lower": rate.lower(), "texts": rate.trials}
        if correction is None:
            self.emit("within_budget", "uncorrected, the false-positive rate is within budget", figures=figures)
        else:
            figures |= msgspec.structs.asdict(correction)
            self.emit("over_budget", f"{rate.hits} of the last {rate.trials} natural texts were flagged", None, figures)
            self.calibrate("the false-positive rate passed the budget")

    def calibrate_if_due(self, idle: bool) -> None:
        if self.natural.fresh and (reason := self.natural.reason_to_calibrate(self._is_calibrated, self.now, idle)):
            self.calibrate(reason)

    @property
    def _is_calibrated(self) -> bool:
        calibration = self.bag.calibration
        return calibration is not None and calibration.texts >= self._scorer.profile.decision.min_natural

    def calibrate(self, reason: str, only_if_outdated: bool = False) -> None:
        """With `only_if_outdated`, the first test is measured again only if the natural texts have changed enough."""
        self._signatures_changed = False
        calibration = self.bag.calibration
        if not self.natural.enough:
            if calibration and calibration.holds_erased:
                self._go_on_with(self.bag.uncalibrated())
                self.natural.fresh = len(self.natural)
                self._tell_of_calibration(f"{reason}, and too few are left, so the bag has no calibration")
            return
        is_current = calibration and calibration.natural and not calibration.holds_erased
        if calibration is None or not (only_if_outdated and is_current and self.natural.fresh < FEWEST_WORTH_A_CHANGE):
            calibration = self._measured()
            self.natural.fresh = 0
            self.natural.unstored = 0
        self._look_natural_texts_up(calibration)
        self._tell_of_calibration(reason)

    def _measured(self) -> Calibration:
        scheme = self._scorer.scheme
        weighing = Weighing.of(self._scorer, self.bag.groups)
        measured = measure_first_test(self.natural.usable(), scheme.null, scheme.keying.context, weighing)
        return Calibration(*measured, self.natural.latest(len(self.natural)))

    def _look_natural_texts_up(self, calibration: Calibration) -> None:
        bag = self.bag
        index = bag.index(self._scorer.tokenizer)
        natural = self.natural
        measurement, mutes = sharing.measure(calibration.measurement, natural.usable(), natural.usable_ids(), index)
        self._go_on_with(bag.calibrated(replace(calibration, measurement=measurement), mutes))

    def _tell_of_calibration(self, reason: str) -> None:
        thresholds = self.rule.thresholds
        (threshold_200,) = thresholds.at(scored=np.array([200.0]), overlap=np.zeros(1))
        figures: Figures = {
            "texts": self.bag.calibration.texts if self.bag.calibration else 0,
            "threshold_200": round(float(threshold_200), 4),
            "gate": thresholds.gate,
            "muted": self.bag.muted_outputs,
        }
        self.emit("recalibrated", reason, figures=figures)
