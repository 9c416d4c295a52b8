"""The archivist copies outputs, checks and events from the backend into the archive. Each waits there until it has."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import msgspec

from sigcore import Bag
from stream.archive import journal, verdicts
from stream.archive.checks import Outline, checks_in
from stream.archive.database import Archive
from stream.backend.interface import Delivery, DeposedError, Inbox, Job
from stream.backend.messages import Incoming, logged_at
from stream.health import Health
from stream.records.record import Record
from stream.records.routing import profile_of
from stream.service.archiving.duties import Duties
from stream.service.archiving.insisting import Insisting
from stream.service.archiving.late_logs import LateLogs
from stream.service.archiving.mirror import Labelled, Mirror
from stream.service.intake import Intake
from stream.service.worker import Worker

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_LEARNER_SECONDS = 10.0  # that a delivery waits for the learner, before it is fetched again
_LAST_CHECKS_SECONDS = 1.5


class Archivist:
    def __init__(self, worker: Worker, archive: Archive, has_duties: bool = True) -> None:
        self._worker = worker
        self._archive = archive
        self._has_duties = has_duties
        self._topic = worker.config.kafka.topic
        health = Health()  # of its own: a worker that cannot archive is still ready
        self._labelled_inbox, others = worker.backend.archive_inboxes(health)
        self._inboxes = [self._labelled_inbox, *others]
        (self._checks_inbox,) = (inbox for inbox in self._inboxes if self._topic("checks") in inbox.topics)
        self._outbox = worker.backend.outbox("archivist", health)
        self._insist = Insisting(worker.metrics)
        self._intake = Intake("archivist", worker, labelled=True, counts_skipped=False)
        self._late_logs = LateLogs(archive, worker.detectors, worker.config.routing.default_profile)
        self._mirror: Mirror | None = None
        self._mirror_epoch = 0
        for inbox in self._inboxes:
            worker.metrics.archive_lag(inbox)

    @property
    def outage(self) -> str | None:
        """Why it cannot use the archive. For any thread."""
        return self._insist.problem

    def jobs(self) -> dict[str, Job]:
        jobs: dict[str, Job] = {
            f"the archiving of {own.topics[0]}": partial(self._follow, own) for own in self._inboxes
        }
        if self._has_duties:
            duties = Duties(self._worker, self._archive, self._insist, self._checks_inbox, self._outbox)
            jobs |= {"the archive's errands": duties.run_errands, "the archive's expiry": duties.tidy}
            if self._archive.settings.documents:
                jobs["the judging of recent documents"] = partial(duties.judge_again, self._late_logs)
        return jobs

    async def take_last_checks(self) -> None:
        """Before its jobs are cancelled. Those that it misses wait for the next start."""
        deadline = time.monotonic() + _LAST_CHECKS_SECONDS
        while self._checks_inbox.lag(self._topic("checks")) > 0 and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)

    async def close(self) -> None:
        self._insist.close()
        await asyncio.gather(self._outbox.close(), *(inbox.stop() for inbox in self._inboxes))

    async def _follow(self, inbox: Inbox) -> None:
        async def take(delivery: Delivery) -> None:
            for loss in delivery.losses:
                self._worker.events.announce(loss.event(reader="the archive"))
            if inbox is self._labelled_inbox:
                await self._take_labelled(delivery)
            elif delivery.messages:
                await self._insist(partial(self._store, delivery.messages))
            delivery.confirmed.set()

        await self._worker.bags.known.wait()
        await inbox.pump(take)

    def _store(self, messages: Sequence[Incoming]) -> None:
        batches = []
        events = []
        for message in messages:
            try:
                if message.topic == self._topic("checks"):
                    batches.append(checks_in(message.value or b""))
                else:
                    events.append(journal.checked_event(message.value or b""))
            except (msgspec.MsgspecError, UnicodeError):
                log.warning("offset %d of %s is damaged, and is not archived", message.offset, message.topic)
        with self._archive.writing() as sql:
            kept = verdicts.store(sql, batches, self._may_keep)
            journal.store_events(sql, events)
        self._late_logs.note_kept(kept)

    def _may_keep(self, verdict: Outline) -> bool:
        """Whether its document may still be kept, after the time that it has waited."""
        published = self._worker.bags.last.get(verdict.profile)
        is_erased = published and any(published.bag.erasures.bars(own.id, verdict.time) for own in verdict.sources)
        return self._archive.settings.documents and not is_erased

    async def _take_labelled(self, delivery: Delivery) -> None:
        worker = self._worker
        if not (self._labelled_inbox.has_partitions or delivery.messages):
            return
        if self._mirror is None or self._mirror_epoch != delivery.epoch:
            await worker.backend.catch_up()
            self._mirror = Mirror(self._archive, worker.config.profile_tables)
            self._mirror_epoch = delivery.epoch
        mirror = self._mirror
        labelled = await self._once_learned(delivery.messages)
        if labelled or mirror.is_due(self._bags()):
            await self._insist(partial(self._mirror_bags, mirror, labelled))
            await self._read_again_for_new_bags(mirror)

    async def _read_again_for_new_bags(self, mirror: Mirror) -> None:
        bags = self._bags()
        if await self._insist(partial(mirror.has_new_bag, bags)):
            with suppress(DeposedError):
                await self._labelled_inbox.seek({})
                if await self._labelled_inbox.commit():
                    await self._insist(partial(mirror.note_read_for, bags))

    def _bags(self) -> dict[str, Bag]:
        return {name: published.bag for name, published in self._worker.bags.last.copy().items()}

    def _mirror_bags(self, mirror: Mirror, labelled: Sequence[Labelled]) -> None:
        bags = self._bags()
        if labelled:
            mirror.add(labelled, bags)
        if mirror.is_due(bags):
            mirror.follow(bags)

    async def _once_learned(self, messages: Sequence[Incoming]) -> list[Labelled]:
        """The outputs, and the natural texts that have a user. Only its bag can tell whether one was taken."""
        worker = self._worker
        labelled = []
        last: dict[tuple[str, int], Incoming] = {}  # by profile and partition
        records, origins = await self._intake.read(messages)
        for record, message in zip(records, origins, strict=True):
            if isinstance(record, Record) and (record.watermarked or record.user is not None):
                profile = profile_of(record, worker.detectors, worker.config.routing.default_profile)
                if isinstance(profile, str):
                    labelled.append(Labelled(record, profile, logged_at(message)))
                    last[profile, message.partition] = message
        deadline = time.monotonic() + _LEARNER_SECONDS
        while not all(self._has_passed(profile, message) for (profile, _), message in last.items()):
            if time.monotonic() > deadline and await self._put_back(messages):
                return []
            await asyncio.sleep(_POLL_SECONDS)
        return labelled

    def _has_passed(self, profile: str, message: Incoming) -> bool:
        if (published := self._worker.bags.last.get(profile)) is None:
            return False
        bookmark = published.bookmark
        topic_id = self._labelled_inbox.topic_id(message.topic)
        is_of_another_topic = topic_id and bookmark.labelled_id and topic_id != bookmark.labelled_id
        return not is_of_another_topic and message.offset < bookmark.through.get(message.partition, 0)

    async def _put_back(self, messages: Sequence[Incoming]) -> bool:
        """Only between two deliveries can an inbox notice that its topic was made again."""
        firsts = {message.partition: message.offset for message in reversed(messages)}
        try:
            await self._labelled_inbox.seek(await self._labelled_inbox.positions() | firsts)
        except DeposedError:
            return False
        return True
