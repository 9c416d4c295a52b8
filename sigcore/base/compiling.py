"""Keeping compiled kernels on disk, and logging when one has to be compiled."""

import gc
import hashlib
import logging
import mmap
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_KEPT = "compiling inner loops, which can take a minute or two. Each is compiled once, and kept for later runs"
_NOT_KEPT = (
    "compiling inner loops, which can take a minute or two. They cannot be kept, so every run will do this: "
    "set NUMBA_CACHE_DIR to a folder that can be written"
)

_LONGEST_WAIT = 60  # seconds, for another process that compiles the same kernel. It may have been suspended.

_has_announced = mmap.mmap(-1, 1)  # shared with forked processes, so that only one of them speaks


def _announce(message: str) -> None:
    if not _has_announced[0]:
        _has_announced[0] = 1
        log.info(message)


def _digest_of_source() -> bytes:
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        if file.is_file():  # and not an editor's lock
            digest.update(file.read_bytes())
    return digest.digest()


_SOURCE = _digest_of_source()


def _lock(file: IO[bytes]) -> None:
    import fcntl  # not on every system

    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.02)


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of machine code says what it is for.

    numba names a file in its index before it writes it, and uses the names of an older source's files again.
    """

    @property
    def is_empty(self) -> bool:
        try:
            return not self._load_index()
        except Exception:  # as when loading
            return True

    def save(self, key: Any, compiled: Any) -> None:
        super().save(key, (self._source_stamp, key, compiled))

    def load(self, key: Any) -> Any:
        stamp, own_key, compiled = super().load(key) or (None, None, None)
        return compiled if (stamp, own_key) == (self._source_stamp, key) else None


class _OnDisk(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        """numba notices a change only to a kernel's own file, although its machine code holds all that it calls."""
        super().__init__(function)
        stamp = _SOURCE, self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    @property
    def is_uncompiled(self) -> bool:
        return self._cache_file.is_empty

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Of several processes that need a kernel, one compiles it and the others then load it."""
        with ExitStack() as stack:
            if self.is_uncompiled:
                _announce(_KEPT)
                with suppress(OSError, ImportError):  # where files cannot be locked, each process compiles it
                    _lock(stack.enter_context(Path(f"{self._cache_file._index_path}.lock").open("ab")))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all of its compiler, which takes longer than judging a document. Machine code
        # that works on arrays needs only the runtime, and the compiler sets itself up when it is called.
        rtsys.initialize(context)
        try:
            compiled = self._load_overload(signature, context)
        except Exception:  # a file that was cut off, or is of another release, can raise anything as it is unpickled
            compiled = None
            with suppress(OSError):
                self.flush()  # else saving would read the same index again
        if compiled is None:
            _announce(_KEPT)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            log.warning("a compiled loop cannot be kept in %s: %s", self.cache_path, error.strerror)


class _Nowhere(NullCache):  # type: ignore[misc]
    is_uncompiled = False
    turn = nullcontext

    def load_overload(self, signature: Any, context: Any) -> None:
        _announce(_NOT_KEPT)


def _cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _OnDisk(function)
    except RuntimeError:  # no folder can be written
        return _Nowhere()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage among them would take a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def keep_on_disk(dispatcher: Any) -> None:
    """In place of numba's `cache=True`."""
    cache = dispatcher._cache = _cache_for(dispatcher.py_func)
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        with global_compiler_lock, cache.turn(), _without_collecting():
            return load_or_compile(signature)

    dispatcher.compile = in_turn


def is_uncompiled(kernel: Any) -> bool:
    """False too if it cannot be kept, since another process then cannot compile it for this one."""
    return bool(kernel._cache.is_uncompiled)
