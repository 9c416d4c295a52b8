"""The learner: labelled texts in, bag changes and events out. It has no clock, thread or I/O of its own."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec

from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.detection.decision import SIGNATURE
from sigcore.learning.events import Event, Kind
from sigcore.learning.groups import Groups
from sigcore.learning.held import Checkpoint, Held, Origin, joined
from sigcore.learning.keeper import BagKeeper, Figures
from sigcore.learning.natural_texts import NaturalTexts
from sigcore.learning.watch import Watch
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.milp.program import Goal
from sigcore.signatures.signature import Signature
from sigcore.watermarks.evidence import Evidence

TESTED_AT_ONCE = 256  # texts; after a change of the bag the rest of them are tested again


class Learner:
    """Call `observe` until it has taken all texts. Whenever `due` holds a group, solve it and call `adopt`.

    With `streaming` off the texts' order means nothing: there is no drift, and only `finish` calibrates.
    """

    def __init__(
        self, scorer: Scorer, name: str, bag: Bag | None = None, saved: Checkpoint | None = None, streaming: bool = True
    ) -> None:
        profile, saved = scorer.profile, saved or Checkpoint()
        self.name, self.scorecard, self.null = name, saved.scorecard, scorer.scheme.null
        self.goal = Goal(
            paper=profile.decision.mode == "paper",
            order=profile.order,
            z=profile.z_threshold,
            min_kept=profile.decision.min_kept,
            time_limit=profile.bag.time_limit,
        )
        self._groups, self._natural = Groups(profile.bag, saved.arrived), NaturalTexts(profile, saved.fresh_natural)
        self._keeper = BagKeeper(scorer, name, bag or Bag(Binding.to(scorer)), self._natural)
        self._watch = Watch(scorer, self._keeper, self._groups, self.scorecard) if streaming else None

    @property
    def bag(self) -> Bag:
        return self._keeper.bag

    @property
    def events(self) -> list[Event]:
        """Those that its owner has not yet cleared away."""
        return self._keeper.events

    @property
    def note(self) -> str | None:
        """What verdicts under this bag would say about it."""
        return self._keeper.rule.note

    @property
    def due(self) -> Evidence | None:
        return joined(self._groups.due) if self._groups.due else None

    @property
    def held(self) -> tuple[int, int]:
        """The watermarked texts that wait to be learned from, and the natural ones kept for calibration."""
        return len(self._groups.due) + len(self._groups.open), len(self._natural.held)

    def checkpoint(self) -> Checkpoint:
        groups = self._groups
        return Checkpoint(
            scorecard=self.scorecard,
            arrived=groups.arrived + len(groups.due),
            fresh_natural=self._natural.fresh,
            watermarked=[text.origin for text in (*groups.due, *groups.open)],
            natural=[text.origin for text in self._natural.held],
        )

    def hold(self, text: Evidence, watermarked: bool, origin: Origin, now: float) -> None:
        """Keep one text without testing or counting it, as for those that a checkpoint lists."""
        if watermarked:
            self._groups.hold(Held(origin, text), now)
        elif not self.goal.paper:
            self._natural.hold(Held(origin, text), now)

    def observe(self, evidence: Evidence, watermarked: Sequence[bool], origins: Sequence[Origin], now: float) -> int:
        """Test texts on the current bag, then hold them. Returns how many were taken: a change ends the run."""
        self.tick(now, idle=False)
        bag, count = self.bag, min(len(evidence), TESTED_AT_ONCE)
        if self._groups.due:
            return 0
        evidence = evidence.take(range(count))
        found = self._keeper.rule.decide(evidence)
        flagged = found.flagged.tolist()
        if self._watch:
            self._watch.prepare(evidence, found)
        for text in range(count):
            self.hold(evidence.take([text]), watermarked[text], origins[text], now)
            if watermarked[text]:
                self._groups.arrived += 1
                by_baseline = flagged[text] and found.stage[text] != SIGNATURE
                self.scorecard.add_watermarked(flagged[text], bool(by_baseline), float(found.first_score[text]))
            else:
                self._natural.fresh += 1
                self.scorecard.add_natural(flagged[text])
            if self._watch and found.sufficient[text]:
                (self._watch.watermarked if watermarked[text] else self._watch.natural)(text)
            self.tick(now, idle=False)
            if self._groups.due or self.bag is not bag:
                return text + 1
        return count

    def tick(self, now: float, idle: bool = True) -> None:
        """Do what is due. `idle` says that no labelled text is waiting."""
        self._keeper.now = now
        self._groups.close_if_ready(now, idle)
        if self._watch and (reason := self._natural.reason_to_calibrate(self._keeper.rule.calibrated, now, idle)):
            self._keeper.calibrate(reason)

    def finish(self, now: float) -> None:
        """The input has ended: make the open group due, or if there is none, calibrate."""
        self._keeper.now, groups = now, self._groups
        if groups.open and not groups.due:
            groups.close(len(groups.open), "the input ended", now)
        elif not groups.due:
            self._keeper.calibrate("the input ended")

    def adopt(self, signature: Signature, now: float) -> None:
        """Put the signature of the due group in the bag."""
        self._groups.due, report = [], signature.report
        figures: Figures = {**msgspec.structs.asdict(report), "gap": report.gap}
        larger = self.bag.adding([replace(signature, created=now)])
        self.extend(larger, "learned", self._groups.due_reason, now, figures)

    def abandon(self) -> None:
        """Give up on the due group."""
        self._groups.due = []

    def report(self, kind: Kind, reason: str, now: float) -> None:
        """An event about something that happened outside."""
        self._keeper.now = now
        self._keeper.emit(kind, reason)

    def extend(self, larger: Bag, kind: Kind, reason: str, now: float, figures: Figures | None = None) -> None:
        self._keeper.now = now
        self._keeper.extend(larger, kind, reason, figures, calibrating=self._watch is not None)

    def retire(self, signature: Signature, reason: str, now: float) -> None:
        self._keeper.now = now
        self._keeper.retire(signature, reason)
