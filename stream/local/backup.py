"""A copy of a local folder as it is at one moment, while its service goes on."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from sigcore import ConfigError
from sigcore.errors import StorageError
from sigcore.hosting import DurableFolder, sync_folder, writing_to
from stream.backend.bag_records import profile_in
from stream.backend.disks import TemporaryDisks
from stream.local.fitting import check_files
from stream.local.folder import LocalFolder
from stream.local.shelf import FolderShelf
from stream.local.spool import spooled_files


class Backup(NamedTuple):
    profiles: list[str]
    size: int  # bytes
    problem: str | None  # why it lacks the archive


def back_up(folder: LocalFolder, out: Path) -> Backup:
    """`out` becomes a local folder itself. It gets its name only once it is whole."""
    out = out.absolute()
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise ConfigError(f"{out} exists: choose a new folder, so that no earlier backup is lost")
    if out.resolve().is_relative_to(folder.path.resolve()):
        raise ConfigError(f"{out} is inside {folder.path}, and would be lost with it")
    with writing_to(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        draft = LocalFolder(tempfile.mkdtemp(prefix=f"{out.name}.incomplete-", dir=out.parent))
        try:
            backup = _copy(folder, draft)
            sync_folder(draft.path)
            draft.path.replace(out)
            sync_folder(out.parent)
            return backup
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)


def _copy(folder: LocalFolder, copy: LocalFolder) -> Backup:
    """The blobs are opened in the database's moment. They stay readable even if the service then deletes them."""
    copy.make()
    with closing(folder.open()) as database, closing(sqlite3.connect(copy.database_file)) as target:
        shelf = FolderShelf(database, DurableFolder(folder.blobs), TemporaryDisks(()))
        with database.reading() as sql:
            shelf.show(shelf.read_in(sql))
            with _copying(folder.database_file, copy):
                sql.backup(target)
        _check(target, folder.database_file)
    problem = None
    try:
        _copy_archive(folder, copy)
    except StorageError as error:  # which must not leave the bag without a backup
        problem = str(error)
        for file in copy.path.glob(f"{copy.archive_file.name}*"):
            file.unlink()
    files = DurableFolder(copy.blobs)
    for blob in shelf.blobs.wholes():
        if blob.is_sound():
            files.keep(blob)
    check_files(folder, shelf)
    profiles = sorted({profile_in(prefix) for prefix in shelf.heads()})
    return Backup(profiles, sum(file.stat().st_size for file in copy.path.rglob("*") if file.is_file()), problem)


def _copy_archive(folder: LocalFolder, copy: LocalFolder) -> None:
    """Records pass from the database and the spool to the archive. In that order, none slips between the copies."""
    copy.checks.mkdir(mode=0o700)
    for file in spooled_files(folder.checks):
        with suppress(FileNotFoundError), Path(shutil.copy(file, copy.checks)).open("ab") as copied:
            os.fsync(copied.fileno())
    sync_folder(copy.checks)
    if folder.archive_file.exists():
        copy.archive_file.touch(mode=0o600)
        with (
            _copying(folder.archive_file, copy),
            closing(sqlite3.connect(folder.archive_file)) as archive,
            closing(sqlite3.connect(copy.archive_file)) as target,
        ):
            archive.backup(target)
            _check(target, folder.archive_file)


@contextmanager
def _copying(file: Path, copy: LocalFolder) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise StorageError(f"cannot copy {file} to {copy.path.parent}: {error}") from None


def _check(copied: sqlite3.Connection, original: Path) -> None:
    if (finding := copied.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise StorageError(f"{original} is damaged: {finding}")
