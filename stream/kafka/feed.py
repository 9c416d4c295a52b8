"""Following the signatures topic. Every worker reads all of it, outside any consumer group."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream.config.settings import KafkaSettings
from stream.health import Health
from stream.kafka.bag_topic import BagTopic
from stream.kafka.connection import cause, client_options
from stream.kafka.outbox import CLIENT_ERRORS, RETRY_SECONDS, close_client

_PROBE_SECONDS = 1.0
_ANSWER_SECONDS = 5.0


class Feed:
    """Asking for the topic's end once a second also tells whether the broker is there."""

    def __init__(self, profiles: Iterable[str], settings: KafkaSettings, health: Health) -> None:
        self.bag_topic = BagTopic(profiles)
        self._settings, self._health = settings, health
        self._partition = TopicPartition(settings.topic("signatures"), 0)
        self._position = 0
        self._waiting: list[asyncio.Future[None]] = []

    async def catch_up(self, past: int | None = None) -> None:
        """Returns when `bag_topic` holds all that was written before the call, or at least up to the offset `past`."""
        if past is not None and self._position > past:
            return
        self._waiting.append(done := asyncio.get_running_loop().create_future())
        await done

    async def follow(self, on_change: Callable[[], Awaitable[None]]) -> None:
        while True:
            consumer = AIOKafkaConsumer(
                **client_options(self._settings), enable_auto_commit=False, auto_offset_reset="earliest",
                fetch_max_wait_ms=100,  # the question for the end waits behind a fetch
            )  # fmt: skip
            try:
                async with asyncio.timeout(2 * _ANSWER_SECONDS):
                    await consumer.start()
                consumer.assign([self._partition])
                consumer.seek(self._partition, self._position)
                await self._read(consumer, on_change)
            except CLIENT_ERRORS as error:
                self._health.report("broker", f"cannot read {self._partition.topic}: {cause(error)}")
            finally:
                await close_client(consumer)
            await asyncio.sleep(RETRY_SECONDS)

    async def _read(self, consumer: AIOKafkaConsumer, on_change: Callable[[], Awaitable[None]]) -> None:
        probed_at = 0.0
        while True:
            arrived = await self._fetch(consumer, 50)
            if not (arrived or self._waiting or time.monotonic() - probed_at > _PROBE_SECONDS):
                continue
            served = len(self._waiting)
            async with asyncio.timeout(_ANSWER_SECONDS):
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
