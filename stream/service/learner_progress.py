"""One profile's learner, with its place in the labelled topic."""

import logging
import time
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, Self

from sigcore import BagError
from sigcore.hosting import (
    Checkpoint,
    Engine,
    Evidence,
    Label,
    Learner,
    LogHealth,
    Origin,
    Rate,
    Taken,
    empty_bag,
    stored,
)
from stream.backend.bag_records import Bookmark, Published, profile_prefix
from stream.backend.shelf import Shelf
from stream.backend.usage import Usage

log = logging.getLogger(__name__)


class LearnerView(NamedTuple):
    """A learner between two deliveries, for any thread."""

    fpr: Rate
    wrong_sources: Rate
    log_health: LogHealth
    has_backlog: bool  # so that its latest output need not be the last that was logged

    @classmethod
    def of(cls, learner: Learner, has_backlog: bool) -> Self:
        return cls(learner.scorecard.fpr, learner.scorecard.wrong_sources, learner.log_health, has_backlog)


class LearnerProgress:
    """A head says up to which offsets the topic is in its bag. A learner needs nothing from before those.

    Only a head from an earlier release names texts there that its bag lacks. They are read once more, which is the
    *catching up*, and nothing is published before that is done.
    """

    def __init__(
        self,
        detector: Engine,
        published: Published | None,
        shelf: Shelf,
        ends: Mapping[int, int],
        labelled_id: str | None,
    ) -> None:
        self._labelled_id = labelled_id
        self.through: dict[int, int] = {}
        self.outdated: dict[int, int] = {}  # offsets that belonged to an earlier topic of the same name
        saved = Checkpoint()
        held: dict[Origin, bool] = {}
        if published:
            bookmark = published.bookmark
            try:
                saved = stored.unpack(bookmark.checkpoint, Checkpoint, "the learner's checkpoint")
                held = stored.origins_held(bookmark.checkpoint)
            except BagError as error:
                log.warning("%s: going on with the bag, but with its live rates counted afresh", error)
            another = labelled_id and bookmark.labelled_id and labelled_id != bookmark.labelled_id
            for partition, offset in (dict.fromkeys(ends if another else (), 0) | bookmark.through).items():
                (self.outdated if another or offset > ends.get(partition, 0) else self.through)[partition] = offset
        self._lacking = {origin: watermarked for origin, watermarked in held.items() if self.has_seen(origin)}
        self._catch_up_until = {partition: self.through[partition] for partition, _ in self._lacking}
        self._reports_read = -1
        self._has_warned = False

        bag = published.bag if published else empty_bag(detector.scorer, shelf.storage(detector.name))
        self.learner = Learner(detector.scorer, detector.name, bag, saved)
        # A learner that goes back to an older bag, or starts a new one, is about to read erased records again.
        # A new bag takes over the erasures of all profiles, since it may be one of them under a new name.
        erasures = shelf.erasures(profile_prefix(detector.name) if published else "")
        self.learner.keeper_at(time.time()).uphold(erasures)
        self.view = LearnerView.of(self.learner, has_backlog=True)

    def renew_view(self, has_caught_up: bool) -> None:
        self.view = LearnerView.of(self.learner, has_backlog=not has_caught_up)

    @property
    def is_catching_up(self) -> bool:
        return bool(self._catch_up_until)

    def start(self, partition: int) -> int:
        return min(
            (offset for own, offset in self._lacking if own == partition), default=self.through.get(partition, 0)
        )

    def first_needed(self) -> dict[int, int]:
        """Per partition that has been read before, the first offset of an output that the bag lacks."""
        unlearned = sorted((origin for origin, watermarked in self._lacking.items() if watermarked), reverse=True)
        return self.through | dict(unlearned)

    def has_read(self, ends: Mapping[int, int]) -> bool:
        return all(self.through.get(partition, 0) >= end for partition, end in ends.items())

    def has_seen(self, origin: Origin) -> bool:
        partition, offset = origin
        return offset < self.through.get(partition, 0)

    def needs(self, origin: Origin) -> bool:
        return origin in self._lacking or not self.has_seen(origin)

    def take(self, evidence: Evidence, labels: Sequence[Label]) -> Taken:
        """Hand over the texts that this profile needs. Returns what became of those that it had not seen."""
        new: list[Label] = []
        repeats = 0
        needed = (text for text, label in enumerate(labels) if self.needs(label.origin))
        for seen, run in groupby(needed, lambda text: self.has_seen(labels[text].origin)):
            texts = list(run)
            own = evidence if len(texts) == len(labels) else evidence.take(texts)
            taken = self.learner.observe(own, [labels[text] for text in texts], time.time(), tested=seen)
            if not seen:
                new += taken.new
                repeats += taken.repeats
        return Taken(new, repeats)

    def reach(self, positions: Mapping[int, int]) -> None:
        """Every text of the messages before these offsets has been handed over, or was not for this profile."""
        for partition, offset in positions.items():
            self.through[partition] = max(offset, self.through.get(partition, 0))
            if offset >= self._catch_up_until.get(partition, offset + 1):
                self._stop_catching_up(partition)

    def start_over(self, partition: int, labelled_id: str | None) -> None:
        """The partition was made again."""
        self._labelled_id = labelled_id
        self.through.pop(partition, None)
        self._stop_catching_up(partition)

    def _stop_catching_up(self, partition: int) -> None:
        self._catch_up_until.pop(partition, None)
        self._lacking = {(own, offset): marked for (own, offset), marked in self._lacking.items() if own != partition}

    def note_use(self, usage: Usage) -> None:
        news, self._reports_read = usage.reports != self._reports_read, usage.reports
        self.learner.note_use(usage.last_used[self.learner.name] if news else {}, usage.complete_until)

    def committed(self) -> Published:
        """Only between two messages, so that the bag holds all texts of each message or none."""
        bag = self.learner.commit(time.time())
        if self.learner.lacks_natural_texts and not self._has_warned:
            log.warning(
                "%s: the bag lacks the natural texts of its calibration, so new signatures flag nothing: send some",
                self.learner.name,
            )
        self._has_warned = self.learner.lacks_natural_texts
        return Published(bag, Bookmark(stored.pack(self.learner.checkpoint()), dict(self.through), self._labelled_id))
