"""POST /labelled: from a body of labelled records or logs to the backend."""

import asyncio
import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import msgspec

from sigcore.errors import StorageError
from sigcore.hosting import Turns
from stream.backend import labelling
from stream.backend.interface import Backend
from stream.backend.labelling import Prepared
from stream.config import Config
from stream.config.http import HttpSettings
from stream.health import Health
from stream.records.lookup import without_values
from stream.records.outcomes import Taken
from stream.records.reader import Item, Reader, Skipped
from stream.records.record import Failure, configured_names, parse_json
from stream.records.shapes import parse_json_or_otlp
from stream.records.shapes.exchange import Reason
from stream.service.http.callers import Caller
from stream.service.http.lanes import Lanes
from stream.service.http.refusal import Refusal

log = logging.getLogger(__name__)

_WRITE_SECONDS = 10.0
_MOST_READ_AT_ONCE = 4


class _Read(NamedTuple):
    prepared: list[Prepared | Failure]
    skipped: Counter[Reason]


def _id_by_content(given: Any) -> str:
    """For a record without one. A retry gets the same."""
    return f"http-{hashlib.blake2b(msgspec.json.encode(given), digest_size=8).hexdigest()}"


def _parts_of(body: bytes) -> list[bytes]:
    """The items of an array, or else the lines."""
    try:
        return [bytes(item) for item in msgspec.json.decode(body, type=list[msgspec.Raw])]
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return [line for line in body.split(b"\n") if line.strip()] if body.lstrip().startswith(b'{"') else []


class LogIntake:
    def __init__(
        self, config: Config, settings: HttpSettings, backend: Backend, count: Callable[[Taken], None]
    ) -> None:
        self._config = config
        self._count = count
        self._limits = replace(config.limits, max_record_bytes=settings.max_log_bytes)
        # One for all callers, since a request and its response may come under different tokens.
        self._reader = Reader(
            configured_names(config.fields), config.routing.models, labelled=True, label_of_logs="watermarked"
        )
        self._reading = Turns()
        self._health = Health()  # of its own: a worker that cannot write here can still judge
        self._health.report("start-up", None, quiet=True)
        self._outbox = backend.outbox("POST /labelled", self._health)
        self._writing = asyncio.Lock()
        self._lanes = Lanes(each=1, most=_MOST_READ_AT_ONCE)

    async def close(self) -> None:
        self._lanes.close()
        await self._outbox.close()

    async def take(self, body: bytes, caller: Caller) -> Taken:
        prepared, skipped = await self._lanes.run(caller, partial(self._read, body))
        try:
            async with asyncio.timeout(_WRITE_SECONDS), self._writing:
                failures = list((await labelling.deliver(prepared, self._outbox)).values())
        except TimeoutError:
            causes = "; ".join(self._health.not_ready()) or "it is slow"
            raise Refusal(503, f"the records are not confirmed, so send them again ({causes})", 2) from None
        except StorageError as error:
            log.warning("POST /labelled is refused: %s", error)
            raise Refusal(503, f"the records were not stored, so send them again ({error})", 5) from None
        if failures:  # a gateway does not read the answer
            cause = without_values(failures[0].error)
            log.warning("POST /labelled: %d records cannot be used, such as: %s", len(failures), cause)
        taken = Taken(len(prepared) - len(failures), dict(skipped), failures)
        self._count(taken)
        return taken

    def _read(self, body: bytes) -> _Read:
        values = self._values(body)
        for given in values if b"custom_id" in body else ():
            with self._reading:
                self._reader.note_requests(given)
        items = [item for given in values for item in self._items(given)]
        prepared = labelling.prepare([item for item in items if not isinstance(item, Skipped)], self._config)
        return _Read(prepared, Counter(item.skipped for item in items if isinstance(item, Skipped)))

    def _items(self, given: Any) -> Sequence[Item]:
        if isinstance(given, Failure):
            return [given]
        fallback_id = _id_by_content(given)
        with self._reading:
            return self._reader.read(given, fallback_id)

    def _values(self, body: bytes) -> list[Any]:
        """Of one value, an array of them, or one to a line. One that cannot be read is a Failure."""
        if not body.strip():
            raise Refusal(400, "the body is empty: send labelled records or logs as JSON")
        try:
            given = parse_json_or_otlp(body, self._limits)
            return given if isinstance(given, list) else [given]
        except ValueError as error:
            values = [self._value(part, number) for number, part in enumerate(_parts_of(body))]
            if not any(isinstance(value, dict) for value in values):
                raise Refusal(400, str(error)) from None
            return values

    def _value(self, part: bytes, number: int) -> Any:
        try:
            return parse_json(part, self._limits)
        except ValueError as error:
            return Failure(number, str(error))
