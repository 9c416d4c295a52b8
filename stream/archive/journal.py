"""Events, and the record of who has read the archive."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, Row, Table, insert, select, tuple_

from stream.archive import trends
from stream.archive.database import Archive, present_among
from stream.archive.dialects import insert_rows
from stream.archive.entries import Read
from stream.archive.schema import events, reads, storable

_AT_ONCE = 1000


class _Timed(msgspec.Struct):
    """As much of an event as storing it takes, so that a later release's are stored too."""

    time: float


class EventRow(NamedTuple):
    digest: bytes
    time: float
    content: str


def checked_event(encoded: bytes) -> EventRow:
    """Raises msgspec's errors or UnicodeError if it is no event."""
    digest = hashlib.blake2b(encoded, digest_size=16).digest()
    return EventRow(digest, msgspec.json.decode(encoded, type=_Timed).time, encoded.decode())


def store_events(sql: Connection, rows: Sequence[EventRow]) -> None:
    by_digest = {row.digest: row for row in rows}
    known = present_among(sql, events.c.digest, by_digest)
    new = [row for digest, row in by_digest.items() if digest not in known]
    insert_rows(sql, events, new)
    trends.add_events(sql, (row.content for row in new))


def note_read(archive: Archive, caller: str, what: str) -> None:
    """Before the reading, so that nothing is read unless that is on record."""
    with archive.writing() as sql:
        sql.execute(insert(reads).values(time=time.time(), caller=caller, what=storable(what)))


def _newest_first(archive: Archive, table: Table, since: float | None, until: float | None) -> Iterator[Row[Any]]:
    (key,) = table.primary_key
    query = select(table).where(table.c.time >= (since or 0)).order_by(table.c.time.desc(), key.desc()).limit(_AT_ONCE)
    rest = query if until is None else query.where(table.c.time < until)
    while True:
        with archive.reading() as sql:
            rows = sql.execute(rest).all()
        if not rows:
            return
        yield from rows
        rest = query.where(tuple_(table.c.time, key) < (rows[-1].time, getattr(rows[-1], key.name)))


def all_events(archive: Archive, since: float | None, until: float | None) -> Iterator[msgspec.Raw]:
    return (msgspec.Raw(row.content) for row in _newest_first(archive, events, since, until))


def all_reads(archive: Archive, since: float | None, until: float | None) -> Iterator[Read]:
    return (Read(row.time, row.caller, row.what) for row in _newest_first(archive, reads, since, until))
