"""Replacing a file so that it is always whole, and so that no stray copy of it outlives an erasure."""

import glob
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_ENDING = ".draft"
_UNIQUE_BYTES = 8


def drafts_of(path: Path) -> list[Path]:
    """Those that a process has left which was ended while it saved the file."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 2 * _UNIQUE_BYTES}{_ENDING}"))


def _unnamed_in(folder: Path) -> int | None:
    """A file that vanishes with its process, however that ends. Only Linux has them, and not on every file system."""
    if sys.platform == "linux" and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o600)
    return None


@contextmanager
def _opened(folder: Path) -> Iterator[int | None]:
    """None where a folder cannot be opened, as on Windows."""
    with ExitStack() as stack:
        descriptor = None
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
        yield descriptor


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that only its owner can read. Once it is written it takes the place of `path`, durably."""
    for left_over in drafts_of(path):
        left_over.unlink(missing_ok=True)
    draft = path.with_name(f".{path.name}.{os.urandom(_UNIQUE_BYTES).hex()}{_ENDING}")
    with _opened(path.parent) as folder:
        unnamed = None if folder is None else _unnamed_in(path.parent)
        try:
            if unnamed is None:
                draft.touch(mode=0o600, exist_ok=False)
            with draft.open("wb") if unnamed is None else os.fdopen(unnamed, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
                if unnamed is not None:
                    os.link(f"/proc/self/fd/{unnamed}", draft.name, dst_dir_fd=folder, follow_symlinks=True)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        if folder is not None:
            with suppress(OSError):  # some file systems cannot sync a folder
                os.fsync(folder)
