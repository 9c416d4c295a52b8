"""The archive's database: its transactions, its errors, and the version of its tables."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Column, Connection, inspect, select
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from stream.archive import schema
from stream.archive.dialects import Dialect, Postgres, Sqlite
from stream.archive.errors import ArchiveError
from stream.config.archive import ArchiveSettings

_T = TypeVar("_T")
_VALUES_AT_ONCE = 5000
_VERSION_TABLE = "sigstream_version"


class Archive:
    """Any thread may use it. It connects when it is first used, and again after an outage."""

    def __init__(self, settings: ArchiveSettings) -> None:
        self.settings = settings
        self._dialect: Dialect = Sqlite(settings.file) if settings.file else Postgres(settings.url)
        self.name = self._dialect.name
        self._is_up_to_date = False
        self._upgrading = threading.Lock()

    def reading(self) -> AbstractContextManager[Connection]:
        self._bring_up_to_date()
        return self._transaction(self._dialect.begin_reading)

    def writing(self) -> AbstractContextManager[Connection]:
        self._bring_up_to_date()
        return self._transaction(self._dialect.begin_writing)

    def check(self) -> None:
        """Raises if it cannot be reached, is damaged, or is of a later release. It changes nothing."""
        with self._connection() as sql:
            self._check_version(sql)
            self._dialect.check(sql)

    def clear_log(self) -> None:
        with self._connection() as sql:
            self._dialect.clear_log(sql)

    def scrub(self) -> None:
        with self._connection() as sql:
            self._dialect.scrub(sql)

    def close(self) -> None:
        self._dialect.engine.dispose()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        engine = self._dialect.engine
        try:
            with engine.connect() as sql:
                yield sql
        except (SQLAlchemyError, engine.dialect.loaded_dbapi.Error, OSError) as error:
            self._is_up_to_date = False  # it may come back as another database
            cause = error.orig if isinstance(error, DBAPIError) else error
            first_line = " ".join(str(cause).partition("\n")[0].split())  # the others may quote a row
            raise ArchiveError(f"cannot use the archive, {self.name}: {first_line}") from None

    @contextmanager
    def _transaction(self, begin: Callable[[Connection], None]) -> Iterator[Connection]:
        with self._connection() as sql:
            try:
                begin(sql)
                yield sql
                sql.exec_driver_sql("COMMIT")
            except BaseException:
                with suppress(SQLAlchemyError):
                    sql.invalidate()  # closing it undoes the transaction, in whatever state that is
                raise

    def _bring_up_to_date(self) -> None:
        with self._upgrading:
            if self._is_up_to_date:
                return
            with self._connection() as sql:
                version = _version_of(sql)
            if version != schema.VERSION:
                with self._transaction(self._dialect.begin_writing) as sql:
                    self._upgrade(sql)
            self._is_up_to_date = True

    def _check_version(self, sql: Connection) -> None:
        if (version := _version_of(sql)) and int(version) > int(schema.VERSION):
            raise ArchiveError(
                f"the archive, {self.name}, has version {version}, and this release knows only {schema.VERSION}: "
                "upgrade sigstream"
            )

    def _upgrade(self, sql: Connection) -> None:
        from alembic import command  # slow to import, and seldom needed
        from alembic.config import Config

        self._check_version(sql)
        config = Config(attributes={"connection": sql})
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        command.upgrade(config, schema.VERSION)


def _version_of(sql: Connection) -> str | None:
    if not inspect(sql).has_table(_VERSION_TABLE):
        return None
    return sql.exec_driver_sql(f"SELECT version_num FROM {_VERSION_TABLE}").scalar()


def in_slices(values: Collection[_T]) -> Iterator[Sequence[_T]]:
    """A statement takes only so many."""
    listed = list(values)
    return (listed[start : start + _VALUES_AT_ONCE] for start in range(0, len(listed), _VALUES_AT_ONCE))


def present_among(sql: Connection, column: Column[Any], values: Collection[_T]) -> set[_T]:
    return {value for some in in_slices(values) for value in sql.scalars(select(column).where(column.in_(some)))}
