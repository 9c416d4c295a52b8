"""Where blobs are kept: in unnamed temporary files, or in a folder that outlives the process."""

import errno
import io
import logging
import math
import os
import shutil
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from sigcore.base.packing import Buffer
from sigcore.errors import StorageError
from sigcore.storage.blob import Blob
from sigcore.storage.mapping import mapped

log = logging.getLogger(__name__)

_LEAST_MAPPED = 16 << 10  # bytes; a smaller blob stays in memory, as a process may have only so many mappings
_DRAFT = "draft-"

Write = Callable[[IO[bytes]], object]


class _Order(NamedTuple):
    """A blob that is to be made."""

    write: Write
    about_bytes: int
    as_blob: Callable[[Buffer], Blob]


@contextmanager
def writing_to(folder: Path, what: str = "the bag") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
        raise StorageError(f"cannot keep {what} in {folder}: {cause}") from None


def sync_folder(path: Path) -> None:
    """Make its entries survive a power cut. Some systems cannot sync a folder, and do not need it."""
    with suppress(PermissionError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)


def _temporary_folder() -> Path | None:
    try:
        return Path(tempfile.gettempdir())
    except FileNotFoundError:
        return None


class Disk:
    """Its files have no names, so nothing is left of them after their last use, however the process ends.

    What the disk does not take waits in memory, up to `reserve` bytes. Beyond that it raises StorageError.
    On a system with no temporary folder, all blobs stay in memory.
    """

    def __init__(self, path: Path | None = None, reserve: float = math.inf) -> None:
        self.path = path or _temporary_folder()
        self._reserve = reserve
        self._waiting: weakref.WeakValueDictionary[str, Blob] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def keep(self, blob: Blob) -> Blob:
        """The same blob, on this disk if it is large and in memory."""
        if not isinstance(blob.unchecked, bytes) or len(blob) < _LEAST_MAPPED:
            return blob
        return self._placed(_copying(blob))

    def written(self, write: Write, about_bytes: int) -> Blob:
        """A blob that may be too large for memory."""
        return self._placed(_Order(write, about_bytes, Blob))

    def remove(self, blob: Blob) -> None:
        """Whoever still has it can go on reading it."""
        with self._lock:
            self._waiting.pop(blob.name, None)

    def write_waiting(self) -> None:
        """Raises StorageError while the disk still does not take what waits in memory."""
        with self._lock:
            waiting = list(self._waiting.values())
        for blob in waiting:
            self._stored(_copying(blob))
            with self._lock:
                was_removed_meanwhile = self._waiting.pop(blob.name, None) is None
            if was_removed_meanwhile:
                self.remove(blob)

    def _placed(self, order: _Order) -> Blob:
        try:
            return self._stored(order)
        except StorageError:
            with self._lock:
                if sum(map(len, self._waiting.values())) + order.about_bytes > self._reserve:
                    raise
        blob = _in_memory(order)
        with self._lock:
            return self._waiting.setdefault(blob.name, blob)

    def _stored(self, order: _Order) -> Blob:
        if self.path is None or order.about_bytes < _LEAST_MAPPED:
            return _in_memory(order)
        with writing_to(self.path), tempfile.TemporaryFile(dir=self.path) as file:
            return _filled(file, order, self.path)


def _copying(blob: Blob) -> _Order:
    return _Order(lambda file: file.write(blob.data), len(blob), blob.moved_to)


def _in_memory(order: _Order) -> Blob:
    memory = io.BytesIO()
    order.write(memory)
    return order.as_blob(memory.getvalue())


def _filled(file: IO[bytes], order: _Order, folder: Path) -> Blob:
    if shutil.disk_usage(folder).free < order.about_bytes:  # rather than fill it to find that out
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    order.write(file)
    file.flush()
    return order.as_blob(_content_of(file))


