"""Following the signatures topic. Every worker reads all of it, outside any consumer group."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager
from functools import partial
from typing import cast

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from sigcore.errors import StorageError
from stream.backend.disks import BagDisks
from stream.backend.messages import Incoming
from stream.config.settings import KafkaSettings
from stream.health import Health
from stream.kafka import resuming
from stream.kafka.bag_topic import BagTopic
from stream.kafka.connection import cause, client_options
from stream.kafka.copies import FolderCopy, Identity, Saved
from stream.kafka.failures import CLIENT_ERRORS, RETRY_SECONDS, close_client
from stream.kafka.topic_watch import TopicWatch

log = logging.getLogger(__name__)

_PROBE_SECONDS = 1.0
_ANSWER_SECONDS = 5.0
_SAVE_SECONDS = 10.0  # during a long read
_FULL_DISK_SECONDS = 5.0


class _ReplacedError(Exception):
    """The topic no longer holds what was read from it."""


class Feed:
    """Asking for the topic's end once a second also tells whether the broker is there."""

    def __init__(
        self,
        profiles: Collection[str],
        settings: KafkaSettings,
        health: Health,
        topic_watch: TopicWatch,
        disks: BagDisks,
    ) -> None:
        self.bag_topic = BagTopic(profiles, disks=disks)
        self._profiles = profiles
        self._settings = settings
        self._health = health
        self._topic_watch = topic_watch
        self._folder = disks if isinstance(disks, FolderCopy) else None
        self._partition = TopicPartition(settings.topic("signatures"), 0)
        self._position = 0
        self._identity: Identity | None = None
        self._resuming_from: Saved | None = None  # until the topic has been read to its end
        self._saved_position: int | None = None
        self._saved_at = 0.0
        self.restarts = 0  # times that the topic has lost what it held
        self.bytes_read = 0
        self.last_written: int | None = None  # the offset, by this worker
        self._waiting: list[asyncio.Future[None]] = []

    async def catch_up(self, own_only: bool = False) -> None:
        if own_only and self.last_written is not None and self._position > self.last_written:
            return
        self._waiting.append(done := asyncio.get_running_loop().create_future())
        await done

    async def follow(self, on_change: Callable[[], Awaitable[None]]) -> None:
        if self._folder:
            self._resuming_from = await asyncio.to_thread(self._folder.load)
            await asyncio.to_thread(resuming.open_files, self._folder, self._resuming_from, self.bag_topic)
        while True:
            try:
                async with self._connected() as consumer:
                    await self._read(consumer, on_change)
            except (OffsetOutOfRangeError, _ReplacedError):
                log.warning("%s was made again, or has lost records: reading it from its start", self._partition.topic)
                self._start_over()
                self.restarts += 1
            except resuming.UnusableCopyError as error:
                log.warning("the copy of the bag is built again from %s, as %s", self._partition.topic, error)
                self._start_over()
            except StorageError as error:
                self._health.report("storage", str(error))
                await asyncio.sleep(_FULL_DISK_SECONDS)
            except CLIENT_ERRORS as error:
                self._health.report("broker", f"cannot read {self._partition.topic}: {cause(error)}")
                await asyncio.sleep(RETRY_SECONDS)

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[AIOKafkaConsumer]:
        consumer = AIOKafkaConsumer(
            **client_options(self._settings),
            enable_auto_commit=False,
            auto_offset_reset="none",
            fetch_max_wait_ms=100,  # the question for the end waits behind a fetch
        )
        try:
            async with asyncio.timeout(2 * _ANSWER_SECONDS):
                await consumer.start()
                consumer.assign([self._partition])
                identity = await self._checked_identity(consumer)
            if self._identity is None:
                await self._resume(consumer, identity)
            consumer.seek(self._partition, self._position)
            yield consumer
        finally:
            await close_client(consumer)

    async def _checked_identity(self, consumer: AIOKafkaConsumer) -> Identity:
        oldest = (await consumer.beginning_offsets([self._partition]))[self._partition]
        identity = Identity(self._topic_watch.ids.get(self._partition.topic), oldest)
        if self._identity and self._identity.topic_id is None:  # a broker may not tell a new topic's id at once
            self._identity = self._identity._replace(topic_id=identity.topic_id)
        if self._identity not in (None, identity):
            raise _ReplacedError
        return identity

    async def _end(self, consumer: AIOKafkaConsumer) -> int:
        async with asyncio.timeout(_ANSWER_SECONDS):
            return int((await consumer.end_offsets([self._partition]))[self._partition])

    async def _resume(self, consumer: AIOKafkaConsumer, identity: Identity) -> None:
        self._position = identity.oldest_offset
        if saved := self._resuming_from:
            end = await self._end(consumer)
            record_from = partial(self._record_from, consumer, end)
            await resuming.read_marks(saved, self.bag_topic, self._profiles, identity, end, record_from)
            self._position = saved.position
        self._identity = identity

    async def _record_from(self, consumer: AIOKafkaConsumer, end: int, offset: int) -> Incoming | None:
        consumer.seek(self._partition, offset)
        async with asyncio.timeout(_ANSWER_SECONDS):
            while await consumer.position(self._partition) < end:
                if found := (await consumer.getmany(timeout_ms=200, max_records=1)).get(self._partition):
                    return cast(Incoming, found[0])
        return None

    def _start_over(self) -> None:
        self.bag_topic = self.bag_topic.emptied()
        self._identity = None
        self._resuming_from = None
        self._saved_position = None
        self.last_written = None

    async def _read(self, consumer: AIOKafkaConsumer, on_change: Callable[[], Awaitable[None]]) -> None:
        probed_at = identified_at = 0.0
        await self._settle()  # what a full disk has held up
        while True:
            arrived = await self._fetch(consumer, 50)
            await self._settle()
            if not (arrived or self._waiting or time.monotonic() - probed_at > _PROBE_SECONDS):
                continue
            served = len(self._waiting)
            if time.monotonic() - identified_at > 2 * _PROBE_SECONDS:
                async with asyncio.timeout(_ANSWER_SECONDS):
                    await self._checked_identity(consumer)
                identified_at = time.monotonic()
            await self._read_until(consumer, await self._end(consumer))
            if self._resuming_from:
                await asyncio.to_thread(resuming.reconcile, self._resuming_from, self.bag_topic)
                await self._settle()
                self._resuming_from = None
            await self._save()
            await on_change()
            self._health.report("broker", None)
            self._health.report("storage", None)
            probed_at = time.monotonic()
            for done in self._waiting[:served]:
                if not done.done():
                    done.set_result(None)
            del self._waiting[:served]

    async def _read_until(self, consumer: AIOKafkaConsumer, end: int) -> None:
        while self._position < end:
            async with asyncio.timeout(_ANSWER_SECONDS):
                while not await self._fetch(consumer, 200):
                    pass
            await self._settle()
            if not self._resuming_from and time.monotonic() - self._saved_at > _SAVE_SECONDS:
                await self._save()

    async def _fetch(self, consumer: AIOKafkaConsumer, milliseconds: int) -> bool:
        for message in (await consumer.getmany(timeout_ms=milliseconds)).get(self._partition, ()):
            self.bag_topic.apply(message.key, message.value, message.offset)
            self.bytes_read += len(message.value or b"")
        async with asyncio.timeout(_ANSWER_SECONDS):
            before, self._position = self._position, await consumer.position(self._partition)
        return self._position != before

    async def _settle(self) -> None:
        if not self.bag_topic.blobs.is_settled:
            await asyncio.to_thread(self.bag_topic.blobs.settle)

    async def _save(self) -> None:
        """A failure holds nothing up: the next start only has more to read."""
        folder = self._folder
        identity = self._identity
        position = self._position
        if not (folder and identity) or position == self._saved_position:
            return
        try:
            await asyncio.to_thread(
                lambda: folder.save(resuming.snapshot(self.bag_topic, self._profiles, identity, position))
            )
            self._saved_position = position
            self._health.report("state", None)
        except StorageError as error:
            self._health.report("state", str(error))
        self._saved_at = time.monotonic()
