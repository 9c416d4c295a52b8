"""A client for the part of Confluent's Schema Registry API that a reader needs."""

import base64
import http.client
import math
import ssl
import time
from contextlib import closing, suppress
from typing import Literal
from urllib.parse import quote, urlsplit

import msgspec

from sigcore import ConfigError, SigstreamError
from stream.config.settings import RegistrySettings
from stream.records.avro import AvroSchema

Schema = AvroSchema | Literal["JSON", "PROTOBUF"]

_TIMEOUT_SECONDS = 5.0
_RECHECK_SECONDS = 5.0
_MAX_ANSWER_BYTES = 16 << 20
_MAX_CACHED, _MAX_REFERENCES = 1024, 200


class RegistryError(SigstreamError):
    """The registry gave no usable answer. That says nothing about the record, which must be tried again."""


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class _Entry(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


def _says_unknown(answer: bytes) -> bool:
    """A wrong address gives status 404 as well, but without one of the API's own codes."""
    with suppress(msgspec.MsgspecError, UnicodeError):
        return msgspec.json.decode(answer, type=_Refusal).error_code in (40401, 40402, 40403)
    return False


class Registry:
    """Follows no redirect, so the credentials go only where the settings say."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._url = urlsplit(settings.url or "")
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if settings.username is not None:
            pair = f"{settings.username}:{settings.password}".encode(errors="surrogateescape")
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        try:
            self._tls = ssl.create_default_context(cafile=settings.ssl_cafile) if self._url.scheme == "https" else None
        except OSError as error:
            raise ConfigError(f"[schema_registry]: cannot use ssl_cafile: {error.strerror or error}") from None
        self._cache: dict[int, tuple[Schema | ValueError, float]] = {}

    def schema(self, schema_id: int) -> Schema:
        """Raises ValueError if there is no such schema or it is unusable, and RegistryError if that is not known."""
        found, expires = self._cache.get(schema_id, (None, 0.0))
        if found is None or time.monotonic() > expires:
            try:
                found, expires = self._load(schema_id), math.inf
            except ValueError as error:
                found, expires = ValueError(str(error)), time.monotonic() + _RECHECK_SECONDS
            if len(self._cache) >= _MAX_CACHED:
                del self._cache[next(iter(self._cache))]
            self._cache[schema_id] = found, expires
        if isinstance(found, ValueError):
            raise ValueError(f"schema id {schema_id}: {found}")
        return found

    def _load(self, schema_id: int) -> Schema:
        entry = self._get(f"/schemas/ids/{schema_id}") if schema_id < 2**31 else None  # ids are signed
        if entry is None:
            raise ValueError("the Schema Registry does not know it")
        match entry.schema_type:
            case "JSON":
                return "JSON"
            case "PROTOBUF":
                return "PROTOBUF"
        return AvroSchema(self._definitions(entry, set()))

    def _definitions(self, entry: _Entry, seen: set[_Reference]) -> list[str]:
        definitions = []
        for reference in entry.references or ():
            if reference in seen:
                continue
            seen.add(reference)
            if len(seen) > _MAX_REFERENCES:
                raise ValueError(f"it refers to more than {_MAX_REFERENCES} other schemas")
            other = self._get(f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}")
            if other is None:
                raise ValueError(f"it refers to version {reference.version} of {reference.subject!r}, which is unknown")
            definitions += self._definitions(other, seen)
        return [*definitions, entry.schema]

    def _get(self, path: str) -> _Entry | None:
        status, answer = self._request(path)
        if status == 404 and _says_unknown(answer):
            return None
        if status in (401, 403):
            raise self._error(f"refuses access (HTTP {status}): check username and password in [schema_registry]")
        if status != 200:
            raise self._error(f"answers HTTP {status}" + ": check url in [schema_registry]" * (status < 429))
        try:
            return msgspec.json.decode(answer, type=_Entry)
        except (msgspec.MsgspecError, UnicodeError, RecursionError):
            raise self._error("does not answer with a schema: check url in [schema_registry]") from None

    def _request(self, path: str) -> tuple[int, bytes]:
        try:
            connection = (
                http.client.HTTPSConnection(self._url.netloc, timeout=_TIMEOUT_SECONDS, context=self._tls)
                if self._tls
                else http.client.HTTPConnection(self._url.netloc, timeout=_TIMEOUT_SECONDS)
            )
            with closing(connection):
                connection.request("GET", self._url.path.rstrip("/") + path, headers=self._headers)
                with connection.getresponse() as response:
                    return response.status, response.read(_MAX_ANSWER_BYTES)
        except (OSError, UnicodeError) as error:
            raise self._error(f"cannot be reached: {getattr(error, 'strerror', None) or error}") from None
        except http.client.HTTPException as error:  # its text can quote what the server sent
            raise self._error(f"gives a broken answer ({type(error).__name__})") from None

    def _error(self, problem: str) -> RegistryError:
        return RegistryError(f"{self._url.geturl()} {problem}")
