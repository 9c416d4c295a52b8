"""Array types, and the decorator that compiles a loop over arrays."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from sigcore.base.callees import Callee
from sigcore.base.compiling import keep_on_disk

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Hashes = NDArray[np.uint64]
Ints = NDArray[np.int64]
Shorts = NDArray[np.uint16]
Tokens = NDArray[np.int32]
Words = NDArray[np.uint32]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}  # no kernel is called through a C pointer


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    callee = Callee(dispatcher)
    dispatcher.get_call_template = callee.get_call_template
    dispatcher.get_overload = callee.get_overload
    return dispatcher


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the machine code on disk, and release the GIL while it runs."""
    dispatcher = _dispatcher(function, nogil=True)
    keep_on_disk(dispatcher)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """For a step inside a kernel's loop that is too long for the compiler to inline, and so to vectorise, unasked."""
    return cast(_Function, _dispatcher(function, forceinline=True))


def borrowing(function: _Function) -> _Function:
    """Like `inlined`, for a step that is given arrays but makes and returns none, and calls nothing that does.

    It does not count references to them, which in a tight loop can take longer than the step itself.
    """
    return cast(_Function, _dispatcher(function, forceinline=True, _nrt=False))


def offsets_of(lengths: Any) -> Ints:
    """Boundaries of consecutive segments: segment i is ``offsets[i]:offsets[i + 1]``."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:], dtype=np.int64)
    return offsets


def owners(offsets: Ints) -> Ints:
    """For each element, the number of its segment."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """``arange(start, start + length)`` for every pair, end to end."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def piece_offsets(offsets: Ints, longest: int) -> Ints:
    """Finer boundaries that cut each segment into the fewest equal pieces of at most `longest` elements."""
    lengths = np.diff(offsets)
    pieces = -(-lengths // longest)
    segment = owners(offsets_of(pieces))
    number = ranges(np.zeros_like(pieces), pieces)
    return np.append(offsets[segment] + lengths[segment] * number // pieces[segment], offsets[-1])


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), generate


@inlined
def array_at(address: int, length: int, kind: Any) -> Any:
    """In a kernel, an array by its address: the one way to reach thousands of arrays without copying them into one.

    The caller keeps the array alive, and has checked its length.
    """
    return numba.carray(_pointer(address), length, kind)
