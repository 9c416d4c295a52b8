import os
import shutil
import sqlite3
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from sigcore import ConfigError
from sigcore.errors import StorageError
from sigcore.hosting import Blob, DurableFolder
from stream.backend.messages import Outgoing
from stream.local import schema
from stream.local.folder import LocalFolder
from stream.local.queues import Queues

DAY = 86_400


@pytest.fixture
def folder(tmp_path):
    folder = LocalFolder(tmp_path / "data")
    folder.make()
    return folder


@pytest.fixture
def queues(folder):
    with closing(folder.open()) as database:
        yield Queues(database)


def append(queues, kind, values):
    queues.append([Outgoing(kind, None, value) for value in values])


def learn(queues, through):
    queues.note_learned("", through)
    queues.delete_learned([""])


def version_of(folder):
    with closing(sqlite3.connect(folder.database_file)) as sql:
        return schema.version_of(sql)


def test_a_folder_with_other_files_is_left_as_it_is(tmp_path):
    tmp_path.chmod(0o755)
    (tmp_path / "index-of-mine").mkdir()
    with pytest.raises(ConfigError, match="holds other files, such as index-of-mine"):
        LocalFolder(tmp_path).make()
    assert (tmp_path.stat().st_mode & 0o777, [own.name for own in tmp_path.iterdir()]) == (0o755, ["index-of-mine"])


@pytest.mark.parametrize(
    ("content", "error", "cause"), [(b"", ConfigError, "is empty"), (b"x" * 5000, StorageError, "not a database")]
)
def test_a_ruined_database_is_not_taken_for_a_new_one(folder, content, error, cause):
    folder.open().close()
    DurableFolder(folder.blobs).keep(Blob(b"the only copy"))
    folder.database_file.write_bytes(content)
    with pytest.raises(error, match=cause):
        folder.open()


def test_a_later_release_upgrades_the_folder_and_this_one_then_refuses_it(folder, queues, monkeypatch):
    append(queues, "labelled", [b"kept"])
    present = len(schema.MIGRATIONS)
    with monkeypatch.context() as later:
        later.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, ["ALTER TABLE shelf ADD COLUMN more"]])
        with folder.as_learner(0), pytest.raises(ConfigError, match="an earlier release is running"):
            folder.open()
        with closing(folder.open()) as database:
            assert [own.value for own in Queues(database).read("labelled", 0)] == [b"kept"]
    assert version_of(folder) == present + 1
    with pytest.raises(ConfigError, match="upgrade sigstream"):
        folder.open()


def test_an_upgrade_that_fails_leaves_the_earlier_version_whole(folder, queues, monkeypatch):
    append(queues, "labelled", [b"kept"])
    present = len(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, ["DROP TABLE labelled"], ["not a statement"]])
    with pytest.raises(StorageError):
        folder.open()
    assert (version_of(folder), len(queues.read("labelled", 0))) == (present, 1)


def test_a_nearly_full_disk_refuses_records_but_still_takes_events_and_deletions(queues, monkeypatch):
    append(queues, "labelled", [b"early"])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**12, free=10**7))
    with pytest.raises(StorageError, match="the disk is full"):
        append(queues, "labelled", [b"late"])
    append(queues, "events", [b"{}"])
    assert (queues.waiting(), queues.end("events")) == ({"": 1}, 1)
    learn(queues, through=1)
    assert queues.waiting() == {}


def test_records_that_wait_keep_room_for_being_learned(queues, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**12, free=(64 << 20) + 10**6))
    append(queues, "events", [b"x" * 500_000])
    append(queues, "labelled", [b"x" * 200_000])
    assert not queues.has_room_for(200_000)
    learn(queues, through=1)
    assert queues.has_room_for(200_000)


def test_a_learned_record_leaves_no_byte_behind_and_the_file_shrinks(folder, queues):
    append(queues, "labelled", [b"a private text " * 1000] * 300)
    append(queues, "labelled", [b"not learned yet"])
    learn(queues, through=300)
    content = b"".join(file.read_bytes() for file in folder.path.iterdir())
    assert (b"private" in content, b"not learned yet" in content, len(content) < 100_000) == (False, True, True)


def test_only_events_and_dead_letters_expire(queues):
    kinds = ("dead-letter", "events", "labelled")
    for kind in kinds:
        append(queues, kind, [b"{}"])
    for days, left in ((6, [1, 1, 1]), (8, [0, 1, 1]), (900, [0, 0, 1])):
        queues.delete_old(time.time() + days * DAY)
        assert [len(queues.read(kind, 0)) for kind in kinds] == left


def test_a_commit_is_synced_and_so_is_a_blob_before_it_has_its_name(folder, monkeypatch):
    with closing(folder.open()) as database, database.reading() as sql:
        assert sql.execute("PRAGMA synchronous").fetchone() == (2,)  # FULL
    blob = Blob(b"content")
    file = folder.blobs / blob.name
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, file.exists())))
    DurableFolder(folder.blobs).keep(blob)
    assert synced[-2:] == [(file.stat().st_ino, False), (folder.blobs.stat().st_ino, True)]
