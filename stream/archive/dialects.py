"""All that is done differently in SQLite and in PostgreSQL."""

import sqlite3
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

import msgspec
from sqlalchemy import (
    JSON,
    URL,
    Column,
    ColumnElement,
    Connection,
    Engine,
    Table,
    cast,
    create_engine,
    event,
    func,
    literal,
    literal_column,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError
from sqlalchemy.pool import ConnectionPoolEntry

from sigcore import ConfigError
from stream.archive.schema import WITH_TEXTS

Rows = Sequence[Sequence[Any]]

_WAIT_SECONDS = 10
_CONNECTIONS = 8
_ROWS_AT_ONCE = 512
_LOG_BYTES = 32 << 20  # of SQLite's write-ahead log. A longer one is copied into the database less often.
_WRITERS_LOCK = int.from_bytes(b"sigs")


class Dialect(Protocol):
    name: str  # for messages, and so without a password
    engine: Engine

    def begin_reading(self, sql: Connection) -> None:
        """All that it then reads is from one moment."""

    def begin_writing(self, sql: Connection) -> None:
        """No other writer is under way afterwards, so what it finds missing stays missing."""

    def check(self, sql: Connection) -> None:
        """Raises if its files are damaged, where nothing else would tell."""

    def clear_log(self, sql: Connection) -> None:
        """Drop the earlier states of rows that it has beside its tables, where that is cheap."""

    def scrub(self, sql: Connection) -> None:
        """Write the texts anew, so that the files keep nothing of those that were deleted."""


class Sqlite:
    def __init__(self, file: Path) -> None:
        self.name = str(file)
        self._file = file
        self.engine = _engine(URL.create("sqlite", database=self.name), timeout=_WAIT_SECONDS)
        event.listen(self.engine, "do_connect", lambda *_: file.touch(mode=0o600) if not file.exists() else None)
        event.listen(self.engine, "connect", self._set_up)

    def _set_up(self, connection: sqlite3.Connection, pooled: ConnectionPoolEntry) -> None:
        pooled.info["inode"] = self._file.stat().st_ino
        # With a write-ahead log, a long export holds up no writer.
        for setting in ("journal_mode = WAL", "synchronous = FULL", "fullfsync = ON", "secure_delete = ON"):
            connection.execute(f"PRAGMA {setting}")
        connection.execute(f"PRAGMA cache_size = {-(32 << 10)}")  # KiB
        connection.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        connection.execute(f"PRAGMA wal_autocheckpoint = {_LOG_BYTES // 4096}")

    def begin_reading(self, sql: Connection) -> None:
        self._check_file(sql)
        sql.exec_driver_sql("BEGIN")

    def begin_writing(self, sql: Connection) -> None:
        self._check_file(sql)
        sql.exec_driver_sql("BEGIN IMMEDIATE")

    def _check_file(self, sql: Connection) -> None:
        """SQLite would go on writing to a file that has been deleted."""
        if not self._file.exists() or self._file.stat().st_ino != sql.info["inode"]:
            self.engine.dispose()
            raise sqlite3.OperationalError("it has been deleted or replaced, and is opened anew")

    def check(self, sql: Connection) -> None:
        if (finding := sql.exec_driver_sql("PRAGMA quick_check(1)").scalar()) != "ok":
            raise sqlite3.DatabaseError(f"it is damaged: {' '.join(str(finding).split())}")

    def clear_log(self, sql: Connection) -> None:
        is_held_up, *_ = sql.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()
        if is_held_up:
            raise sqlite3.OperationalError("another program is using it")

    def scrub(self, sql: Connection) -> None:
        """`secure_delete` is not enough: a row that has moved to another page can leave a copy behind."""
        folder = str(self._file.parent).replace("'", "''")
        sql.exec_driver_sql(f"PRAGMA temp_store_directory = '{folder}'")  # the system's may be small
        sql.exec_driver_sql("VACUUM")
        self.clear_log(sql)


class Postgres:
    def __init__(self, url: str) -> None:
        try:
            parsed = make_url(url).set(drivername="postgresql+psycopg")
        except (ArgumentError, ValueError):
            parsed = None
        if parsed is None or url.count("@") > 1:  # a part of the password would be taken for the host, and be shown
            raise ConfigError(
                "[archive]: url is not like postgresql://user:password@host:port/database. Write any @, : or / "
                "in the password as %40, %3A or %2F"
            )
        self.name = f"the database {parsed.database or ''} at {parsed.host or 'this machine'}:{parsed.port or 5432}"
        defaults = {"connect_timeout": 5, "keepalives_idle": 10, "tcp_user_timeout": 30_000}
        options = {name: value for name, value in defaults.items() if name not in parsed.query}
        try:
            self.engine = _engine(parsed, client_encoding="utf8", prepare_threshold=None, **options)
        except ImportError:
            raise ConfigError("[archive]: PostgreSQL needs the `postgres` extra: pip install '.[postgres]'") from None

    def begin_reading(self, sql: Connection) -> None:
        # A snapshot from before a table was scrubbed would find it empty, so the tables are held first.
        tables = ", ".join(table.name for table in WITH_TEXTS)
        sql.exec_driver_sql(
            f"BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL lock_timeout = '{_WAIT_SECONDS}s'; "
            f"LOCK {tables} IN ACCESS SHARE MODE"
        )

    def begin_writing(self, sql: Connection) -> None:
        # A worker that has frozen must not hold the lock for good.
        sql.exec_driver_sql(
            f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '{_WAIT_SECONDS}s'; "
            "SET LOCAL idle_in_transaction_session_timeout = '60s'; "
            f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})"
        )

    def check(self, sql: Connection) -> None:
        """The server sees to that."""

    def clear_log(self, sql: Connection) -> None:
        """The server sees to that."""

    def scrub(self, sql: Connection) -> None:
        for table in WITH_TEXTS:
            sql.exec_driver_sql(f"VACUUM FULL {table.name}")


