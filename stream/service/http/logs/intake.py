"""From a body of labelled records or logs to the backend, one batch at a time."""

import asyncio
import hashlib
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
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
from stream.config.settings import LimitSettings
from stream.health import Health
from stream.records.outcomes import Taken
from stream.records.reader import SKIPPED_AS, Item, Reader, Skipped
from stream.records.record import Failure, configured_names
from stream.records.shapes.exchange import Reason
from stream.service.http.callers import Caller
from stream.service.http.lanes import Lanes
from stream.service.http.logs.pieces import BATCH_BYTES, DamagedBodyError, Piece, TooLarge
from stream.service.http.refusal import Refusal

log = logging.getLogger(__name__)

Parse = Callable[[bytes, LimitSettings], Any]  # raises ValueError with the cause

_WRITE_SECONDS = 10.0  # for each batch
_MOST_READ_AT_ONCE = 4
_MOST_ERRORS_LISTED = 10_000
_PIECE_BYTES = 200  # what holding a piece costs besides its own
_LARGEST_LIMIT = 2**30
_OF_BATCH_FILES = b"custom_id"


@dataclass
class Tally:
    """What has become of a body's records."""

    accepted: int = 0
    skipped: Counter[Reason] = field(default_factory=Counter)
    failed: int = 0
    errors: list[Failure] = field(default_factory=list)  # the first of those that failed
    pieces: int = 0
    unreadable: int = 0  # of the pieces
    too_large: int = 0  # of the unreadable ones

    def add(self, taken: Taken) -> None:
        self.accepted += taken.accepted
        self.skipped.update(taken.skipped)
        self.failed += len(taken.errors)
        self.errors += taken.errors[: _MOST_ERRORS_LISTED - len(self.errors)]

    @property
    def taken(self) -> Taken:
        return Taken(self.accepted, dict(self.skipped), self.errors)


class _Read(NamedTuple):
    prepared: list[Prepared | Failure]
    skipped: Counter[Reason]
    unreadable: int


def _id_by_content(given: Any) -> str:
    """For a record without one. A retry gets the same."""
    return f"http-{hashlib.blake2b(msgspec.json.encode(given), digest_size=8).hexdigest()}"


async def _batches(pieces: AsyncIterator[Piece], most: int) -> AsyncIterator[list[Piece]]:
    """The lines of a batch's files stay together for up to `most` bytes, as a request may follow its response."""
    batch: list[Piece] = []
    size, enough = 0, BATCH_BYTES
    async for piece in pieces:
        batch.append(piece)
        size += _PIECE_BYTES
        if isinstance(piece, bytes):
            size += len(piece)
            if _OF_BATCH_FILES in piece:
                enough = BATCH_BYTES + most
        if size > enough:
            yield batch
            batch, size, enough = [], 0, BATCH_BYTES
    if batch:
        yield batch


def _writes(prepared: Sequence[Prepared | Failure]) -> Iterator[Sequence[Prepared | Failure]]:
    """Each is small enough to be confirmed in time."""
    start = size = 0
    for place, own in enumerate(prepared):
        if size > BATCH_BYTES:
            yield prepared[start:place]
            start, size = place, 0
        size += len(own.message.value or b"") if isinstance(own, Prepared) else 0
    yield prepared[start:]


