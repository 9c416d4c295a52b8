"""Writing the learner's bags to the signatures topic: when that is due, and in which order."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from stream.kafka.bag_records import Message, Published
from stream.kafka.bag_topic import BagTopic
from stream.kafka.bag_writing import Publication, publication_of
from stream.kafka.inbox import Inbox
from stream.kafka.messages import in_writes
from stream.kafka.outbox import Outbox
from stream.service.learner_progress import LearnerProgress
from stream.service.worker import Worker

# Each bag costs the learner and every detector time, which grows with the bag. So after one, changes gather for a
# few times as long as it took to make.
_LEAST_PAUSE = 0.5  # seconds
_PAUSE_PER_SECOND = 4
_LONGEST_PAUSE = 4.0
_CHECKPOINT_SECONDS = 5.0  # where only the offsets have moved on
# Kafka compacts a segment only once a later write has closed it, and erased blobs must go from an idle topic too.
_IDLE_HEAD_SECONDS = 900.0


class DeposedError(Exception):
    """The labelled topic may have gone to another learner, so what is in memory counts for nothing."""


class _Last(NamedTuple):
    published: Published
    at: float
    pause: float


class Publisher:
    """For as long as this worker owns the labelled topic without a break."""

    def __init__(self, worker: Worker, inbox: Inbox, outbox: Outbox, epoch: int) -> None:
        self._worker = worker
        self._inbox = inbox
        self._outbox = outbox
        self.epoch = epoch
        self._last: dict[str, _Last] = {}  # by profile
        self._last_written: int | None = None  # an offset on the signatures topic
        self._feed_restarts = worker.feed.restarts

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
        if self._feed_restarts != self._worker.feed.restarts:  # the topic has lost what it held
            self._feed_restarts = self._worker.feed.restarts
            self._last_written = None
            self._last.clear()
        if (last := self._last.get(progress.learner.name)) is None:
            return True
        has_moved_on = last.published.bookmark.through != progress.through
        pause = last.pause if self.has_news(progress) else _CHECKPOINT_SECONDS if has_moved_on else _IDLE_HEAD_SECONDS
        return time.monotonic() - last.at >= pause

    async def publish(self, progress: LearnerProgress) -> None:
        worker = self._worker
        learner = progress.learner
        await worker.feed.catch_up(past=self._last_written)
        bag_topic = worker.feed.bag_topic.copy()
        started = time.monotonic()
        published, publication = await worker.compute("the learner", lambda: _prepared(progress, bag_topic))
        pause = min(max(_PAUSE_PER_SECOND * (time.monotonic() - started), _LEAST_PAUSE), _LONGEST_PAUSE)

        await self.write(publication.blobs)
        # The broker accepts a commit only from a member of the group's current generation.
        if not await self._inbox.commit():
            raise DeposedError
        self.check_epoch()
        await self.write([publication.head])
        await self._outbox.deliver(worker.record(learner.events))
        learner.events.clear()
        await self.write(publication.clean_up)
        self._last[learner.name] = _Last(published, time.monotonic(), pause)
        worker.metrics.learner(learner)

    async def write(self, messages: Iterable[Message]) -> None:
        for some in in_writes(self._worker.config.kafka.topic("signatures"), messages):
            self._last_written = await self._outbox.deliver(some)


def _prepared(progress: LearnerProgress, bag_topic: BagTopic) -> tuple[Published, Publication]:
    published = progress.committed()
    return published, publication_of(bag_topic, progress.learner.name, *published)
