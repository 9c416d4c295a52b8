"""The local folder's SQLite database, as the threads of one process share it."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from sigcore.errors import StorageError

_BUSY_SECONDS = 10.0  # that another process may hold the database
_SETTINGS = (
    # A write-ahead log would keep what has been deleted, and could not be opened on a full disk.
    "journal_mode = TRUNCATE",
    "synchronous = FULL",
    "fullfsync = ON",  # macOS otherwise leaves a write in the drive's cache
    "secure_delete = ON",
)


class Database:
    """A transaction that has ended survives a power cut, and one that raises has changed nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.after_writing: list[Callable[[], None]] = []
        self._lock = threading.Lock()
        with self._errors():
            self._sql = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False)
            if not self._sql.execute("PRAGMA page_count").fetchone()[0]:
                self._sql.execute("PRAGMA auto_vacuum = FULL")  # so that the file shrinks after a backlog
            for setting in _SETTINGS:
                self._sql.execute(f"PRAGMA {setting}")

    def reading(self) -> AbstractContextManager[sqlite3.Connection]:
        return self._transaction("BEGIN")

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        with self._transaction("BEGIN IMMEDIATE") as sql:
            yield sql
        for listener in self.after_writing:
            listener()

    def scrub(self) -> None:
        """`secure_delete` is not enough: a row that has moved to another page can leave a copy behind."""
        with self._lock, self._errors():
            self._sql.execute("VACUUM")

    def close(self) -> None:
        with self._lock:
            self._sql.close()

    @contextmanager
    def _transaction(self, beginning: str) -> Iterator[sqlite3.Connection]:
        with self._lock, self._errors():
            self._sql.execute(beginning)
            try:
                yield self._sql
                self._sql.commit()
            finally:
                self._sql.rollback()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            is_full = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
            raise StorageError(f"cannot use {self.path}: {'the disk is full' if is_full else error}") from None
