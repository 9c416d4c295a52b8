"""Checks that wait for the archive, as lines in files of their own.

A transaction of the database waits for the disk, which takes longer than judging a request. A line that has been
written here survives the end of the process at once, and a power cut as soon as the system has written it out.
"""

import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from sigcore.errors import StorageError
from sigcore.hosting import writing_to
from stream.local.queues import spare_room

_FILE_BYTES = 4 << 20
_READ_BYTES = 16 << 20
_HEADROOMS = 4  # so that the archive's growth stops well before logging would have to


def spooled_files(folder: Path) -> list[Path]:
    """The oldest first."""
    return sorted(folder.glob("*.jsonl"))


def _lines_in(file: Path) -> list[bytes]:
    """Without a last one that was cut short."""
    try:
        return file.read_bytes().split(b"\n")[:-1]
    except FileNotFoundError:
        return []


class Spool:
    """For any thread of the one process that runs on the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._lines = {file: len(_lines_in(file)) or 1 for file in spooled_files(folder)}  # by file, the oldest first
        self._open: IO[bytes] | None = None  # the last of them
        self.waiting = sum(self._lines.values())

    @property
    def has_backlog(self) -> bool:
        return len(self._lines) > 1

    def append(self, lines: Sequence[bytes]) -> None:
        with self._lock, writing_to(self._folder, "checks"):
            if spare_room(self._folder.parent, _HEADROOMS) <= 0:
                raise StorageError(f"cannot keep checks in {self._folder}: the disk is nearly full")
            file = self._open or self._new_file()
            self._lines[Path(file.name)] += len(lines)
            self.waiting += len(lines)
            try:
                file.writelines(line + b"\n" for line in lines)
                file.flush()
            except OSError:
                self._close()  # so that no line goes on from one that was cut short
                raise
            if file.tell() >= _FILE_BYTES:
                self._close()

    def oldest(self) -> tuple[list[Path], list[bytes]]:
        """Some files, which nothing is added to any more, and their lines."""
        with self._lock:
            if len(self._lines) == 1:
                self._close()
            closed = list(self._lines)[: -1 if self._open else None]
        files = []
        lines: list[bytes] = []
        with writing_to(self._folder, "checks"):
            for file in closed:
                files.append(file)
                lines += _lines_in(file)
                if sum(map(len, lines)) >= _READ_BYTES:
                    break
        return files, lines

    def delete(self, files: Sequence[Path]) -> None:
        with writing_to(self._folder, "checks"):
            for file in files:
                file.unlink(missing_ok=True)
                with self._lock:
                    self.waiting -= self._lines.pop(file, 0)

    def _new_file(self) -> IO[bytes]:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        path = self._folder / f"{time.time_ns():020d}.jsonl"
        self._open = open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
        self._lines[path] = 0
        return self._open

    def _close(self) -> None:
        file, self._open = self._open, None
        if file:
            with suppress(OSError):
                file.close()
