"""Kafka values that start with a zero byte. Framed for a Schema Registry, a four-byte id and the payload follow."""

import re
from typing import Any

from stream.config.settings import LimitSettings
from stream.records.record import check_size, parse_json
from stream.records.registry import Registry

_HEADER_BYTES = 5
_UTF16_JSON = re.compile(rb"\0[\s{\[]\0")
_UTF32_JSON = re.compile(rb"\0\0(\0[\s{\[]|\xfe\xff)\0\0\0")
_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*["}]')
_PROTOBUF_FIELD = re.compile(rb"([\x80-\xff]{0,4}[\x01-\x7f])([\x80-\xff]{0,9}[\0-\x7f])")
_NO_PROTOBUF = "Protobuf, which sigstream does not read: send JSON or Avro"


def _looks_like_protobuf(payload: bytes) -> bool:
    """Whether it is a zero byte, which stands for the schema's first message, and then whole fields."""
    at = 1
    for _ in range(1000):
        if not (field := _PROTOBUF_FIELD.match(payload, at)) or field[1][0] < 8:
            break
        match field[1][0] & 7:
            case 0:
                at = field.end()
            case 1:
                at = field.end(1) + 8
            case 2:
                at = field.end() + sum((byte & 127) << 7 * place for place, byte in enumerate(field[2]))
            case 5:
                at = field.end(1) + 4
            case _:
                return False
        if at >= len(payload):
            break
    return payload.startswith(b"\0") and 1 < at == len(payload)


def _without_registry(schema_id: int, payload: bytes, limits: LimitSettings) -> Any:
    if _JSON_OBJECT.match(payload):
        return parse_json(payload, limits)
    framed = f"the value is framed for a Schema Registry (schema id {schema_id}) and looks like"
    if _looks_like_protobuf(payload):
        raise ValueError(f"{framed} {_NO_PROTOBUF}. If it is Avro, set `url` in [schema_registry]")
    raise ValueError(f"{framed} Avro: set `url` in [schema_registry] to read it")


def parse_framed(value: bytes, limits: LimitSettings, registry: Registry | None) -> Any:
    """Raises ValueError with the cause, or RegistryError."""
    check_size(len(value), limits)
    if len(value) < _HEADER_BYTES or _UTF16_JSON.match(value):
        return parse_json(value, limits)
    schema_id, payload = int.from_bytes(value[1:_HEADER_BYTES]), value[_HEADER_BYTES:]
    wide = _UTF32_JSON.match(value)
    if wide or payload.startswith(b"{"):
        try:
            return parse_json(value if wide else payload, limits)
        except ValueError:  # Avro can start in either way
            if wide and registry is None:
                raise
    if registry is None:
        return _without_registry(schema_id, payload, limits)
    schema = registry.schema(schema_id)
    if schema == "JSON":
        return parse_json(payload, limits)
    if schema == "PROTOBUF":
        raise ValueError(f"schema id {schema_id} is {_NO_PROTOBUF}")
    return schema.decode(payload, limits)