def _content_of(file: IO[bytes]) -> Buffer:
    if file.seek(0, os.SEEK_END) >= _LEAST_MAPPED:
        return mapped(file.fileno())
    file.seek(0)
    return file.read()


class Folder(Disk):
    """Each blob is a file of its name. None is synced, since the name shows any damage."""

    path: Path

    def __init__(self, path: Path, reserve: float = 0) -> None:
        super().__init__(path, reserve)
        self.damaged: list[str] = []  # blobs that have been found so, and whose files have been deleted
        self._in_use: weakref.WeakValueDictionary[str, Blob] = weakref.WeakValueDictionary()

    def remove_drafts(self, older_than: float = -math.inf) -> None:
        """What processes have left which were ended while they wrote, at least so many seconds ago."""
        for draft in self.path.glob(f"{_DRAFT}*"):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > older_than:
                    draft.unlink()

    def _make(self) -> None:
        with writing_to(self.path):
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)

    def names(self) -> list[str]:
        try:
            return [name for name in os.listdir(self.path) if not name.startswith(_DRAFT)]  # noqa: PTH208
        except OSError:
            return []

    def open(self, name: str) -> Blob | None:
        """Unchecked; None if there is no such file."""
        try:
            with (self.path / name).open("rb") as file:
                blob = Blob(_content_of(file), name, self._report_damage)
        except OSError:
            return None
        self._in_use[name] = blob
        return blob

    def _report_damage(self, name: str) -> None:
        log.warning(
            "%s is damaged or cut short. If sigstream has just ended with SIGBUS (a bus error), this is why: "
            "look for a fault of the disk, or for another program that changes this folder",
            self.path / name,
        )
        self._on_damage(name)

    def _on_damage(self, name: str) -> None:
        self._in_use.pop(name, None)
        self.damaged.append(name)
        _delete(self.path / name)

    def keep(self, blob: Blob) -> Blob:
        known = self._in_use.get(blob.name)
        if known is blob or (known and known.is_checked):
            with suppress(OSError):
                if (self.path / blob.name).stat().st_size == len(blob):
                    return known
        return self._placed(_copying(blob))

    def _stored(self, order: _Order) -> Blob:
        self._make()
        with writing_to(self.path):
            descriptor, draft = tempfile.mkstemp(prefix=_DRAFT, dir=self.path)
            try:
                with os.fdopen(descriptor, "w+b") as file:
                    blob = _filled(file, order, self.path)
                self._name(Path(draft), blob)
                return blob
            finally:
                _delete(Path(draft))

    def _name(self, draft: Path, blob: Blob) -> None:
        with suppress(FileNotFoundError):  # someone has deleted the folder
            self._rename(draft, blob)

    def _rename(self, draft: Path, blob: Blob) -> None:
        name = blob.name
        with self._lock:
            self._in_use[name] = blob
            draft.replace(self.path / name)

    def remove(self, blob: Blob) -> None:
        super().remove(blob)
        _delete(self.path / blob.name)

    def remove_unused(self, wanted: Collection[str], even_in_use: bool = False) -> None:
        """Delete every file that is not wanted, unless it is in use in this process."""
        for name in self.names():
            if name not in wanted:
                with self._lock:
                    if even_in_use or name not in self._in_use:
                        _delete(self.path / name)


class DurableFolder(Folder):
    """Its files are the only copy. Each is synced before it gets its name, and a damaged one is left as it is."""

    def _make(self) -> None:
        if not self.path.exists():
            with writing_to(self.path):
                self.path.mkdir(mode=0o700, exist_ok=True)
                sync_folder(self.path.parent)

    def open(self, name: str) -> Blob | None:
        known = self._in_use.get(name)
        return known if known and (self.path / name).exists() else super().open(name)

    def _on_damage(self, name: str) -> None:
        self.damaged.append(name)

    def _name(self, draft: Path, blob: Blob) -> None:
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        self._rename(draft, blob)
        sync_folder(self.path)


def _delete(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
