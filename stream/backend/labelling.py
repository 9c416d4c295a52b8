"""Passing records on to the learner."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from stream.backend.interface import Outbox
from stream.backend.messages import LARGEST_WRITE, Outgoing
from stream.config import Config
from stream.records.record import Failure, Id, Record, encode_record
from stream.records.routing import profile_of


class Prepared(NamedTuple):
    id: Id
    message: Outgoing


def _key_of(value: bytes) -> bytes:
    """The learner is upgraded last, and one of an earlier release tells a retry only by this key."""
    return b"once:" + hashlib.blake2b(value, digest_size=16).hexdigest().encode()


def prepare(records: Sequence[Record | Failure], config: Config) -> list[Prepared | Failure]:
    """This is the work, which need not run on an event loop."""
    return [record if isinstance(record, Failure) else _prepared(record, config) for record in records]


def _prepared(record: Record, config: Config) -> Prepared | Failure:
    profile = profile_of(record, config.profile_tables, config.routing.default_profile)
    if isinstance(profile, Failure):
        return profile
    # In a folder it waits for that profile's bag, whatever becomes of the routing. A topic's records are read again
    # by any profile that takes this one's place.
    value = encode_record(msgspec.structs.replace(record, profile=profile) if config.local.folder else record)
    most = min(config.limits.max_record_bytes, LARGEST_WRITE - 1024)
    if (size := len(value)) > most:
        return Failure(record.id, f"with its prompt the record has {size} bytes, more than {most}")
    return Prepared(record.id, Outgoing("labelled", _key_of(value), value, profile))


async def deliver(prepared: Sequence[Prepared | Failure], outbox: Outbox) -> dict[int, Failure]:
    """Returns, once the rest are safe, those that could not be sent by their places."""
    too_large: list[Outgoing] = []
    await outbox.deliver([own.message for own in prepared if isinstance(own, Prepared)], too_large)
    failures = {}
    for place, own in enumerate(prepared):
        if isinstance(own, Failure):
            failures[place] = own
        elif own.message in too_large:
            failures[place] = Failure(own.id, "the record is larger than max.message.bytes of the labelled topic")
    return failures
