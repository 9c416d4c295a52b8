"""An archive's database of either kind, which a test can take down and search."""

import sqlite3
from contextlib import closing, contextmanager

import msgspec

from sigcore import Detector, Document, Profile
from sigcore.hosting import Source
from stream.archive import verdicts
from stream.archive.checks import FORMAT, Checks, check_of, origin_of, stamp
from stream.archive.database import Archive
from stream.config.archive import ArchiveSettings
from stream.records.record import Record
from tests.support.commands import TOY_PROFILE

NOON = 1_780_000_000.0

_VERDICT = Detector(Profile(**TOY_PROFILE)).detect(range(100))


class Place:
    def opened(self, **settings):
        return closing(Archive(ArchiveSettings(url=self.url, **settings)))

    def count(self, table):
        with self.opened() as archive, archive.reading() as sql:
            return sql.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()


class InSqlite(Place):
    def __init__(self, file):
        self.file = file
        self.url = f"sqlite:///{file}"

    @contextmanager
    def outage(self):
        with closing(sqlite3.connect(self.file, timeout=60, isolation_level=None)) as other:
            other.execute("BEGIN EXCLUSIVE")
            yield

    def holds(self, content):
        return any(content in file.read_bytes() for file in self.file.parent.glob(f"{self.file.name}*"))


class InPostgres(Place):
    def __init__(self, server):
        self.server = server
        self.url = server.new_database()

    @contextmanager
    def outage(self):
        self.server.stop()
        try:
            yield
        finally:
            self.server.start()

    def holds(self, content):
        """Its tables, and not the server's write-ahead log."""
        self.server.checkpoint()
        with self.opened() as archive, archive.reading() as sql:
            number = sql.exec_driver_sql("SELECT oid FROM pg_database WHERE datname = current_database()").scalar()
        return any(content in file.read_bytes() for file in (self.server.data / "base" / str(number)).iterdir())


def judged(name, time=NOON, caller="pipeline", sources=(), text=None, user=None, keep=False, **fields):
    """The checks for one made-up verdict. The same name and time give the same check id."""
    named = [own if isinstance(own, Source) else Source(own, "0" * 16, 50, 0, 100) for own in sources] or None
    verdict = msgspec.structs.replace(_VERDICT, id=name, source=named and named[0], sources=named, **fields)
    stamp(verdict, round(1000 * time), origin_of(name), 0)
    record = Record(name, None, Document(text or f"the text of {name}"), None, user=user)
    return Checks(FORMAT, caller, [check_of(record, msgspec.json.encode(verdict), 0.01, keep)])


def store(archive, batches):
    with archive.writing() as sql:
        verdicts.store(sql, batches)
