import os
import shutil
from types import SimpleNamespace

import pytest

from sigcore import BagError, Detector, Profile, learn
from sigcore.errors import StorageError
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk, Folder
from tests.support.commands import TOY_PROFILE
from tests.support.texts import random_texts

LARGE = bytes(range(256)) * 100


@pytest.mark.parametrize("kind", [Disk, Folder])
def test_many_blobs_hold_no_file_open_and_outlive_their_files(kind, tmp_path):
    disk = kind(tmp_path)
    before = os.dup(0)
    os.close(before)
    blobs = [disk.keep(Blob(LARGE + b"%d" % number)) for number in range(50)]
    after = os.dup(0)
    os.close(after)
    assert after == before
    assert len(list(tmp_path.iterdir())) == (50 if kind is Folder else 0)
    shutil.rmtree(tmp_path)
    assert [(type(blob.data), bytes(blob.data)) for blob in blobs] == [
        (memoryview, LARGE + b"%d" % n) for n in range(50)
    ]


@pytest.mark.parametrize("content", [b"", LARGE[:-1], LARGE[:-1] + b"?"], ids=["empty", "cut short", "changed"])
def test_a_damaged_file_is_refused_and_deleted(content, tmp_path):
    name = Folder(tmp_path).keep(Blob(LARGE)).name
    (tmp_path / name).write_bytes(content)
    folder = Folder(tmp_path)
    with pytest.raises(BagError, match="corrupt"):
        _ = folder.open(name).data
    assert (folder.damaged, folder.names()) == ([name], [])


def test_only_files_that_are_neither_wanted_nor_in_use_are_removed(tmp_path):
    (tmp_path / "draft-of-a-killed-process").touch()
    folder = Folder(tmp_path)
    folder.remove_drafts()
    in_use = folder.keep(Blob(b"in use"))
    wanted = folder.keep(Blob(b"wanted")).name
    folder.keep(Blob(b"neither"))
    folder.remove_unused({wanted})
    assert {file.name for file in tmp_path.iterdir()} == {in_use.name, wanted}


@pytest.mark.parametrize("kind", [Disk, Folder])
def test_a_full_disk_is_named_as_the_cause(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.raises(StorageError, match=f"{tmp_path}: the disk is full"):
        kind(tmp_path, reserve=0).keep(Blob(LARGE))
    assert list(tmp_path.iterdir()) == []


def test_what_a_full_disk_does_not_take_waits_in_the_reserve(tmp_path, monkeypatch):
    folder = Folder(tmp_path, reserve=2.5 * len(LARGE))
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
        staying, erased = (folder.keep(Blob(LARGE + ending)) for ending in (b"1", b"2"))
        for refused in (lambda: folder.keep(Blob(LARGE)), folder.write_waiting):
            with pytest.raises(StorageError, match="the disk is full"):
                refused()
    folder.remove(erased)
    folder.write_waiting()
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {staying.name: LARGE + b"1"}


def test_the_library_needs_no_room_in_the_temporary_folder(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    detector = Detector(Profile(**TOY_PROFILE))
    outputs = random_texts(100, 200, seed=0)
    detector.use(learn(detector, outputs, []))
    assert detector.detect(outputs[7]).source.id == 7
