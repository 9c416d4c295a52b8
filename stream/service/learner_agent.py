"""The learner agent gives each profile's learner its turns. Of several agents, one works and the others stand by."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

from sigcore.errors import StorageError
from sigcore.hosting import GAPS, Gap, Label
from stream.backend.interface import Delivery, DeposedError
from stream.backend.losses import Loss
from stream.backend.messages import Incoming, dead_letter, logged_at
from stream.backend.usage import Usage
from stream.records.record import Failure, Record
from stream.records.routing import LabelledRun, evidence_for
from stream.service.bag_requests import BagRequests
from stream.service.intake import Intake, Read
from stream.service.learner_progress import LearnerProgress, LearnerView
from stream.service.publisher import Publisher
from stream.service.solving import Solving
from stream.service.worker import Worker

log = logging.getLogger(__name__)

_FULL_DISK_SECONDS = 5.0
# Waiting records. The first take a few seconds.
_FAR_BEHIND = 5000
_CAUGHT_UP = 500
_SLICE = 512  # messages


class _Scored(NamedTuple):
    read: Read
    runs: list[LabelledRun]
    failures: dict[int, Failure]


def _origin(message: Incoming) -> tuple[int, int]:
    return message.partition, message.offset


def _placed(label: Label, record: Record, message: Incoming) -> Label:
    return label._replace(origin=_origin(message), logged_at=logged_at(message), made_at=record.time)


class LearnerAgent:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self.inbox = worker.backend.labelled_inbox()
        (self._topic,) = self.inbox.topics
        self.outbox = worker.backend.outbox("learner", worker.health)
        self.usage = Usage()
        self._intake = Intake("learner", worker, labelled=True)
        self._solving = Solving(worker)
        self._publisher: Publisher | None = None  # while the rest stands for what the backend holds
        self._progresses: dict[str, LearnerProgress] = {}
        self._requests: dict[str, BagRequests] = {}
        self._gaps_told: set[Gap] = set()
        worker.health.report("learner", "has not read its state yet", quiet=True)

    def views(self) -> Mapping[str, LearnerView]:
        """By profile. There are none while it stands by, or has not resumed."""
        progresses = self._progresses if self._publisher else {}
        return {name: progress.view for name, progress in progresses.items()}

    async def close(self) -> None:
        await self._solving.close()
        await self.outbox.close()

    async def handle(self, delivery: Delivery) -> None:
        try:
            if self._publisher and delivery.epoch == self._publisher.epoch == self.inbox.epoch:
                await self._advance(delivery, self._publisher)
            else:  # the group's offsets mean nothing to a learner, so neither does what they seem to have lost
                await self._resume()
        except DeposedError:
            self._publisher = None
            self._worker.health.report("learner", "has to read its state again", quiet=True)
        except StorageError as error:  # it goes back to the last bag that it published, and reads on from there
            self._publisher = None
            self._worker.health.report("learner", str(error))
            await asyncio.sleep(_FULL_DISK_SECONDS)

    async def _resume(self) -> None:
        """Start again from the last bag that was published. The delivery in hand is fetched again after the seek."""
        worker = self._worker
        epoch = self.inbox.epoch
        self._publisher = None
        self._progresses = {}
        self._requests = {}
        await self._solving.abandon()
        worker.metrics.learner_stands_by(worker.detectors)
        if not self.inbox.has_partitions:
            if self.inbox.has_joined:
                worker.health.report("learner", None)
            return

        await worker.backend.catch_up()
        ends, labelled_id = await self.inbox.extent()
        for name, detector in worker.detectors.items():
            shelf = worker.backend.shelf.copy()
            resume = partial(LearnerProgress, detector, worker.bags.last.get(name), shelf, ends, labelled_id)
            self._progresses[name] = await worker.compute("the learner", resume)
            self._requests[name] = BagRequests(self._progresses[name], detector)
        await self._seek(list(ends))

        publisher = Publisher(worker, self.inbox, self.outbox, epoch)
        for progress in self._progresses.values():
            if not progress.is_catching_up:
                await publisher.publish(progress)
        self._publisher = publisher
        worker.health.report("learner", None)

    async def _seek(self, partitions: Sequence[int]) -> None:
        progresses = self._progresses.values()
        oldest = await self.inbox.seek({own: min(progress.start(own) for progress in progresses) for own in partitions})
        losses = set()
        for progress in progresses:
            losses |= {Loss(self._topic, partition, offset, None) for partition, offset in progress.outdated.items()}
            for partition, start in progress.first_needed().items():
                if start < oldest.get(partition, 0):
                    losses.add(Loss(self._topic, partition, start, oldest[partition]))
        in_order = sorted(losses, key=lambda loss: (loss.partition, loss.start))
        await self._worker.events.report_losses(in_order, self.outbox)

    async def _advance(self, delivery: Delivery, publisher: Publisher) -> None:
        worker = self._worker
        progresses = self._progresses.values()
        await worker.events.report_losses(delivery.losses, self.outbox)
        waiting = len(delivery.messages) + self.inbox.lag(self._topic)
        for progress in progresses:
            progress.learner.is_far_behind |= waiting > _FAR_BEHIND
            for loss in delivery.losses:
                if loss.end is None:
                    progress.start_over(loss.partition, self.inbox.topic_id(loss.topic))
            progress.note_use(self.usage)
            if not progress.is_catching_up:  # first, so that no record is learned while its erasure waits
                await self._serve_requests(progress, publisher)
        if delivery.messages:
            await self._learn_from(delivery.messages)

        positions = {message.partition: message.offset + 1 for message in delivery.messages}
        positions |= await self.inbox.positions()
        idle = await self.inbox.is_idle()
        has_caught_up = idle or self.inbox.lag(self._topic) < _CAUGHT_UP
        publisher.check_epoch()
        for progress in progresses:
            progress.learner.is_far_behind &= not has_caught_up
            progress.reach(positions)
            progress.renew_view(has_caught_up)
        caught_up = [progress for progress in progresses if not progress.is_catching_up]
        await self._take_turns(caught_up, publisher, idle)
        while await self._solving.has_waited_for([progress.learner for progress in caught_up]):
            publisher.check_epoch()
            await self._take_turns(caught_up, publisher, idle=False)
        for progress in caught_up if delivery.messages else ():
            if not publisher.has_news(progress):  # else the figures follow with the bag
                worker.metrics.learner(progress.learner)

    async def _take_turns(self, progresses: Sequence[LearnerProgress], publisher: Publisher, idle: bool) -> None:
        for progress in progresses:
            await self._worker.compute("the learner", partial(progress.learner.tick, time.time(), idle))
        await self._solving.take_turn([progress.learner for progress in progresses])
        for progress in progresses:
            if publisher.is_due(progress):
                await publisher.publish(progress)

    async def _learn_from(self, messages: Sequence[Incoming]) -> None:
        """Each slice is scored while the one before it is taken, which uses a second core."""
        progresses = self._progresses.values()
        needed = [message for message in messages if any(progress.needs(_origin(message)) for progress in progresses)]
        scored = await self._scored(needed[:_SLICE])
        for start in range(_SLICE, len(needed), _SLICE):
            scoring = asyncio.create_task(self._scored(needed[start : start + _SLICE]))
            try:
                await self._take(scored)
            finally:
                scored = await scoring
        await self._take(scored)

    async def _scored(self, messages: Sequence[Incoming]) -> _Scored:
        worker = self._worker
        read = await self._intake.read(messages)
        score = partial(evidence_for, read.records, worker.detectors, worker.config.routing.default_profile)
        return _Scored(read, *await worker.compute("the learner's scoring", score))

    async def _take(self, scored: _Scored) -> None:
        worker = self._worker
        (records, sources), runs, failures = scored
        new = [place for place in failures if not self._was_read_before(records[place], sources[place])]
        await self.outbox.deliver([dead_letter(sources[place], failures[place], worker.config) for place in new])
        for _ in new:
            worker.metrics.dead_letter(self._topic)
        worker.traffic.refusals.of_records(len(new), self._topic)
        for name, places, evidence, unplaced in runs:
            own_records = [cast(Record, records[place]) for place in places]
            labels = list(map(_placed, unplaced, own_records, (sources[place] for place in places)))
            taken = await worker.compute("the learner", partial(self._progresses[name].take, evidence, labels))
            worker.metrics.labelled(name, taken.new)
            worker.traffic.recent[name].note_outputs(sum(label.watermarked for label in taken.new))
            worker.metrics.skipped(self._topic, "repeat", taken.repeats)
            self._tell_of_gaps(taken.new)
            if self._progresses[name].learner.log_watch.wants_sample:
                await self._look_for_other_marks(name, labels, own_records)

    async def _look_for_other_marks(self, name: str, labels: Sequence[Label], records: Sequence[Record]) -> None:
        worker = self._worker
        documents = {label: record.document for label, record in zip(labels, records, strict=True)}
        others = {other: detector.scorer for other, detector in worker.detectors.items() if other != name}
        watch = self._progresses[name].learner.log_watch
        await worker.compute("the learner", partial(watch.look_for_other_marks, documents, others))

    def _tell_of_gaps(self, labels: Sequence[Label]) -> None:
        for gap in {label.gap for label in labels if label.gap} - self._gaps_told:
            self._gaps_told.add(gap)
            log.warning("some prompts are incomplete, so no signature helps to flag their outputs: %s", GAPS[gap])

    def _was_read_before(self, record: Record | Failure, message: Incoming) -> bool:
        """By the learner of its profile, or by any if that cannot be told. Then it has had its dead letter."""
        own = self._progresses.get(record.profile or "") if isinstance(record, Record) else None
        return any(progress.has_seen(_origin(message)) for progress in ([own] if own else self._progresses.values()))

    async def _serve_requests(self, progress: LearnerProgress, publisher: Publisher) -> None:
        worker = self._worker
        requests = self._requests[progress.learner.name]
        if not requests.any_on(worker.backend.shelf):
            return
        await worker.backend.catch_up()
        shelf = worker.backend.shelf.copy()
        ends = await self.inbox.end_offsets()  # asked after the requests were read, so past all that came before them
        publisher.check_epoch()
        replies = await worker.compute("the learner", partial(requests.serve, shelf, ends))
        if replies.messages:
            await publisher.publish(progress)
            await self.outbox.shelve(replies)
            await worker.backend.catch_up()
