"""Kafka as a command's backend."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from itertools import chain, islice, repeat
from typing import Any

from stream.backend.bag_records import PART_BYTES, Change
from stream.backend.waiting import wait_while_shrinking
from stream.config import Config
from stream.kafka.bag_topic import BagTopic
from stream.kafka.clients import TopicReader, producer, reader, topic_reader
from stream.kafka.connection import BrokerError, broker_errors
from stream.kafka.request_sizes import fitting
from stream.kafka.sending import send_records
from stream.kafka.topics import (
    RELAY_GROUP,
    admin_client,
    archive_groups,
    committed_offsets,
    create_topics,
    end_offsets,
    setting_of,
)
from stream.records.record import Failure, Record
from stream.status.reports import LATEST_REPORTS

_FOR_GOOD_HOURS = 1_000_000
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

    def reports(self) -> list[bytes]:
        with reader(self._config, "status") as source:
            return [message.value for message in source.latest(LATEST_REPORTS) if message.value]

    def call_learner(self) -> None:
        """A learner runs elsewhere."""

    def wait_for_first_bags(self) -> None:
        """A learner runs elsewhere."""

    def wait_until_learned(self) -> None:
        """What the learner has not read stays in the labelled topic, which a command may not be allowed to read."""

    def waiting(self) -> dict[str, int]:
        return {}

    def wait_until_archived(self) -> None:
        kafka = self._config.kafka
        relay = {RELAY_GROUP: kafka.outputs} if kafka.outputs else {}  # first, as it adds to the labelled topic
        with broker_errors(kafka), admin_client(self._config) as admin:
            for name, topics in (relay | archive_groups(kafka)).items():
                ends = {own: end for topic in topics for own, end in self._ends_of(topic, admin).items()}
                stalled = f"records wait in {topics[0]}, and nothing is getting on with them: is a learner running?"
                wait_while_shrinking(partial(_uncommitted, admin, kafka.topic(name), ends), stalled)

    def _ends_of(self, topic: str, admin: Any) -> dict[Any, int]:
        try:
            with topic_reader(self._config, topic, from_start=False) as source:
                return source.exact_ends()
        except BrokerError:  # an operator need not be allowed to read texts, and a broker with ACLs needs no fetch
            return end_offsets(admin, [topic])

    def erase_quotations(self, ids: Collection[str], user: str | None) -> None:
        """Only retention deletes a dead letter."""

    def scrub(self) -> list[str]:
        kafka = self._config.kafka
        keeps_documents = self._config.has_archive and self._config.archive_table.get("documents")
        with_texts = [kafka.topic("labelled"), *kafka.outputs, kafka.topic("dead-letter"), *kafka.documents]
        with_texts += [kafka.topic("checks")] if keeps_documents else []
        with broker_errors(kafka), admin_client(self._config) as admin:
            kept = [f"{topic} {_kept_for(admin, topic, 'retention.ms')}" for topic in dict.fromkeys(with_texts)]
            compacted = _kept_for(admin, kafka.topic("signatures"), "max.compaction.lag.ms")
        return [
            f"Kafka cannot erase single records. Each stays in its topic, from when it was written: {'; '.join(kept)}",
            f"what was learned from them stays in {kafka.topic('signatures')} until it is compacted, {compacted}",
        ]


def _uncommitted(admin: Any, group: str, ends: Mapping[Any, int]) -> int:
    committed = committed_offsets(admin, group)
    return sum(max(end - committed.get(own, 0), 0) for own, end in ends.items())


def _kept_for(admin: Any, topic: str, setting: str) -> str:
    value = setting_of(admin, topic, setting)
    if value is None or not value.lstrip("-").isdecimal():
        return f"for its {setting}"
    hours = int(value) / 3_600_000
    if not 0 <= hours < _FOR_GOOD_HOURS:
        return f"with no limit in {setting}"
    return f"for {hours / 24:.3g} days" if hours > 48 else f"for {hours:.3g} hours"
