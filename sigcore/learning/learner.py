"""The learner: labelled texts in, bag changes and events out. It has no clock, thread or I/O of its own."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.bags.erasures import Erasure, Erasures
from sigcore.bags.storage import Storage
from sigcore.learning.events import Event, Kind
from sigcore.learning.groups import Groups
from sigcore.learning.held import NOWHERE, Checkpoint, HeldText, Label, Origin, joined
from sigcore.learning.keeper import BagKeeper, Figures
from sigcore.learning.natural_texts import NaturalTexts
from sigcore.learning.watch import Watch
from sigcore.milp.learnable import Group
from sigcore.milp.program import Goal
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.signature import Signature
from sigcore.text.words import words_of
from sigcore.watermarks.evidence import Evidence

TESTED_AT_ONCE = 256  # texts; after a change of the bag the rest of them are tested again


class HeldCounts(NamedTuple):
    watermarked: int  # that wait to be learned from
    natural: int  # that are kept for calibration


def _origins(texts: Iterable[HeldText]) -> list[Origin]:
    return [text.label.origin for text in texts if text.label.origin != NOWHERE]


def empty_bag(scorer: Scorer, storage: Storage | None = None) -> Bag:
    return Bag(Binding.to(scorer), storage=storage or Storage.temporary())


class Learner:
    """Call `observe` until it has taken all texts. Whenever `due` holds a group, solve it and call `adopt`.

    With `streaming` off the texts' order means nothing: there is no drift, and only `finish` calibrates.
    """

    def __init__(
        self, scorer: Scorer, name: str, bag: Bag | None = None, saved: Checkpoint | None = None, streaming: bool = True
    ) -> None:
        profile = scorer.profile
        saved = saved or Checkpoint()
        self._scorer = scorer
        self.name = name
        self.scorecard = saved.scorecard
        self.null = scorer.scheme.null
        self.goal = Goal(
            paper=profile.decision.mode == "paper",
            order=profile.order,
            z=profile.z_threshold,
            min_kept=profile.decision.min_kept,
            time_limit=profile.bag.time_limit,
        )
        self._expected: Mapping[str, Erasure] = {}
        self._groups = Groups(profile.bag, saved.arrived)
        self._natural = NaturalTexts(profile, saved.fresh_natural)
        self._keeper = BagKeeper(scorer, name, bag or empty_bag(scorer), self._natural)
        self._watch = Watch(scorer, self._keeper, self._groups, self.scorecard) if streaming else None
        if len(saved.last_used) == len(self.bag.signatures):  # else it is of format 1, or the bag has been mended
            used = zip(self.bag.signatures, saved.last_used, strict=True)
            self._keeper.standing.last_used.update((signature.id, time) for signature, time in used if time)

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
    def is_due(self) -> bool:
        return bool(self._groups.due)

    @property
    def due(self) -> Group | None:
        if not (due := self._groups.due):
            return None
        evidence = joined(due)
        spelling = self._scorer.spelling
        return Group(
            evidence=evidence,
            ids=[text.label.id for text in due],
            prompted=[text.label.prompted for text in due],
            words=words_of(evidence.tokens, evidence.offsets, spelling) if spelling else None,
        )

    @property
    def held(self) -> HeldCounts:
        return HeldCounts(len(self._groups.due) + len(self._groups.open), len(self._natural.held))

    def checkpoint(self) -> Checkpoint:
        groups = self._groups
        return Checkpoint(
            scorecard=self.scorecard,
            arrived=groups.arrived + len(groups.due),
            fresh_natural=self._natural.fresh,
            watermarked=_origins([*groups.due, *groups.open]),
            natural=_origins(self._natural.held),
            last_used=[self._keeper.standing.last_used.get(signature.id, 0.0) for signature in self.bag.signatures],
        )

    def disown(self, partition: int) -> None:
        """Keep the texts that came from there, but no longer list them in a checkpoint."""
        for held in (self._groups.open, self._groups.due, self._natural.held):
            for place, text in enumerate(list(held)):
                held[place] = text.disowned(partition)

    def hold(self, text: Evidence, label: Label, now: float) -> None:
        """Keep one text without testing or counting it, as for those that a checkpoint lists."""
        self._erase_expected([label], now)
        if not self._is_barred(label):
            self._hold(text, label, now)

    def _hold(self, text: Evidence, label: Label, now: float) -> None:
        if label.watermarked:
            self._groups.hold(HeldText(label, text), now)
        elif not self.goal.paper:
            self._natural.hold(HeldText(label, text), now)

    def observe(self, evidence: Evidence, labels: Sequence[Label], now: float) -> int:
        """Test texts on the current bag, then hold them. Returns how many were taken: a change ends the run."""
        self.tick(now, idle=False)
        if self._groups.due:
            return 0
        labels = labels[: min(len(evidence), TESTED_AT_ONCE)]
        tested = evidence.take(range(len(labels)))
        self._erase_expected(labels, now)
        bag = self.bag
        if self._watch:
            self._watch.test(tested, np.array([not label.watermarked for label in labels], np.bool_))

        erased = list(map(self._is_barred, labels))
        taken = 0
        while taken < len(labels) and not self._groups.due and self.bag is bag:
            if not erased[taken]:
                self._take(taken, tested.text(taken), labels[taken], now)
            taken += 1

        self._tell_of_erased([labels[text] for text in range(taken) if erased[text]])
        if self._watch:
            self._watch.contributions([text for text in range(taken) if labels[text].watermarked and not erased[text]])
            self._keeper.clear_out()
        return taken

    def _erase_expected(self, labels: Sequence[Label], now: float) -> None:
        overtaken: dict[Erasure, list[str]] = defaultdict(list)
        for label in labels if self._expected else ():
            erasure = self._expected.get(str(label.id))
            if erasure and erasure.bars(label.logged_at) and not self._is_barred(label):
                overtaken[erasure].append(str(label.id))
        for erasure, ids in overtaken.items():
            self.forget(ids, now, erasure, known=True)

    def _take(self, number: int, text: Evidence, label: Label, now: float) -> None:
        self._hold(text, label, now)
        self.scorecard.count(label.watermarked)
        if label.watermarked:
            self._groups.arrived += 1
            if self._watch:
                self._watch.watermarked(number)
        else:
            self._natural.fresh += 1
            if self._watch:
                self._watch.natural(number)
        self._follow_texts(now, idle=False)

    def _tell_of_erased(self, labels: Sequence[Label]) -> None:
        """An event says where the records are, and not their ids, which it would keep."""
        if unexpected := [label for label in labels if str(label.id) not in self._expected]:
            partition, offset = unexpected[0].origin
            reason = (
                f"{len(unexpected)} labelled records were not learned, as their ids have been erased: "
                "use new ids, or run `sigstream bag forget --allow-again` on them first"
            )
            figures: Figures = {"records": len(unexpected), "partition": partition, "first_offset": offset}
            self._keeper.emit("refused", reason, figures=figures)

    def tick(self, now: float, idle: bool = True) -> None:
        """Do what is due. `idle` says that no labelled text is waiting."""
        self._keeper.now = now
        if self._watch:
            self._keeper.clear_out()
        self._follow_texts(now, idle)

    def _follow_texts(self, now: float, idle: bool) -> None:
        self._groups.close_if_ready(now, idle)
        if self._watch and (reason := self._natural.reason_to_calibrate(self._keeper.rule.calibrated, now, idle)):
            self._keeper.calibrate(reason)

    def finish(self, now: float) -> None:
        """The input has ended: make the open group due, or if there is none, calibrate."""
        self._keeper.now = now
        groups = self._groups
        if groups.open and not groups.due:
            groups.close(len(groups.open), "the input ended", now)
        elif not groups.due:
            self._keeper.calibrate("the input ended")

    def adopt(self, signature: Signature, now: float) -> None:
        """Put the signature of the due group in the bag."""
        self._groups.due = []
        figures: Figures = {**msgspec.structs.asdict(signature.report), "gap": signature.report.gap}
        larger = self.bag.adding([replace(signature, created=now)])
        self._extend(larger, self._new_in(larger), "learned", self._groups.due_reason, now, figures)

    def abandon(self) -> None:
        """Give up on the due group."""
        self._groups.due = []

    def report(self, kind: Kind, reason: str, now: float) -> None:
        """An event about something that happened outside."""
        self._keeper.now = now
        self._keeper.emit(kind, reason)

    def take_in(self, other: Bag, now: float) -> None:
        held = [str(label.id) for label in self._held_labels()]
        self.uphold(self.bag.erasures_from(other, held), now)
        larger = self.bag.importing(other, held)
        self._extend(larger, self._new_in(larger), "restored", "imported", now)

    def restore(self, signature: Signature, reason: str, now: float) -> None:
        self._extend(self.bag.restoring(signature), [signature.id], "restored", reason, now)

    def _new_in(self, larger: Bag) -> list[str]:
        known = {signature.id for signature in self.bag.active}
        return [signature.id for signature in larger.active if signature.id not in known]

    def _extend(
        self, larger: Bag, added: list[str], kind: Kind, reason: str, now: float, figures: Figures | None = None
    ) -> None:
        self._keeper.now = now
        self._keeper.extend(larger, added, kind, reason, figures, calibrating=self._watch is not None)

    def retire(self, signature: Signature, reason: str, now: float) -> None:
        self._keeper.now = now
        self._keeper.retire(signature, reason)

    def note_use(self, last_used: Mapping[str, float], known_until: float = math.inf) -> None:
        """When detectors last used signatures, by id. The time after `known_until` does not count as unused."""
        standing = self._keeper.standing
        standing.known_until = known_until
        for signature in self.bag.signatures if last_used else ():
            if signature.id in last_used:
                standing.note_use(signature.id, last_used[signature.id])

    def forget(self, ids: Collection[str], now: float, erasure: Erasure | None = None, known: bool = False) -> set[str]:
        """Erase records from the bag and from the texts that are held. Returns the ids that are erased now.

        An id that is held nowhere is not noted as erased, unless it is `known` to be a record's.
        """
        self._keeper.now = now
        erasure = erasure or Erasure(now)
        # Carried out a second time, an erasure would also take the records that have come since under its ids.
        undone = {name for name in ids if self.bag.erasures.of_id(name) != erasure}
        natural = self._natural.forget(undone)
        grouped = self._groups.forget(undone)
        erased = self._keeper.forget(undone, erasure, held_elsewhere=undone if known else natural | grouped)
        self._after_erasing(len(erased), natural=bool(natural))
        return self.bag.erasures.among(ids)

    def expect(self, erasures: Mapping[str, Erasure]) -> None:
        """By id, the erasures whose records may be yet to arrive. They replace those that were expected before."""
        self._expected = erasures

    def uphold(self, erasures: Erasures, now: float) -> None:
        """Erase what was erased from another bag, or from a later version of this one."""
        self._keeper.now = now
        learned = self._keeper.uphold(erasures)
        barred = {str(label.id) for label in self._held_labels() if self._is_barred(label)}
        natural = self._natural.forget(barred)
        self._groups.forget(barred)
        self._after_erasing(learned + len(barred), natural=bool(natural))

    def _held_labels(self) -> list[Label]:
        return [text.label for text in (*self._groups.open, *self._groups.due, *self._natural.held)]

    def _is_barred(self, label: Label) -> bool:
        return self.bag.erasures.bars(label.id, label.logged_at)

    def _after_erasing(self, records: int, natural: bool) -> None:
        if natural:
            self._keeper.calibrate("natural texts were forgotten")
        elif records and self._watch:
            self._keeper.calibrate("the bag changed", only_signatures=True)
        if records:
            self._keeper.emit("forgotten", f"{records} records were erased", figures={"records": records})