def _engine(url: URL, **options: Any) -> Engine:
    """Transactions are begun and ended by name."""
    return create_engine(
        url,
        connect_args=options,
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
        pool_pre_ping=True,
        pool_size=_CONNECTIONS,
        pool_use_lifo=True,
        pool_timeout=_WAIT_SECONDS,
    )


def upsert(sql: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if sql.dialect.name == "sqlite" else postgresql.insert(table)


def unindexed(column: Column[str]) -> ColumnElement[str]:
    """The same value, by which no index is chosen. SQLite has no statistics, and could take a far worse one."""
    return column.concat(literal_column("''"))


def is_among(sql: Connection, column: Column[str], values: Iterable[str]) -> ColumnElement[bool]:
    """With one parameter for all of them, which is far quicker than one for each."""
    listed = literal(msgspec.json.encode(list(values)).decode())
    is_sqlite = sql.dialect.name == "sqlite"
    items = func.json_each(listed) if is_sqlite else func.json_array_elements_text(cast(listed, JSON))
    return column.in_(select(items.table_valued("value").c.value))


def insert_rows(sql: Connection, table: Table, rows: Rows) -> None:
    """Each row has all the table's columns, in order.

    A statement for each row would give up Python's lock as often, which is slow beside a thread that judges.
    """
    columns = ", ".join(table.columns.keys())
    if sql.dialect.name == "sqlite":
        one_row = f"({', '.join('?' * len(table.columns))})"
        start = 0
        while start < len(rows):
            # A power of two, so that its statement has been compiled before. OR FAIL spares it a journal of its own.
            count = min(1 << ((len(rows) - start).bit_length() - 1), _ROWS_AT_ONCE)
            statement = f"INSERT OR FAIL INTO {table.name} ({columns}) VALUES {', '.join([one_row] * count)}"
            sql.exec_driver_sql(statement, tuple(chain.from_iterable(rows[start : start + count])))
            start += count
    elif rows:
        cursor: Any = sql.connection.cursor()
        with cursor, cursor.copy(f"COPY {table.name} ({columns}) FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
