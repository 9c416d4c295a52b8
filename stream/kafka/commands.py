"""Kafka as a command's backend."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import chain, islice, repeat
from typing import Any

from stream.backend.bag_records import PART_BYTES, Change
from stream.config import Config
from stream.kafka.bag_topic import BagTopic
from stream.kafka.clients import TopicReader, producer, reader
from stream.kafka.request_sizes import fitting
from stream.kafka.sending import send_records
from stream.kafka.topics import create_topics
from stream.records.record import Failure, Record

_KEY_BYTES = 300
_TOPIC_SECONDS = 120  # for a topic that a service is about to create


class KafkaConnection(ExitStack):
    def __init__(self, config: Config, profiles: Collection[str] = (), any_profile: bool = False) -> None:
        """Only the bags of `profiles` are read, unless `any_profile` is set."""
        super().__init__()
        self._config = config
        self._bag_topic = BagTopic(profiles, any_profile)
        self._created: set[str] = set()

    @cached_property
    def _signatures(self) -> TopicReader:
        return self.enter_context(reader(self._config, "signatures"))

    @cached_property
    def _producer(self) -> Any:
        return self.enter_context(producer(self._config))

    def shelf(self) -> BagTopic:
        for messages in self._signatures.to_end():
            for message in messages:
                self._bag_topic.apply(message.key, message.value)
            self._bag_topic.blobs.settle()
        return self._bag_topic

    def shelve(self, changes: Iterable[Change]) -> None:
        kafka = self._config.kafka
        topic = kafka.topic("signatures")
        remaining = chain.from_iterable(map(self._bag_topic.messages_for, changes))
        at_once = fitting(repeat(PART_BYTES + _KEY_BYTES), kafka.max_request_bytes)
        while some := list(islice(remaining, at_once)):
            for confirmation in [self._producer.send(topic, value, key, partition=0) for key, value in some]:
                confirmation.get()

    def send_labelled(self, records: Sequence[Record | Failure]) -> list[Failure]:
        return self._send(self._config.kafka.topic("labelled"), records, as_text=False)

    def send_documents(self, records: Sequence[Record | Failure]) -> list[Failure]:
        kafka = self._config.kafka
        return self._send(kafka.documents[0], records, as_text=kafka.input_format == "text")

    def _send(self, topic: str, records: Sequence[Record | Failure], as_text: bool) -> list[Failure]:
        if topic not in self._created:
            create_topics(self._config, only=topic)
            self._created.add(topic)
        return send_records(self._producer, self._config.kafka, topic, records, as_text)

    def follow(self, kind: str, from_start: bool, idle: float | None) -> Iterator[list[bytes]]:
        source = self.enter_context(reader(self._config, kind, from_start, _TOPIC_SECONDS if idle is None else idle))
        return ([message.value for message in messages if message.value] for messages in source.follow(idle))

    def call_learner(self) -> None:
        """A learner runs elsewhere."""

    def wait_for_first_bags(self) -> None:
        """A learner runs elsewhere."""

    def wait_until_learned(self) -> None:
        """What the learner has not read stays in the labelled topic, which a command may not be allowed to read."""

    def waiting(self) -> dict[str, int]:
        return {}

    def erase_quotations(self, ids: Collection[str]) -> None:
        """Only retention deletes a dead letter."""
