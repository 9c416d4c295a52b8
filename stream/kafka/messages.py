"""Kafka records to sigstream's records, and failures to dead letters."""

from typing import NamedTuple, Protocol

import msgspec

from sigcore import Document
from stream.config import Config
from stream.records.record import Failure, Id, Record, check_size, parse_json, to_record

_QUOTED_BYTES = 32_768
_MAX_KEY_BYTES = 1024


class Incoming(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None


class DeadLetter(msgspec.Struct):
    id: Id
    error: str
    topic: str
    partition: int
    offset: int
    value: str | None
    truncated: bool


def _fallback_id(message: Incoming) -> str:
    if not message.key or len(message.key) > _MAX_KEY_BYTES:
        return f"{message.topic}-{message.partition}-{message.offset}"
    return message.key.decode(errors="backslashreplace")


def read_message(message: Incoming, config: Config, labelled: bool) -> Record | Failure:
    fallback_id = _fallback_id(message)
    try:
        if message.value is None:
            raise ValueError("a tombstone: the record has no value")
        if labelled or config.kafka.input_format == "json":
            return to_record(parse_json(message.value, config.limits), fallback_id, labelled)
        check_size(len(message.value), config.limits)
        return Record(fallback_id, None, Document(text=message.value.decode("utf-8-sig")), None)
    except UnicodeError:
        return Failure(fallback_id, "the text is not UTF-8")
    except ValueError as error:
        return Failure(fallback_id, str(error))


def dead_letter(message: Incoming, failure: Failure, config: Config) -> Outgoing:
    quoted = None if message.value is None else message.value[:_QUOTED_BYTES].decode(errors="backslashreplace")
    truncated = len(message.value or b"") > _QUOTED_BYTES
    letter = DeadLetter(failure.id, failure.error, message.topic, message.partition, message.offset, quoted, truncated)
    return Outgoing(config.kafka.topic("dead-letter"), str(failure.id).encode(), msgspec.json.encode(letter))
