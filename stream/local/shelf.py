"""The shelf as a local folder holds it: its heads, requests and answers in a table, and its blobs as files.

A blob's row is written before its file, and deleted before it too. So a file without a row is never needed.
"""

import sqlite3
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from sigcore.hosting import Blob, DurableFolder, Erasures
from stream.backend.bag_records import Change, profile_in
from stream.backend.disks import BagDisks
from stream.backend.shelf import Place, Shelf
from stream.local.database import Database


class FileBlobs:
    def __init__(self, by_lineage: Mapping[str, Mapping[str, Blob | None]]) -> None:
        """A blob is None while its file is missing."""
        self._by_lineage = by_lineage

    def get(self, prefix: str, name: str) -> Blob | None:
        return self._by_lineage.get(prefix, {}).get(name)

    def names_under(self, prefix: str) -> Collection[str]:
        return self._by_lineage.get(prefix, {}).keys()

    def erasures_under(self, prefix: str) -> Iterator[Place]:
        for place, blob in self._all():
            if place.prefix.startswith(prefix) and blob and blob.unchecked[: len(Erasures.MAGIC)] == Erasures.MAGIC:
                yield place

    def wholes(self) -> list[Blob]:
        return [blob for blobs in self._by_lineage.values() for blob in blobs.values() if blob]

    def missing(self) -> list[Place]:
        return [place for place, blob in self._all() if blob is None]

    def copy(self) -> "FileBlobs":
        return self  # it never changes

    def _all(self) -> Iterator[tuple[Place, Blob | None]]:
        for prefix, blobs in self._by_lineage.items():
            yield from ((Place(prefix, name), blob) for name, blob in blobs.items())


class Reading(NamedTuple):
    """The shelf at one moment."""

    changes: int
    messages: dict[bytes, bytes]
    blobs: FileBlobs
    is_whole: bool  # else the files of some blobs are still to come


def _names_by_lineage(sql: sqlite3.Connection) -> dict[str, list[str]]:
    rows = sql.execute("SELECT lineage, group_concat(name) FROM blobs GROUP BY lineage")
    return {lineage: names.split(",") for lineage, names in rows}


def _messages(sql: sqlite3.Connection) -> dict[bytes, bytes]:
    return {key.encode(): value for key, value in sql.execute("SELECT key, value FROM shelf ORDER BY rowid")}


class FolderShelf(Shelf):
    """`read` and `write` may run in any thread. Only `show` changes what the methods of `Shelf` see."""

    blobs: FileBlobs

    def __init__(self, database: Database, files: DurableFolder, disks: BagDisks) -> None:
        super().__init__(FileBlobs({}), disks)
        self._database = database
        self._files = files
        self._shown = Reading(-1, {}, self.blobs, is_whole=True)

    def read(self) -> Reading:
        with self._database.reading() as sql:
            return self.read_in(sql)

    def read_in(self, sql: sqlite3.Connection) -> Reading:
        """No other process can delete a row, and so a file, while this transaction lasts."""
        shown = self._shown
        (changes,) = sql.execute("SELECT count FROM shelf_changes").fetchone()
        if changes == shown.changes and shown.is_whole:
            return shown
        by_lineage = {
            prefix: {name: shown.blobs.get(prefix, name) or self._files.open(name) for name in names}
            for prefix, names in _names_by_lineage(sql).items()
        }
        is_whole = all(None not in blobs.values() for blobs in by_lineage.values())
        return Reading(changes, _messages(sql), FileBlobs(by_lineage), is_whole)

    def show(self, reading: Reading) -> None:
        earlier = self._shown.messages
        self._shown = reading
        self.blobs = reading.blobs
        deleted = dict.fromkeys(earlier.keys() - reading.messages.keys())
        written = {key: value for key, value in reading.messages.items() if earlier.get(key) != value}
        for key, value in {**deleted, **written}.items():
            self.put(key, value)
            if (profile := profile_in(key.decode())) in self._disks.storages:
                self.changed.add(profile)

    def write(self, change: Change) -> None:
        if not (change.messages or change.blobs or change.removed):
            return
        with self._database.writing() as sql:
            for key, value in change.messages:
                sql.execute("DELETE FROM shelf WHERE key = ?", [key.decode()])
                if value is not None:
                    sql.execute("INSERT INTO shelf VALUES (?, ?)", [key.decode(), value])
            added = [(change.prefix, name) for name in change.blobs]
            removed = [(change.prefix, name) for name in change.removed]
            sql.executemany("INSERT OR IGNORE INTO blobs VALUES (?, ?)", added)
            sql.executemany("DELETE FROM blobs WHERE lineage = ? AND name = ?", removed)
            sql.execute("UPDATE shelf_changes SET count = count + 1")
        for blob in change.blobs.values():
            self._files.keep(blob)

    def sweep(self, even_in_use: bool) -> None:
        """Delete the files that have no row. For the learner's process alone, whose next bag may use some of them."""
        with self._database.writing() as sql:  # so that no command adds a row meanwhile
            wanted = {name for names in _names_by_lineage(sql).values() for name in names}
            self._files.remove_unused(wanted, even_in_use)
