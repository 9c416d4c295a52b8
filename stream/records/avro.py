"""Avro values to plain data, within the limits."""

import io
import json
from collections.abc import Iterable
from typing import Any

import fastavro
from fastavro.schema import SchemaParseException

from stream.config.settings import LimitSettings

_WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_MISFIT = "the value does not fit its Avro schema"


def _without_logical_type(schema: dict[str, Any]) -> dict[str, Any]:
    """A date that Python cannot hold, in a field that nobody reads, must not spoil the record."""
    schema.pop("logicalType", None)
    return schema


class _Survey:
    """Steps over a value without building it.

    fastavro has no limits: a few bytes can declare endless empty items, and deep nesting overflows its C stack.
    """

    def __init__(self, data: bytes, named: dict[str, Any], limits: LimitSettings) -> None:
        self._data, self._named, self._limits = data, named, limits
        self.at = self._size = 0

    def _number(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._data[self.at]
            self.at += 1
            number |= (byte & 127) << shift
            if byte < 128:
                return (number >> 1) ^ -(number & 1)
        raise ValueError(_MISFIT)

    def _count(self) -> int:
        if (number := self._number()) < 0:
            raise ValueError(_MISFIT)
        return number

    def _grow(self, size: int) -> None:
        """Counts about what brackets, commas and names would take in JSON."""
        self._size += size
        if self._size > self._limits.max_record_bytes:
            raise ValueError(f"the value unpacks to more than max_record_bytes = {self._limits.max_record_bytes}")

    def skip(self, schema: Any, depth: int = 0) -> None:
        while isinstance(schema, list):
            schema = schema[self._count()]
        if isinstance(schema, str):
            schema = self._named.get(schema, schema)
        kind = schema if isinstance(schema, str) else schema["type"]
        if kind in ("string", "bytes"):
            length = self._count()
            self.at += length
        elif kind in ("int", "long"):
            self._number()
        elif kind in _WIDTHS:
            self.at += _WIDTHS[kind]
        elif kind == "enum":
            self._count()
        elif kind == "fixed":
            self.at += max(schema["size"], 0)
        elif depth >= self._limits.max_nesting:
            raise ValueError(f"nested deeper than max_nesting = {self._limits.max_nesting}")
        elif kind in ("array", "map"):
            self._skip_items(schema, depth + 1)
        else:
            for field in schema["fields"]:
                self._grow(len(field["name"]) + 4)
                self.skip(field["type"], depth + 1)

    def _skip_items(self, schema: Any, depth: int) -> None:
        parts = ("string", schema["values"]) if schema["type"] == "map" else (schema["items"],)
        while count := self._number():
            if count < 0:
                self._number()
            self._grow(3 * abs(count))
            for _ in range(abs(count)):
                for part in parts:
                    self.skip(part, depth)


class AvroSchema:
    def __init__(self, definitions: Iterable[str]) -> None:
        """The last definition is the value's. Each may use the names of those before it."""
        self._named: dict[str, Any] = {}
        try:
            for definition in definitions:
                schema = json.loads(definition, object_hook=_without_logical_type)
                self._parsed = fastavro.parse_schema(schema, self._named, _ignore_default_error=True)
        except (SchemaParseException, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise ValueError(f"its Avro schema is not valid: {str(error)[:200]!r}") from None

    def decode(self, data: bytes, limits: LimitSettings) -> Any:
        """Raises ValueError with the cause."""
        try:
            survey = _Survey(data, self._named, limits)
            survey.skip(self._parsed)
            if survey.at != len(data):
                raise ValueError(_MISFIT)
            return fastavro.schemaless_reader(io.BytesIO(data), self._parsed, None)
        except UnicodeError:
            raise ValueError("a string in the Avro value is not UTF-8") from None
        except (EOFError, LookupError, TypeError, OverflowError):
            raise ValueError(_MISFIT) from None
