"""A worker's copy of the signatures topic on its disk. It is only a cache.

A copy is the folder `<topic>/copy-<n>`, with `blobs/<name>`, the segments of each index as `index-<profile>/<name>`,
an empty `lock` that its worker holds, and `state`. That is a line with the hash of the rest, and then `Saved` as JSON.
"""

import logging
import os
import shutil
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import IO, NamedTuple

import msgspec

from sigcore.errors import StorageError
from sigcore.hosting import Folder, stored, writing_to
from stream.backend.disks import RESERVE_BYTES, BagDisks, TemporaryDisks, index_pools, remove_other_indexes
from stream.backend.locks import locked
from stream.kafka.bag_topic import Mark
from stream.kafka.topic_blobs import Listed

log = logging.getLogger(__name__)

_FORMAT = 1
_ABANDONED_SECONDS = 600.0


class Identity(NamedTuple):
    """What has been read stands only while the topic is the same one, and retention has taken nothing from it."""

    topic_id: str | None
    oldest_offset: int


class Saved(msgspec.Struct, frozen=True):
    profiles: list[str]
    identity: Identity
    position: int
    marks: list[Mark]
    lineages: list[str]  # that had a head
    blobs: list[Listed]
    format: int = _FORMAT


class FolderCopy(BagDisks):
    """Workers may share a folder: each takes the first copy in it that no other holds."""

    disk: Folder

    def __init__(self, folder: Path, topic: str, profiles: Collection[str]) -> None:
        self._copies = folder / topic
        with writing_to(folder):
            self._path, self._lock = self._first_free()
        self._free_since: dict[Path, float] = {}
        self._holding = threading.Lock()
        super().__init__(Folder(self._path / "blobs", RESERVE_BYTES), index_pools(self._path, profiles))
        self.disk.remove_drafts()
        remove_other_indexes(self._path, profiles)
        log.info("the copy of the bag is in %s", self._path)

    def _first_free(self) -> tuple[Path, IO[bytes]]:
        self._copies.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Those that exist come first, the most recently saved before the others.
        known = sorted(self._all_copies(), key=_saved_at, reverse=True)
        for number in count():
            path = known[number] if number < len(known) else self._copies / f"copy-{number - len(known)}"
            path.mkdir(mode=0o700, exist_ok=True)
            if lock := locked(path / "lock"):
                return path, lock
        raise AssertionError

    def release(self) -> None:
        self._lock.close()

    def _all_copies(self) -> Iterator[Path]:
        return (path for path in self._copies.glob("copy-*") if path.is_dir())

    def fault(self, is_in_use: bool) -> str | None:
        remedy = "the next start builds it again"
        if is_in_use and self.disk.damaged:
            return f"the copy of the bag was damaged (part {self.disk.damaged[0]}); {remedy}"
        with suppress(StorageError):  # which the next save reports
            if not self.hold():
                return f"the copy of the bag was deleted, and another worker has taken its place; {remedy}"
        return None

    def load(self) -> Saved | None:
        try:
            digest, _, content = (self._path / "state").read_bytes().partition(b"\n")
            saved = msgspec.json.decode(content, type=Saved)
        except FileNotFoundError:
            return None
        except (OSError, msgspec.MsgspecError, UnicodeError):
            saved = None
        if saved is None or digest != stored.blob_id(content).encode() or saved.format != _FORMAT:
            log.warning("%s is damaged or of another release, and is built again", self._path)
            return None
        return saved

    def save(self, saved: Saved) -> None:
        """Also deletes the files that it does not list, unless they are in use."""
        if not self.hold():
            return
        content = msgspec.json.encode(saved)
        self.disk.remove_unused({listed.place.name for listed in saved.blobs if listed.is_kept})
        with writing_to(self._path):
            draft = self._path / "state.draft"
            draft.write_bytes(b"%s\n%s" % (stored.blob_id(content).encode(), content))
            draft.replace(self._path / "state")

    def hold(self) -> bool:
        """If someone has deleted the copy, its lock has gone with it, and has to be taken again."""
        with self._holding, writing_to(self._path):
            if os.fstat(self._lock.fileno()).st_nlink:
                return True
            self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
            if (lock := locked(self._path / "lock")) is None:
                return False
            self._lock.close()
            self._lock = lock
            return True

    def tidy(self) -> None:
        """Nothing would erase outputs from a copy that no worker holds."""
        now = time.monotonic()
        free_since = {}
        for path in self._all_copies():
            with suppress(OSError):
                if path != self._path and (lock := locked(path / "lock")):
                    with lock:
                        free_since[path] = self._free_since.get(path, now)
                        if now - free_since[path] >= _ABANDONED_SECONDS:
                            log.info("deleting %s, which no worker has held for %g s", path, _ABANDONED_SECONDS)
                            shutil.rmtree(path)
        self._free_since = free_since


def _saved_at(copy: Path) -> float:
    with suppress(OSError):
        return (copy / "state").stat().st_mtime
    return 0.0


def copy_for(folder: str | None, topic: str, profiles: Collection[str]) -> BagDisks:
    return TemporaryDisks(profiles) if folder is None else FolderCopy(Path(folder), topic, profiles)
