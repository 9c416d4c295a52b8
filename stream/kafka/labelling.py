"""Passing records on to the learner."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from stream.config import Config
from stream.kafka.messages import Outgoing
from stream.kafka.outbox import LARGEST_REQUEST, Outbox
from stream.records.record import Failure, Id, Record, encode_record
from stream.records.routing import profile_of


class Prepared(NamedTuple):
    id: Id
    message: Outgoing


def _key_of(value: bytes) -> bytes:
    """The learner is upgraded last, and one of an earlier release tells a retry only by this key."""
    return b"once:" + hashlib.blake2b(value, digest_size=16).hexdigest().encode()


class Labelling:
    def __init__(self, config: Config, outbox: Outbox) -> None:
        self._config = config
        self._outbox = outbox
        self._most_bytes = min(config.limits.max_record_bytes, LARGEST_REQUEST - 1024)

    def prepared(self, records: Sequence[Record | Failure]) -> list[Prepared | Failure]:
        """This is the work, which need not run on an event loop."""
        return [record if isinstance(record, Failure) else self._prepared(record) for record in records]

    def _prepared(self, record: Record) -> Prepared | Failure:
        config = self._config
        profile = profile_of(record, config.profile_tables, config.routing.default_profile)
        if isinstance(profile, Failure):
            return profile
        value = encode_record(record)
        if (size := len(value)) > self._most_bytes:
            return Failure(record.id, f"with its prompt the record has {size} bytes, more than {self._most_bytes}")
        return Prepared(record.id, Outgoing(config.kafka.topic("labelled"), _key_of(value), value))

    async def deliver(self, prepared: Sequence[Prepared | Failure]) -> dict[int, Failure]:
        """Returns, once the broker has confirmed the rest, those that could not be sent by their places."""
        too_large: list[Outgoing] = []
        await self._outbox.deliver([own.message for own in prepared if isinstance(own, Prepared)], too_large)
        failures = {}
        for place, own in enumerate(prepared):
            if isinstance(own, Failure):
                failures[place] = own
            elif own.message in too_large:
                failures[place] = Failure(own.id, f"the record is larger than max.message.bytes of {own.message.topic}")
        return failures
