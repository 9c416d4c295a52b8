"""The learner: labelled texts in, bag changes and events out. It has no clock, thread or I/O of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.bags.storage import Storage
from sigcore.base.arrays import Bools
from sigcore.learning.admission import Admission
from sigcore.learning.events import Event
from sigcore.learning.grouping import Grouping
from sigcore.learning.keeper import BagKeeper
from sigcore.learning.labels import Label, with_labels
from sigcore.learning.log_health import LogHealth, LogState, LogWatch
from sigcore.learning.scorecard import Scorecard
from sigcore.learning.solves import Solves, Task
from sigcore.learning.watch import Watch
from sigcore.log.scored_texts import ScoredTexts
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.signature import Signature
from sigcore.watermarks.evidence import Evidence

TESTED_AT_ONCE = 256  # texts; after a change of the bag the rest of them are tested again
_TESTED_WHEN_BEHIND = 8  # one run of outputs in so many


class Checkpoint(msgspec.Struct):
    """With the bag, all that a learner needs to carry on."""

    scorecard: Scorecard = msgspec.field(default_factory=Scorecard)
    last_used: list[float] = []  # for each group in force, when a detector last used it; 0 if none has
    log: LogState = msgspec.field(default_factory=LogState)


class HeldCounts(NamedTuple):
    watermarked: int  # that wait to be solved
    natural: int  # that are kept for calibration


class Taken(NamedTuple):
    """What became of some texts. Those that were neither new nor repeats had been erased."""

    new: list[Label]
    repeats: int


def empty_bag(scorer: Scorer, storage: Storage | None = None) -> Bag:
    return Bag(Binding.to(scorer), storage=storage or Storage.temporary())


class Learner:
    """It takes each labelled text once: it tests the text on the present bag, and then hands it on.

    Its owner solves what `solves` has due, hands that to `adopt`, and calls `commit` before it lets anyone see the bag.
    With `streaming` off the texts' order means nothing: there is no drift, and only the owner calibrates.
    """

    def __init__(
        self, scorer: Scorer, name: str, bag: Bag | None = None, saved: Checkpoint | None = None, streaming: bool = True
    ) -> None:
        saved = saved or Checkpoint()
        self.name = name
        self.scorer = scorer
        self.is_streaming = streaming
        self.is_far_behind = False  # its owner says so. Naming then comes before watching.
        self._untested_runs = 0
        self.scorecard = saved.scorecard
        self.log_watch = LogWatch(scorer.scheme.null, saved.log)
        self._keeper = BagKeeper(scorer, name, bag or empty_bag(scorer))
        if len(saved.last_used) == len(self.bag.groups):  # else the bag was opened in another shape than it was saved
            self._keeper.standing.note_use(dict(zip((own.id for own in self.bag.groups), saved.last_used, strict=True)))
        self.admission = Admission(self._keeper)
        self.solves = Solves(scorer, self._keeper)
        self._grouping = Grouping(scorer, self._keeper, self.solves)
        self._grouping.resume(may_stay_open=streaming)
        self._watch = Watch(scorer, self._keeper, self._grouping, self.scorecard) if streaming else None

    @property
    def bag(self) -> Bag:
        return self._keeper.bag

    @property
    def events(self) -> list[Event]:
        """Those that its owner has not yet cleared away."""
        return self._keeper.events

    @property
    def log_health(self) -> LogHealth:
        return self.log_watch.health

    @property
    def note(self) -> str | None:
        """What verdicts under this bag would say about it."""
        return self._keeper.rule.note

    @property
    def lacks_natural_texts(self) -> bool:
        """Whether its calibration came without them, so that it cannot be extended to a new signature."""
        return bool(self.bag.calibration and self._keeper.natural.most and not self._keeper.natural.enough)

    @property
    def has_uncommitted_texts(self) -> bool:
        return bool(self._grouping.gathered_digests or self._keeper.natural.unstored)

    @property
    def held(self) -> HeldCounts:
        unsolved = sum(group.unsolved_count for group in self.bag.waiting) + self._grouping.gathered_to_solve
        return HeldCounts(unsolved, len(self._keeper.natural))

    def checkpoint(self) -> Checkpoint:
        last_used = self._keeper.standing.last_used
        by_group = [last_used.get(group.id, 0.0) for group in self.bag.groups]
        return Checkpoint(self.scorecard, by_group, self.log_watch.state)

    def observe(
        self,
        evidence: Evidence,
        labels: Sequence[Label],
        now: float,
        tested: bool = False,
        after_change: Callable[[], None] = lambda: None,
    ) -> Taken:
        """Take these texts. Those that an earlier learner has `tested` are not counted again."""
        new: list[Label] = []
        repeats = 0
        done = 0
        while done < len(labels):
            bag = self.bag
            self.tick(now, idle=False)
            run = range(done, min(done + TESTED_AT_ONCE, len(labels)))
            texts = evidence if len(run) == len(evidence) else evidence.take(run)
            count, taken = self._observe_run(texts, labels[done : run.stop], tested)
            new += taken.new
            repeats += taken.repeats
            done += count
            if self.bag is not bag:
                after_change()
        return Taken(new, repeats)

    def _observe_run(self, evidence: Evidence, labels: Sequence[Label], tested: bool) -> tuple[int, Taken]:
        """A change of the bag ends the run. Returns how many texts were dealt with."""
        barred = self.admission.barred(labels)
        bag = self.bag
        texts = with_labels(evidence, labels, self.scorer.profile.order, self._keeper.now)
        are_natural = np.array([not label.watermarked for label in labels], np.bool_)
        logged = self._keeper.logged.among(texts.digests[~are_natural], bag)
        watch = None if tested or self._spares_test(are_natural) else self._watch
        if watch:
            watch.test(evidence, are_natural)

        new = []
        count = 0
        while count < len(labels) and self.bag is bag:
            label = labels[count]
            if not (barred[count] or self._is_repeat(label, texts.digests.item(count), logged)):
                new.append(count)
                self._take(texts, count, label, watch, tested)
            count += 1

        refused = [label for label, is_barred in zip(labels[:count], barred, strict=False) if is_barred]
        self.admission.tell_of(refused)
        outputs = [text for text in new if labels[text].watermarked]
        if outputs and self.is_streaming and not tested:
            self.log_watch.add(evidence, outputs, labels, self._keeper.now)
        if watch:
            watch.contributions(outputs)
            self._keeper.clear_out()
        return count, Taken([labels[text] for text in new], repeats=count - len(new) - len(refused))

    @property
    def _is_hurried(self) -> bool:
        """Paper mode names nothing, and so would gain nothing."""
        return self.is_far_behind and self.scorer.profile.decision.mode != "paper"

    def _spares_test(self, are_natural: Bools) -> bool:
        """A test takes longer than logging, and a sample of a backlog shows recall and drift as well as all of it."""
        if not self._is_hurried or are_natural.any():
            return False
        self._untested_runs = (self._untested_runs + 1) % _TESTED_WHEN_BEHIND
        return self._untested_runs > 0

    def _is_repeat(self, label: Label, digest: int, logged: set[int]) -> bool:
        if label.watermarked:
            return digest in logged or digest in self._grouping.gathered_digests
        return digest in self._keeper.natural

    def _take(self, texts: ScoredTexts, number: int, label: Label, watch: Watch | None, tested: bool) -> None:
        if not tested:
            self.scorecard.count(label.watermarked)
        if label.watermarked:
            self._grouping.add(texts, number)
        else:
            self._keeper.natural.add(texts, number, self._keeper.now)
        if watch:
            (watch.watermarked if label.watermarked else watch.natural)(number)
        self._follow_texts(idle=False)

    def tick(self, now: float, idle: bool = True) -> None:
        """Do what is due. `idle` says that no labelled text is waiting."""
        self._keeper.now = now
        if self._watch:
            self._keeper.clear_out()
        self._follow_texts(idle)

    def _follow_texts(self, idle: bool) -> None:
        self._grouping.close_if_ready(idle)
        if self._watch:
            self._keeper.calibrate_if_due(idle)

    def adopt(self, task: Task, signature: Signature, now: float) -> None:
        """Take the result of one of the `solves`."""
        if self._watch:
            self.keeper_at(now)
        if self.solves.adopt(task, signature, now) and self._watch and not self._is_hurried:
            self._watch.catch_up(task.group)

    def close_group(self, reason: str, now: float) -> None:
        self._keeper.now = now
        self._grouping.close(reason)

    def keeper_at(self, now: float) -> BagKeeper:
        """For a change from outside, which has to find in the bag every text that has been taken."""
        self._keeper.now = now
        self._grouping.flush()
        self._keeper.store_natural()
        return self._keeper

    def note_use(self, last_used: dict[str, float], known_until: float) -> None:
        """When detectors last used groups, by id. The time after `known_until` does not count as unused."""
        standing = self._keeper.standing
        standing.known_until = known_until
        if last_used:
            standing.note_use({group.id: last_used[group.id] for group in self.bag.groups if group.id in last_used})

    def commit(self, now: float) -> Bag:
        """The bag with every text that has been taken, and with a calibration that covers all of it."""
        self.keeper_at(now).finish_changes()
        return self.bag
