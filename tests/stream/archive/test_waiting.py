"""Checks on their way to the archive."""

import asyncio
import shutil
from types import SimpleNamespace

import pytest

from sigcore.errors import StorageError
from stream.local.spool import Spool
from stream.service.archiving import sending
from stream.service.archiving.sending import CheckSender
from stream.service.clerk import Filed


def test_a_spool_gives_each_whole_line_until_it_is_deleted_even_after_a_restart(tmp_path):
    spool = Spool(tmp_path / "checks")
    spool.append([b"first", b"second"])
    (file,), lines = spool.oldest()
    spool.append([b"third"])
    assert (lines, spool.waiting) == ([b"first", b"second"], 3)
    file.write_bytes(file.read_bytes() + b"cut sho")

    restarted = Spool(tmp_path / "checks")
    restarted.append([b"fourth"])
    files, lines = restarted.oldest()
    assert lines == [b"first", b"second", b"third"]
    restarted.delete(files)
    assert (restarted.oldest()[1], restarted.waiting) == ([b"fourth"], 1)


def test_a_spool_leaves_the_last_of_the_disk_to_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**12, free=200 << 20))
    with pytest.raises(StorageError, match="nearly full"):
        Spool(tmp_path / "checks").append([b"line"])


def test_verdicts_go_on_while_nothing_can_be_written_and_only_those_without_room_are_lost(monkeypatch):
    monkeypatch.setattr(sending, "_MOST_WAITING_BYTES", 2)
    written, lost = [], []

    async def story():
        is_back = asyncio.Event()

        async def write(batches):
            if not is_back.is_set():
                raise StorageError("the disk is full")
            written.extend(batches)
            return 0

        sender = CheckSender(write, lost.append)
        for name in b"abcde":
            await sender.send(Filed([bytes([name])], verdicts=10))
        assert written == []
        is_back.set()
        await sender.close()
        await sender.send(Filed([b"f"], verdicts=10))

    asyncio.run(story())
    assert (b"".join(written), sum(lost)) == (b"abcf", 20)
