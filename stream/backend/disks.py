"""Where a process keeps the blobs of the bags, and the index of each profile."""

import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sigcore.hosting import Blob, Disk, Folder, SegmentPool, Storage

RESERVE_BYTES = 128 << 20  # of memory for each cache whose disk is full, so that erasures and a smaller bag arrive
_CHECKED_AT_START = 2 << 30  # bytes; the rest is checked when it is first used, or in the background


class Space(NamedTuple):
    used: int  # bytes
    free: int
    total: int


class BagDisks:
    def __init__(self, disk: Disk, pools: Mapping[str, SegmentPool]) -> None:
        self.disk = disk
        self.storages = {name: Storage(disk, pool) for name, pool in pools.items()}

    def segments(self) -> list[Blob]:
        return [segment.blob for storage in self.storages.values() for segment in storage.pool.segments]

    def check_at_start(self, blobs: Collection[Blob]) -> None:
        """Find the damage in as much as can be read without holding the start up."""
        room = _CHECKED_AT_START
        for blob in sorted([*blobs, *self.segments()], key=len):
            if (room := room - len(blob)) >= 0:
                blob.is_sound()
        for storage in self.storages.values():
            storage.pool.drop_damaged()

    def space(self, blobs: Collection[Blob]) -> Space:
        free = total = 0
        for folder in [self.disk.path, *self.disk.path.parents] if self.disk.path else ():
            with suppress(OSError):
                total, _, free = shutil.disk_usage(folder)
                break
        return Space(sum(map(len, (*blobs, *self.segments()))), free, total)

    def write_waiting(self) -> None:
        """Raises StorageError while the disk is full."""
        for disk in (self.disk, *(storage.pool.disk for storage in self.storages.values())):
            disk.write_waiting()

    def fault(self, is_in_use: bool) -> str | None:
        """Why the worker must end. Until the bags are in use, the start deals with any damage."""
        return None

    def tidy(self) -> None:
        """Delete what nothing needs any more."""

    def release(self) -> None:
        pass


class TemporaryDisks(BagDisks):
    """Nothing of them outlives the process."""

    def __init__(self, profiles: Collection[str]) -> None:
        disk = Disk(reserve=RESERVE_BYTES)
        super().__init__(disk, {name: SegmentPool(disk) for name in profiles})


def remove_other_indexes(folder: Path, profiles: Collection[str]) -> None:
    """Nothing would erase outputs from them."""
    for index in folder.glob("index-*"):
        if index.name.removeprefix("index-") not in profiles:
            shutil.rmtree(index, ignore_errors=True)


def index_pools(folder: Path, profiles: Collection[str]) -> dict[str, SegmentPool]:
    indexes = {name: Folder(folder / f"index-{name}", RESERVE_BYTES) for name in profiles}
    for own in indexes.values():
        own.remove_drafts()
    return {name: SegmentPool(own, filter(None, map(own.open, own.names()))) for name, own in indexes.items()}
