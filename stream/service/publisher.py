"""Writing the learner's bags to the shelf: when that is due, and in which order."""

import time
from typing import NamedTuple

from stream.backend.bag_records import Published
from stream.backend.bag_writing import Publication, publication_of
from stream.backend.interface import DeposedError, LabelledInbox, Outbox
from stream.backend.shelf import Shelf
from stream.service.learner_progress import LearnerProgress
from stream.service.worker import Worker

# Each bag costs the learner and every detector time, which grows with the bag. So after one, changes gather for a
# few times as long as it took to make. The quickest of the last few counts, as a new calibration is slow only once.
_LEAST_PAUSE = 0.5  # seconds
_PAUSE_PER_SECOND = 4
_TIMES_KEPT = 3
_LONGEST_PAUSE = 4.0
_CHECKPOINT_SECONDS = 5.0  # where only the offsets have moved on
# Kafka compacts a segment only once a later write has closed it, and erased blobs must go from an idle topic too.
_IDLE_HEAD_SECONDS = 900.0


class _Last(NamedTuple):
    published: Published
    at: float
    seconds: tuple[float, ...]  # that the last few took

    @property
    def pause(self) -> float:
        return min(max(_PAUSE_PER_SECOND * min(self.seconds), _LEAST_PAUSE), _LONGEST_PAUSE)


class Publisher:
    """For as long as this worker owns the labelled topic without a break."""

    def __init__(self, worker: Worker, inbox: LabelledInbox, outbox: Outbox, epoch: int) -> None:
        self._worker = worker
        self._inbox = inbox
        self._outbox = outbox
        self.epoch = epoch
        self._last: dict[str, _Last] = {}  # by profile
        self._restarts = worker.backend.restarts

    def check_epoch(self) -> None:
        if self._inbox.epoch != self.epoch:
            raise DeposedError

    def has_news(self, progress: LearnerProgress) -> bool:
        learner = progress.learner
        last = self._last.get(learner.name)
        return (
            last is None
            or last.published.bag is not learner.bag
            or learner.has_uncommitted_texts
            or bool(learner.events)
        )

    def is_due(self, progress: LearnerProgress) -> bool:
        if self._restarts != self._worker.backend.restarts:  # the shelf has lost what it held
            self._restarts = self._worker.backend.restarts
            self._last.clear()
        if (last := self._last.get(progress.learner.name)) is None:
            return True
        has_moved_on = last.published.bookmark.through != progress.through
        if not self.has_news(progress):
            pause = _CHECKPOINT_SECONDS if has_moved_on else _IDLE_HEAD_SECONDS
        else:
            pause = _LONGEST_PAUSE if progress.learner.is_far_behind else last.pause
        return time.monotonic() - last.at >= pause

    async def publish(self, progress: LearnerProgress) -> None:
        worker = self._worker
        learner = progress.learner
        await worker.backend.catch_up(own_only=True)
        shelf = worker.backend.shelf.copy()
        started = time.monotonic()
        published, publication = await worker.compute("the learner", lambda: _prepared(progress, shelf))
        earlier = last.seconds if (last := self._last.get(learner.name)) else (0.0,)
        seconds = (*earlier, time.monotonic() - started)[-_TIMES_KEPT:]

        await self._outbox.shelve(publication.blobs)
        # The broker accepts a commit only from a member of the group's current generation.
        if not await self._inbox.commit():
            raise DeposedError
        self.check_epoch()
        await self._outbox.shelve(publication.head)
        await self._outbox.deliver(worker.events.record(learner.events))
        learner.events.clear()
        await self._outbox.shelve(publication.clean_up)
        self._last[learner.name] = _Last(published, time.monotonic(), seconds)
        worker.metrics.learner(learner)


def _prepared(progress: LearnerProgress, shelf: Shelf) -> tuple[Published, Publication]:
    published = progress.committed()
    return published, publication_of(shelf, progress.learner.name, *published)
