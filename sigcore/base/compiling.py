"""Keeping compiled kernels on disk, and logging when one has to be compiled."""

import logging
import mmap
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_KEPT = "compiling inner loops, which can take up to a minute. Each is compiled once, and kept for later runs"
_NOT_KEPT = (
    "compiling inner loops, which can take up to a minute. They cannot be kept, so every run will do this: "
    "set NUMBA_CACHE_DIR to a folder that can be written"
)

_has_announced = mmap.mmap(-1, 1)  # shared with forked processes, so that only one of them speaks


def _announce(message: str) -> None:
    if not _has_announced[0]:
        _has_announced[0] = 1
        log.info(message)


class _OnDisk(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all of its compiler, which takes longer than judging a document. Machine code
        # that works on arrays needs only the runtime, and the compiler sets itself up when it is called.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if (compiled := self._load_overload(signature, context)) is not None:
                return compiled
        _announce(_KEPT)
        return None


class _Nowhere(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce(_NOT_KEPT)


def cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _OnDisk(function)
    except RuntimeError:  # no folder can be written
        return _Nowhere()
