"""Writing to Kafka: `deliver` returns only when the broker has confirmed every record."""

import asyncio
from collections.abc import Sequence
from itertools import islice
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import MessageSizeTooLargeError

from stream.backend.bag_records import Change
from stream.backend.messages import LARGEST_WRITE, Outgoing
from stream.config.settings import KafkaSettings
from stream.health import Health
from stream.kafka.connection import cause, client_options
from stream.kafka.failures import CLIENT_ERRORS, RETRY_SECONDS, close_client, heed_outcome
from stream.kafka.feed import Feed
from stream.kafka.request_sizes import fitting

_SLOW_SECONDS = 3.0
_ATTEMPT_SECONDS = 30.0
_PARTS_AT_ONCE = 64  # so that a large bag is never all waiting to be sent


class KafkaOutbox:
    def __init__(self, name: str, settings: KafkaSettings, health: Health, feed: Feed) -> None:
        self._name, self._settings, self._health = f"{name} output", settings, health
        self._feed = feed
        self._producer: Any = None
        self._last_offset = -1

    async def shelve(self, change: Change) -> None:
        remaining = self._feed.bag_topic.messages_for(change)
        while some := list(islice(remaining, _PARTS_AT_ONCE)):
            await self.deliver([Outgoing("signatures", key, value) for key, value in some])
            self._feed.last_written = self._last_offset

    async def deliver(self, messages: Sequence[Outgoing], too_large: list[Outgoing] | None = None) -> None:
        pending, singly = list(messages), False
        slow = asyncio.get_running_loop().call_later(
            _SLOW_SECONDS, self._health.report, self._name, "the broker has not confirmed a write"
        )
        try:
            while pending:
                sizes = (len(message.key or b"") + len(message.value or b"") for message in pending)
                errors = await self._attempt(
                    pending[: 1 if singly else fitting(sizes, self._settings.max_request_bytes)]
                )
                tried, untried = pending[: len(errors)], pending[len(errors) :]
                failed = [(message, error) for message, error in zip(tried, errors, strict=True) if error]
                if too_large is not None and len(tried) == 1 and isinstance(errors[0], MessageSizeTooLargeError):
                    too_large.append(failed.pop()[0])
                pending = [message for message, _ in failed] + untried
                if failed:
                    slow.cancel()
                    message, error = failed[0]
                    topic = self._settings.topic(message.kind)
                    self._health.report(self._name, f"cannot write to {topic}: {cause(error)}")
                    # The topic's size limit applies to batches, so records that fail together may pass alone.
                    singly = singly or any(isinstance(error, MessageSizeTooLargeError) for _, error in failed)
                    await self.close()
                    await asyncio.sleep(RETRY_SECONDS)
        finally:
            slow.cancel()
        self._health.report(self._name, None)

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            await close_client(producer)

    async def _attempt(self, messages: Sequence[Outgoing]) -> list[BaseException | None]:
        confirmations = []
        try:
            async with asyncio.timeout(_ATTEMPT_SECONDS):
                if self._producer is None:
                    self._producer = AIOKafkaProducer(
                        **client_options(self._settings),
                        acks="all",
                        max_batch_size=200_000,
                        max_request_size=LARGEST_WRITE,
                        request_timeout_ms=10_000,
                    )
                    await self._producer.start()
                for kind, key, value, _ in messages:
                    partition = 0 if kind == "signatures" else None
                    confirmations.append(await self._producer.send(self._settings.topic(kind), value, key, partition))
                for confirmation in confirmations:
                    if not confirmation.done():
                        await asyncio.wait([confirmation])
        except CLIENT_ERRORS as error:
            for confirmation in confirmations:
                confirmation.add_done_callback(heed_outcome)
            return [error] * len(messages)
        if not confirmations[-1].exception():
            self._last_offset = confirmations[-1].result().offset
        return [confirmation.exception() for confirmation in confirmations]
