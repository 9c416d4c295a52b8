"""Labelled records, events, amendments and dead letters, each kind in the order in which it came.

A row holds a run of records, one to a line, since SQLite gives up Python's lock for each row, and beside a busy thread
it takes milliseconds to get that back. Labelled records share a row only if they are of one profile.
"""

import json
import math
import shutil
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sigcore.errors import StorageError
from stream.backend.messages import Outgoing
from stream.local.database import Database

_TABLES = {"labelled": "labelled", "events": "events", "amendments": "amendments", "dead-letter": "dead_letters"}
_DAY = 86_400
# A dead letter quotes its record, and so goes soon.
_KEPT_SECONDS = {"events": 90 * _DAY, "amendments": 7 * _DAY, "dead-letter": 7 * _DAY}
_LEARNED_THROUGH = "coalesce((SELECT through FROM learned WHERE learned.profile = labelled.profile), 0)"

_ROW_RECORDS = 256
_ROW_BYTES = 4 << 20
_READ_BYTES = 16 << 20

# New records leave this much of the disk free, for erasing and for learning those that were accepted.
_HEADROOM_BYTES = 64 << 20
_HEADROOM_SHARE = 0.1  # of a smaller disk
_HEADROOM_PER_WAITING_BYTE = 4  # an output takes that much of the bag until it is solved


class Queued(NamedTuple):
    offset: int
    time: float
    value: bytes


def spare_room(path: Path, headrooms: int) -> float:
    space = shutil.disk_usage(path)
    return space.free - headrooms * min(_HEADROOM_BYTES, _HEADROOM_SHARE * space.total)


def _in_rows(values: Sequence[bytes]) -> Iterator[Sequence[bytes]]:
    start = 0
    size = 0
    for end, value in enumerate(values, 1):
        size += len(value)
        if size >= _ROW_BYTES or end - start == _ROW_RECORDS or end == len(values):
            yield values[start:end]
            start = end
            size = 0


def _end(sql: sqlite3.Connection, kind: str) -> int:
    found = sql.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", [_TABLES[kind]]).fetchone()
    return int(found[0]) if found else 0


class Queues:
    def __init__(self, database: Database) -> None:
        self._database = database

    def append(self, messages: Sequence[Outgoing]) -> None:
        """All of them or none. Each value is one line of JSON."""
        runs: dict[tuple[str, str], list[bytes]] = defaultdict(list)
        for message in messages:
            runs[message.kind, message.profile].append(message.value or b"")
        labelled = sum(len(message.value or b"") for message in messages if message.kind == "labelled")
        if labelled and not self.has_room_for(labelled):
            raise StorageError(f"cannot use {self._database.path}: the disk is full")
        with self._database.writing() as sql:
            for (kind, profile), values in runs.items():
                end = _end(sql, kind)
                for run in _in_rows(values):
                    end += len(run)
                    row = (end, profile, len(run), time.time(), b"\n".join(run))
                    sql.execute(f"INSERT INTO {_TABLES[kind]} VALUES (?, ?, ?, ?, ?)", row)

    def has_room_for(self, size: int) -> bool:
        """For so many bytes of labelled records."""
        path = self._database.path
        try:
            may_wait = spare_room(path, headrooms=1) / _HEADROOM_PER_WAITING_BYTE
            at_most_waiting = path.stat().st_size
        except OSError as error:  # SQLite would go on writing to a file that has been deleted
            raise StorageError(f"cannot use {path}: {error.strerror}") from None
        return size + at_most_waiting <= may_wait or size + self._waiting_bytes() <= may_wait

    def _waiting_bytes(self) -> int:
        with self._database.reading() as sql:
            return int(sql.execute("SELECT total(length(lines)) FROM labelled").fetchone()[0])

    def read(self, kind: str, start: int, most: int = 1024, profiles: Collection[str] = ("",)) -> list[Queued]:
        """Some of the records from this offset on. Labelled ones must be asked for by their profiles."""
        found: list[Queued] = []
        size = 0
        query = f"""
            SELECT end_offset, records, time, lines FROM {_TABLES[kind]}
            WHERE end_offset > ? AND profile IN (SELECT value FROM json_each(?)) ORDER BY end_offset
        """
        with self._database.reading() as sql:
            rows = sql.execute(query, [start, json.dumps(list(profiles))])
            for end, records, at, lines in rows:
                numbered = enumerate(lines.split(b"\n"), end - records)
                found += [Queued(offset, at, value) for offset, value in numbered if offset >= start]
                size += len(lines)
                if len(found) >= most or size >= _READ_BYTES:
                    break
            rows.close()
        return found[:most]

    def end(self, kind: str) -> int:
        with self._database.reading() as sql:
            return _end(sql, kind)

    def waiting(self, before: float = math.inf, even_learned: bool = False) -> dict[str, int]:
        """By profile, how many labelled records wait to be learned, of those before an offset."""
        query = f"""
            SELECT profile, sum(records) FROM labelled
            WHERE end_offset <= ? AND (? OR end_offset > {_LEARNED_THROUGH}) GROUP BY profile
        """
        with self._database.reading() as sql:
            return dict(sql.execute(query, [before, even_learned]))

    def note_learned(self, profile: str, through: int) -> None:
        """The profile's bag now holds its labelled records before this offset."""
        with self._database.writing() as sql:
            sql.execute("INSERT OR REPLACE INTO learned VALUES (?, ?)", [profile, through])

    def delete_learned(self, profiles: Collection[str], before: float = math.inf) -> None:
        query = f"""
            DELETE FROM labelled WHERE end_offset <= min(?, {_LEARNED_THROUGH})
            AND profile IN (SELECT value FROM json_each(?))
        """
        with self._database.writing() as sql:
            sql.execute(query, [before, json.dumps(list(profiles))])

    def rewrite(self, kind: str, rewritten: Callable[[bytes], bytes]) -> None:
        """Each record, which keeps its offset."""
        with self._database.writing() as sql:
            for end, lines in sql.execute(f"SELECT end_offset, lines FROM {_TABLES[kind]}"):
                if (changed := b"\n".join(map(rewritten, lines.split(b"\n")))) != lines:
                    sql.execute(f"UPDATE {_TABLES[kind]} SET lines = ? WHERE end_offset = ?", [changed, end])

    def delete_old(self, now: float) -> None:
        with self._database.writing() as sql:
            for kind, seconds in _KEPT_SECONDS.items():
                sql.execute(f"DELETE FROM {_TABLES[kind]} WHERE time < ?", [now - seconds])
