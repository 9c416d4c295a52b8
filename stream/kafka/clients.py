"""Blocking clients for the commands, on kafka-python."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any

from aiokafka.record.util import calc_crc32c
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.record import default_records

from stream.backend.messages import Incoming
from stream.config import Config
from stream.kafka.connection import BrokerError, broker_errors, client_options

_BOOTSTRAP_MS = 10_000
_BATCH_BYTES = 120_000  # under the 128 KiB that the signatures topic has to take

# kafka-python checks batches in pure Python, at a few MB a second, unless an LGPL package is installed.
default_records.calc_crc32c = calc_crc32c


@contextmanager
def producer(config: Config) -> Iterator[Any]:
    with broker_errors(config.kafka):
        client = KafkaProducer(
            **client_options(config.kafka, blocking=True),
            acks="all",
            enable_idempotence=False,  # one refused record would put every later one out of sequence
            max_in_flight_requests_per_connection=1,
            linger_ms=5,
            batch_size=_BATCH_BYTES,
            max_request_size=config.limits.max_record_bytes + 2**20,
            bootstrap_timeout_ms=_BOOTSTRAP_MS,
        )
        try:
            yield client
        finally:
            client.close(timeout=5)


class TopicReader:
    """All partitions of one topic, outside any consumer group."""

    def __init__(self, client: Any, topic: str, from_start: bool, patience: float) -> None:
        deadline = time.monotonic() + patience
        while topic not in client.topics() or not (numbers := client.partitions_for_topic(topic)):
            if time.monotonic() >= deadline:
                raise BrokerError(f"the topic {topic} does not exist, or may not be read; `sigstream serve` creates it")
            time.sleep(0.5)
        self._client, self._partitions = client, [TopicPartition(topic, number) for number in numbers]
        client.assign(self._partitions)
        for partition, offset in (client.beginning_offsets if from_start else client.end_offsets)(
            self._partitions
        ).items():
            client.seek(partition, offset)

    def _poll(self) -> list[Incoming]:
        return [message for part in self._client.poll(timeout_ms=200).values() for message in part]

    def latest(self, count: int) -> list[Incoming]:
        """The last of each key, among so many of each partition. For a reader that is at the start."""
        for partition, end in self._client.end_offsets(self._partitions).items():
            self._client.seek(partition, max(end - count, self._client.position(partition)))
        return list({message.key: message for batch in self.to_end() for message in batch}.values())

    def to_end(self) -> Iterator[list[Incoming]]:
        """What was written before the call, in batches."""
        ends, progress = self._client.end_offsets(self._partitions), time.monotonic()
        while any(self._client.position(partition) < end for partition, end in ends.items()):
            if messages := self._poll():
                yield messages
                progress = time.monotonic()
            elif time.monotonic() - progress > 30:
                raise BrokerError(f"reading {self._partitions[0].topic} has stalled")

    def exact_ends(self) -> dict[Any, int]:
        """The embedded broker answers with the start of its last batch, and tells the true end only in a fetch."""
        ends = self._client.end_offsets(self._partitions)
        self._poll()
        return {own: max(end, self._client.highwater(own) or 0) for own, end in ends.items()}

    def follow(self, idle: float | None) -> Iterator[list[Incoming]]:
        """The backlog, and then what arrives until nothing has for `idle` seconds."""
        yield from self.to_end()
        last = time.monotonic()
        while idle is None or time.monotonic() - last < idle:
            if messages := self._poll():
                yield messages
                last = time.monotonic()


def reader(
    config: Config, kind: str, from_start: bool = True, patience: float = 0
) -> AbstractContextManager[TopicReader]:
    return topic_reader(config, config.kafka.topic(kind), from_start, patience)


@contextmanager
def topic_reader(config: Config, topic: str, from_start: bool = True, patience: float = 0) -> Iterator[TopicReader]:
    """Waits `patience` seconds for a topic that a service is about to create."""
    with broker_errors(config.kafka):
        client = KafkaConsumer(
            **client_options(config.kafka, blocking=True),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            allow_auto_create_topics=False,
            max_poll_records=5000,
            bootstrap_timeout_ms=_BOOTSTRAP_MS,
        )
        with closing(client):
            yield TopicReader(client, topic, from_start, patience)
