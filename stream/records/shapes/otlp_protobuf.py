"""OTLP in Protobuf. An export request is read into its JSON form, with only the fields that `otlp` looks at.

The bytes do not say whether they hold spans or logs, which a generated class would have to be told.
"""

import base64
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from stream.config.settings import LimitSettings
from stream.records.record import otlp_nesting

DAMAGED = "not valid JSON, and damaged or cut short if it is OTLP in Protobuf"
ITEM_PATH = (1, 2, 2)  # the numbers of the fields for an export's resources, their scopes, and their spans or events
LONGEST_HEADER = 20  # bytes: a tag and a size

_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5
_FIXED_BYTES = {_FIXED_64: 8, _FIXED_32: 4}
_TRACE_ID_BYTES, _SPAN_ID_BYTES = 16, 8
_START_OF_SPAN = 7  # a log record has a count of 32 bits under that number, and a metric has a message
# The first resource's tag and size, and the tag of its own first field.
_OPENING = re.compile(rb"\n(?:[\x80-\xff]{1,4}[\x01-\x7f]|[\x01-\x7f])[\n\x12]")


class Header(NamedTuple):
    """What comes before a field's content. All of a varint counts as its header."""

    number: int
    size: int
    content_size: int
    is_sized: bool = False


class _Field(NamedTuple):
    name: str
    kind: str  # a message's name, or a key of _SCALARS
    is_repeated: bool = False


_SCALARS: dict[str, Callable[[Any], Any]] = {
    "string": lambda data: str(data, "utf-8", "replace"),
    "bytes": lambda data: base64.b64encode(data).decode(),
    "id": lambda data: data.hex(),
}
# By the numbers that opentelemetry-proto gives them.
_MESSAGES: dict[str, dict[int, _Field]] = {
    "span": {
        1: _Field("traceId", "id"),
        2: _Field("spanId", "id"),
        4: _Field("parentSpanId", "id"),
        7: _Field("startTimeUnixNano", "number"),
        8: _Field("endTimeUnixNano", "number"),
        9: _Field("attributes", "pair", is_repeated=True),
        10: _Field("droppedAttributesCount", "number"),
        11: _Field("events", "event", is_repeated=True),
        12: _Field("droppedEventsCount", "number"),
        15: _Field("status", "status"),
    },
    "event": {3: _Field("attributes", "pair", is_repeated=True), 4: _Field("droppedAttributesCount", "number")},
    "status": {3: _Field("code", "number")},
    "log": {
        1: _Field("timeUnixNano", "number"),
        5: _Field("body", "value"),
        6: _Field("attributes", "pair", is_repeated=True),
        7: _Field("droppedAttributesCount", "number"),
        9: _Field("traceId", "id"),
        10: _Field("spanId", "id"),
        11: _Field("observedTimeUnixNano", "number"),
        12: _Field("eventName", "string"),
    },
    "pair": {1: _Field("key", "string"), 2: _Field("value", "value")},
    "value": {
        1: _Field("stringValue", "string"),
        3: _Field("intValue", "number"),
        5: _Field("arrayValue", "array"),
        6: _Field("kvlistValue", "pairs"),
        7: _Field("bytesValue", "bytes"),
    },
    "array": {1: _Field("values", "value", is_repeated=True)},
    "pairs": {1: _Field("values", "pair", is_repeated=True)},
}


def looks_like_export(head: bytes) -> bool:
    """Text can start in the same way, but does not hold the tag of a scope, which is a control character."""
    return _OPENING.match(head) is not None and b"\x12" in head


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    """With the position after it."""
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError(DAMAGED)


def header_of(start: bytes) -> Header:
    """Of the first field. Raises ValueError."""
    data = memoryview(start)
    tag, at = _varint(data, 0)
    number, wire_type = divmod(tag, 8)
    if wire_type in _FIXED_BYTES:
        return Header(number, at, _FIXED_BYTES[wire_type])
    if wire_type not in (_VARINT, _SIZED):
        raise ValueError(DAMAGED)
    value, at = _varint(data, at)
    return Header(number, at, value, is_sized=True) if wire_type == _SIZED else Header(number, at, 0)


def _as_varint(value: int) -> bytes:
    rest, low = divmod(value, 0x80)
    return bytes([low | 0x80]) + _as_varint(rest) if rest else bytes([low])


def number_field(number: int, value: int) -> bytes:
    return _as_varint(8 * number + _VARINT) + _as_varint(value)


def sized_field(number: int, content: bytes) -> bytes:
    return _as_varint(8 * number + _SIZED) + _as_varint(len(content)) + content


def export_of(items: Sequence[bytes]) -> bytes:
    """An export request that holds these spans or events."""
    resource, scope, item = ITEM_PATH
    return sized_field(resource, sized_field(scope, b"".join(sized_field(item, own) for own in items)))


def _fields(data: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    """Each one's number and value. One of a fixed size is read as an unsigned integer."""
    at = 0
    while at < len(data):
        tag, at = _varint(data, at)
        number, wire_type = divmod(tag, 8)
        if wire_type in _FIXED_BYTES:
            start = at
            at += _FIXED_BYTES[wire_type]
            yield number, int.from_bytes(data[start:at], "little")
        elif wire_type == _VARINT:
            value, at = _varint(data, at)
            yield number, value
        elif wire_type == _SIZED:
            size, start = _varint(data, at)
            at = start + size
            if at <= len(data):
                yield number, data[start:at]
        else:
            raise ValueError(DAMAGED)
    if at > len(data):
        raise ValueError(DAMAGED)


def _nested(data: memoryview, wanted: int) -> Iterator[memoryview]:
    return (value for number, value in _fields(data) if number == wanted and isinstance(value, memoryview))


def _message(data: memoryview, kind: str, depth: int, limits: LimitSettings) -> dict[str, Any]:
    if depth > otlp_nesting(limits):
        raise ValueError(f"nested deeper than max_nesting = {limits.max_nesting}")
    message: dict[str, Any] = {}
    for number, raw in _fields(data):
        field = _MESSAGES[kind].get(number)
        if field is None or isinstance(raw, int) != (field.kind == "number"):
            continue
        value: Any
        if isinstance(raw, int):
            value = raw
        elif field.kind in _SCALARS:
            value = _SCALARS[field.kind](raw)
        else:
            value = _message(raw, field.kind, depth + 1, limits)
        if field.is_repeated:
            message.setdefault(field.name, []).append(value)
        else:
            message[field.name] = value
    return message


def _has_start_time(item: memoryview) -> bool:
    """It tells a span whose ids are absent or of a wrong size."""
    return any(number == _START_OF_SPAN and isinstance(value, int) and value >> 32 for number, value in _fields(item))


def decode_export(data: bytes, limits: LimitSettings) -> dict[str, Any]:
    """Raises ValueError. A span starts with its two ids, a log record with numbers, and a metric with its name."""
    spans = []
    logs = []
    for resource in _nested(memoryview(data), 1):
        for scope in _nested(resource, 2):
            for item in _nested(scope, 2):
                sizes = [len(value) for number in (1, 2) for value in _nested(item, number)]
                if sizes == [_TRACE_ID_BYTES, _SPAN_ID_BYTES] or _has_start_time(item):
                    spans.append(_message(item, "span", 1, limits))
                elif not sizes:
                    logs.append(_message(item, "log", 1, limits))
    return {
        "resourceSpans": [{"scopeSpans": [{"spans": spans}]}],
        "resourceLogs": [{"scopeLogs": [{"logRecords": logs}]}],
    }
