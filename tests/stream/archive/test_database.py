import re
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from sigcore import ConfigError
from stream.archive import journal, schema
from stream.archive.checks import checks_in, in_batches
from stream.archive.database import Archive
from stream.archive.errors import ArchiveError
from stream.config import load_config
from stream.config.archive import ArchiveSettings
from stream.kafka.embedded import free_address
from tests.support.archives import NOON, InSqlite, judged, store
from tests.support.commands import write_toml


def test_the_migrations_make_the_tables_that_the_code_expects(archive):
    with archive.reading() as sql:
        context = MigrationContext.configure(sql, opts={"version_table": "sigstream_version"})
        assert compare_metadata(context, schema.metadata) == []


def test_workers_that_start_together_and_store_the_same_make_one_row_each(place):
    batches = [judged(f"doc-{number}") for number in range(300)]

    def work(_):
        with place.opened() as archive:
            store(archive, batches)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    with place.opened() as archive, archive.reading() as sql:
        counted = sql.exec_driver_sql("SELECT sum(total) FROM counts WHERE span = 60000").scalar()
    assert (place.count("verdicts"), counted) == (300, 300)


def test_a_transaction_that_fails_leaves_nothing_and_its_error_quotes_no_row(archive, place):
    with pytest.raises(ArchiveError) as raised, archive.writing() as sql:
        sql.execute(schema.prompts.insert(), [{"digest": b"same", "content": "a private text"}] * 2)
    assert ("private" in str(raised.value), "same" in str(raised.value), place.count("prompts")) == (False, False, 0)
    store(archive, [judged("next")])


def test_a_file_that_is_deleted_meanwhile_takes_no_more_and_a_damaged_one_is_found(tmp_path):
    place = InSqlite(tmp_path / "archive.db")
    with place.opened() as archive:
        store(archive, [judged("lost")])
        for file in tmp_path.iterdir():
            file.unlink()
        with pytest.raises(ArchiveError, match="deleted or replaced"):
            store(archive, [judged("waits")])
        store(archive, [judged(number) for number in range(500)])
        archive.check()
    assert place.count("verdicts") == 500
    place.file.write_bytes(place.file.read_bytes()[:-20_000] + b"?" * 20_000)
    with place.opened() as archive, pytest.raises(ArchiveError):
        archive.check()


def test_an_archive_of_a_later_release_is_left_alone(archive, place):
    with archive.writing() as sql:
        sql.exec_driver_sql("UPDATE sigstream_version SET version_num = '99'")
    with place.opened() as older, pytest.raises(ArchiveError, match=r"version 99.*upgrade sigstream"):
        store(older, [judged("doc")])


def test_events_and_reads_are_listed_newest_first_and_an_event_only_once(archive):
    events = [journal.checked_event(b'{"time": %d, "number": %d}' % (NOON + n // 3, n)) for n in range(2100)]
    for delivered in (events[:1500], events):
        with archive.writing() as sql:
            journal.store_events(sql, delivered)
    listed = [msgspec.json.decode(own) for own in journal.all_events(archive, NOON + 1, None)]
    assert (sorted(own["number"] for own in listed), listed[0]["time"]) == (list(range(3, 2100)), NOON + 699)
    for what in ("first", "second"):
        journal.note_read(archive, "Ada", what)
    assert [own.what for own in journal.all_reads(archive, None, None)] == ["second", "first"]


def test_checks_come_in_batches_that_any_broker_takes_and_a_later_format_waits():
    checks = [judged(n, text="word " * (60_000 if n == 7 else 400), keep=True).checks[0] for n in range(500)]
    batches = list(in_batches("Ada", checks))
    assert [check.sha256 for own in batches for check in checks_in(own).checks] == [own.sha256 for own in checks]
    assert [len(checks_in(own).checks) for own in batches if len(own) > 200_000] == [1]
    with pytest.raises(ArchiveError, match="upgrade"):
        checks_in(b'{"format": 2, "checks": "in another shape"}')


@pytest.mark.parametrize("url", ["postgresql://me:hunter2@{}/db", "postgresql://me:a@hunter2?b@{}/db"])
def test_no_error_shows_the_password(url):
    with pytest.raises((ArchiveError, ConfigError)) as raised:
        Archive(ArchiveSettings(url=url.format(free_address()))).check()
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("tables", "file"),
    [
        ({}, None),
        ({"local": {"folder": "data"}}, "data/archive.db"),
        ({"local": {"folder": "data"}, "archive": {"url": "off"}}, None),
        ({"archive": {"url": "sqlite:///kept/verdicts.db"}}, "kept/verdicts.db"),
        ({"archive": {"url_file": "url"}}, "named.db"),
    ],
)
def test_where_the_archive_is(tmp_path, tables, file):
    (tmp_path / "url").write_text("sqlite:///named.db\n")
    settings = load_config(write_toml(tmp_path / "sigstream.toml", tables)).archive()
    assert (settings and settings.file) == (file and tmp_path / file)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"url": "mysql://me:hunter2@host/db"}, "must start with"),
        ({"url": "sqlite:///:memory:"}, "must name a file"),
        ({"documents": True}, "needs url"),
        ({"url": "sqlite:///a.db", "keep_days": 0}, "keep_days"),
        ({"url_env": "NO_SUCH_VARIABLE"}, "is not set"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, table, cause):
    with pytest.raises(ConfigError, match=re.escape(cause)) as raised:
        load_config(write_toml(tmp_path / "sigstream.toml", {"archive": table})).archive()
    assert "hunter2" not in str(raised.value)
