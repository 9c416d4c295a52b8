"""Messages to sigstream's records, and failures to dead letters."""

import time
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import msgspec

from sigcore import Document
from stream.config import Config
from stream.records.framing import Headers
from stream.records.lookup import without_values
from stream.records.payloads import Payloads
from stream.records.reader import Item, Reader
from stream.records.record import Failure, Id, Record

LARGEST_WRITE = 16 << 20  # bytes
_MAX_KEY_BYTES = 1024


class Incoming(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers


class Outgoing(NamedTuple):
    kind: str  # the topic's name without its prefix, such as "events"
    key: bytes | None
    value: bytes | None
    profile: str = ""  # of a labelled record


class DeadLetter(msgspec.Struct):
    id: Id
    error: str
    topic: str
    partition: int
    offset: int
    value: str | None
    truncated: bool


def logged_at(message: Incoming) -> float:
    return message.timestamp / 1000 if message.timestamp > 0 else time.time()


def _fallback_id(message: Incoming) -> str:
    if not message.key or len(message.key) > _MAX_KEY_BYTES:
        return f"{message.topic}-{message.partition}-{message.offset}"
    return message.key.decode(errors="backslashreplace")


def read_message(message: Incoming, reader: Reader, payloads: Payloads) -> Sequence[Item]:
    """Raises RegistryError if the message has to wait."""
    fallback_id, value = _fallback_id(message), message.value
    try:
        if value is None:
            raise ValueError("a tombstone: the record has no value")
        given = payloads.parse(value, message.headers, message.topic)
        if payloads.as_text and isinstance(given, str):
            return (Record(fallback_id, None, Document(text=given), None),)
        return reader.read(given, fallback_id)
    except UnicodeError:
        return (Failure(fallback_id, "the text is not UTF-8"),)
    except ValueError as error:
        return (Failure(fallback_id, str(error)),)


def dead_letter(message: Incoming, failure: Failure, config: Config) -> Outgoing:
    most = config.limits.dead_letter_bytes
    quoted = message.value[:most].decode(errors="backslashreplace") if most and message.value is not None else None
    truncated = len(message.value or b"") > most
    error = failure.error if most else without_values(failure.error)
    letter = DeadLetter(failure.id, error, message.topic, message.partition, message.offset, quoted, truncated)
    return Outgoing("dead-letter", str(failure.id).encode(), msgspec.json.encode(letter))