class LogIntake:
    def __init__(
        self, config: Config, settings: HttpSettings, backend: Backend, count: Callable[[Taken], None]
    ) -> None:
        self._config = config
        self._count = count
        self._most = settings.max_log_bytes
        self._too_large = f"the record has more than max_log_bytes = {settings.max_log_bytes} bytes"
        self._limits = replace(config.limits, max_record_bytes=_LARGEST_LIMIT)  # the cutting has seen to the size
        # One for all callers, since a request and its response may come under different tokens.
        self._reader = Reader(
            configured_names(config.fields), config.routing.models, labelled=True, label_of_logs="watermarked"
        )
        self._reading = Turns()
        self._told_causes: set[str] = set()  # of calls without an answer, which are a few fixed sentences
        self._health = Health()  # of its own: a worker that cannot write here can still judge
        self._health.report("start-up", None, quiet=True)
        self._outbox = backend.outbox("POST /labelled", self._health)
        self._writing = asyncio.Lock()
        self._lanes = Lanes(each=1, most=_MOST_READ_AT_ONCE)

    async def close(self) -> None:
        self._lanes.close()
        await self._outbox.close()

    async def take(self, pieces: AsyncIterator[Piece], parse: Parse, caller: Caller) -> Tally:
        """After a refusal the earlier batches stay stored. The learner passes over them if they come again."""
        tally = Tally()
        try:
            async for batch in _batches(pieces, self._most):
                read = await self._lanes.run(caller, partial(self._read, batch, tally.pieces, parse))
                tally.pieces += len(batch)
                tally.unreadable += read.unreadable
                tally.too_large += sum(isinstance(piece, TooLarge) for piece in batch)
                failures = [failure for part in _writes(read.prepared) for failure in await self._store(part)]
                taken = Taken(len(read.prepared) - len(failures), dict(read.skipped), failures)
                tally.add(taken)
                self._count(taken)
        except DamagedBodyError as error:
            stored = f"; {tally.accepted} records before that are stored" if tally.accepted else ""
            raise Refusal(400, f"{error}{stored}", for_the_log=f"had a damaged body: {error}") from None
        if tally.pieces and tally.too_large == tally.pieces:
            raise Refusal(413, self._too_large, for_the_log=f"was too large: {self._too_large}")
        if tally.pieces and tally.unreadable == tally.pieces:
            raise Refusal(400, tally.errors[0].error)
        return tally

    async def _store(self, prepared: Sequence[Prepared | Failure]) -> list[Failure]:
        if len(failures := [own for own in prepared if isinstance(own, Failure)]) == len(prepared):
            return failures
        try:
            async with asyncio.timeout(_WRITE_SECONDS), self._writing:
                return list((await labelling.deliver(prepared, self._outbox)).values())
        except TimeoutError:
            causes = "; ".join(self._health.not_ready()) or "it is slow"
            cause = f"the records are not confirmed, so send them again ({causes})"
            raise Refusal(503, cause, 2, for_the_log=f"could not be stored: {causes}") from None
        except StorageError as error:
            cause = f"the records were not stored, so send them again ({error})"
            raise Refusal(503, cause, 5, for_the_log=f"could not be stored: {error}") from None

    def _read(self, batch: Sequence[Piece], first_number: int, parse: Parse) -> _Read:
        values = [self._value(piece, number, parse) for number, piece in enumerate(batch, first_number)]
        for piece, given in zip(batch, values, strict=True):
            if isinstance(piece, bytes) and _OF_BATCH_FILES in piece:
                with self._reading:
                    self._reader.note_requests(given)
        items = [item for given in values for item in self._items(given)]
        self._tell_of_missing_answers(items)
        return _Read(
            labelling.prepare([item for item in items if not isinstance(item, Skipped)], self._config),
            Counter(item.skipped for item in items if isinstance(item, Skipped)),
            unreadable=sum(isinstance(given, Failure) for given in values),
        )

    def _tell_of_missing_answers(self, items: Sequence[Item]) -> None:
        """A gateway that records no messages gets status 200, and nothing is ever learned from it."""
        causes = {item.seen for item in items if isinstance(item, Skipped) and item.skipped == "no_answer"}
        for cause in causes - self._told_causes:
            self._told_causes.add(cause)
            seen = f" (seen: {cause})" if cause else ""
            log.warning("a log gave no output for %s%s; further ones are only counted", SKIPPED_AS["no_answer"], seen)

    def _value(self, piece: Piece, number: int, parse: Parse) -> Any:
        """One that cannot be read is a Failure."""
        if isinstance(piece, TooLarge):
            return Failure(number, self._too_large)
        try:
            return parse(piece, self._limits)
        except ValueError as error:
            return Failure(number, str(error))

    def _items(self, given: Any) -> Sequence[Item]:
        if isinstance(given, Failure):
            return [given]
        fallback_id = _id_by_content(given)
        with self._reading:
            return self._reader.read(given, fallback_id)
