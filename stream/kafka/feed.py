"""Following the signatures topic. Every worker reads all of it, outside any consumer group."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream.config.settings import KafkaSettings
from stream.health import Health
from stream.kafka.bag_topic import BagTopic
from stream.kafka.connection import cause, client_options
from stream.kafka.outbox import CLIENT_ERRORS, RETRY_SECONDS, close_client
from stream.kafka.topic_watch import TopicWatch

log = logging.getLogger(__name__)

_PROBE_SECONDS = 1.0
_ANSWER_SECONDS = 5.0


class _ReplacedError(Exception):
    """The topic no longer holds what was read from it."""


class Feed:
    """Asking for the topic's end once a second also tells whether the broker is there."""

    def __init__(
        self, profiles: Iterable[str], settings: KafkaSettings, health: Health, topic_watch: TopicWatch
    ) -> None:
        self.bag_topic = BagTopic(profiles)
        self._settings, self._health = settings, health
        self._partition = TopicPartition(settings.topic("signatures"), 0)
        self._position, self._topic_watch = 0, topic_watch
        self._identity: tuple[str | None, int] | None = None
        self.restarts = 0  # times that the topic has lost what it held
        self._waiting: list[asyncio.Future[None]] = []

    async def catch_up(self, past: int | None = None) -> None:
        """Returns when `bag_topic` holds all that was written before the call, or at least up to the offset `past`."""
        if past is not None and self._position > past:
            return
        self._waiting.append(done := asyncio.get_running_loop().create_future())
        await done

    async def follow(self, on_change: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                async with self._connected() as consumer:
                    await self._read(consumer, on_change)
            except (OffsetOutOfRangeError, _ReplacedError):
                self._start_over()
                continue
            except CLIENT_ERRORS as error:
                self._health.report("broker", f"cannot read {self._partition.topic}: {cause(error)}")
            await asyncio.sleep(RETRY_SECONDS)

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[AIOKafkaConsumer]:
        consumer = AIOKafkaConsumer(
            **client_options(self._settings), enable_auto_commit=False, auto_offset_reset="none",
            fetch_max_wait_ms=100,  # the question for the end waits behind a fetch
        )  # fmt: skip
        try:
            async with asyncio.timeout(2 * _ANSWER_SECONDS):
                await consumer.start()
                consumer.assign([self._partition])
                await self._check_identity(consumer)
            consumer.seek(self._partition, self._position)
            yield consumer
        finally:
            await close_client(consumer)

    async def _check_identity(self, consumer: AIOKafkaConsumer) -> None:
        """What has been read stands only while the topic is the same one, and retention has taken nothing from it."""
        oldest = (await consumer.beginning_offsets([self._partition]))[self._partition]
        identity = self._topic_watch.ids.get(self._partition.topic), oldest
        if self._identity not in (None, identity):
            raise _ReplacedError
        self._identity, self._position = identity, max(self._position, oldest)

    def _start_over(self) -> None:
        log.warning("%s was made again, or has lost records: reading it from its start", self._partition.topic)
        self.bag_topic, self._position, self._identity = self.bag_topic.emptied(), 0, None
        self.restarts += 1

    async def _read(self, consumer: AIOKafkaConsumer, on_change: Callable[[], Awaitable[None]]) -> None:
        probed_at = identified_at = 0.0
        while True:
            arrived = await self._fetch(consumer, 50)
            if not (arrived or self._waiting or time.monotonic() - probed_at > _PROBE_SECONDS):
                continue
            served = len(self._waiting)
            async with asyncio.timeout(_ANSWER_SECONDS):
                if time.monotonic() - identified_at > 2 * _PROBE_SECONDS:
                    await self._check_identity(consumer)
                    identified_at = time.monotonic()
                end = (await consumer.end_offsets([self._partition]))[self._partition]
            while self._position < end:
                async with asyncio.timeout(_ANSWER_SECONDS):
                    while not await self._fetch(consumer, 200):
                        pass
            await on_change()
            self._health.report("broker", None)
            probed_at = time.monotonic()
            for done in self._waiting[:served]:
                if not done.done():
                    done.set_result(None)
            del self._waiting[:served]

    async def _fetch(self, consumer: AIOKafkaConsumer, milliseconds: int) -> bool:
        for message in (await consumer.getmany(timeout_ms=milliseconds)).get(self._partition, ()):
            self.bag_topic.apply(message.key, message.value)
        async with asyncio.timeout(_ANSWER_SECONDS):
            before, self._position = self._position, await consumer.position(self._partition)
        return self._position != before
