"""Named arrays in one blob. They are read in place, so they take no more memory than the blob does.

The blob is the bytes `SGA4`, the 32-bit length of a header, that header as JSON, and then the arrays. The header gives
each array's name, NumPy type and length, in their order. The header and each array are padded to a multiple of 8 bytes.
All numbers are little-endian.
"""

import struct
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from sigcore.base.packing import Buffer, Count
from sigcore.errors import BagError
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk

MAGIC = b"SGA4"
_OPENING = struct.Struct("<4sI")
_ALIGNMENT = 8

Arrays = dict[str, NDArray[Any]]
Shapes = Mapping[str, tuple[Any, int]]  # by an array's name, its type and its length
Parse = Callable[[Buffer], Arrays]

_Type = Literal["|u1", "<u2", "<u4", "<u8", "<i4", "<f4", "<f8"]
_decode_shapes = msgspec.json.Decoder(dict[str, tuple[_Type, Count]]).decode


def header_of(data: Buffer) -> tuple[Buffer, int]:
    """With the position at which it ends."""
    _, length = _OPENING.unpack_from(data)
    return data[_OPENING.size : _OPENING.size + length], _OPENING.size + length


def arrays_from(data: Buffer, start: int, shapes: Shapes, alignment: int = _ALIGNMENT) -> Arrays:
    whole = np.frombuffer(data, np.uint8)  # views of one array take a third of the memory of views of the buffer
    arrays: Arrays = {}
    for name, (kind, length) in shapes.items():
        start += -start % alignment
        end = start + length * np.dtype(kind).itemsize
        arrays[sys.intern(name)] = whole[start:end].view(kind)
        start = end
    if start + -start % alignment != len(data):
        raise ValueError("its arrays do not fill it")
    return arrays


def parse(data: Buffer) -> Arrays:
    if data[: len(MAGIC)] != MAGIC:
        raise ValueError("it does not hold arrays")
    header, start = header_of(data)
    return arrays_from(data, start, _decode_shapes(header))


class ArrayBlob:
    def __init__(self, blob: Blob, parse: Parse = parse) -> None:
        self.blob = blob
        self._parse = parse

    @classmethod
    def of(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        header = msgspec.json.encode({name: (array.dtype.str, array.size) for name, array in arrays.items()})
        parts = [_OPENING.pack(MAGIC, len(header)) + header, *(array.tobytes() for array in arrays.values())]
        return cls(Blob(b"".join(piece for part in parts for piece in (part, bytes(-len(part) % _ALIGNMENT)))))

    def __reduce__(self) -> tuple[type[Self], tuple[Blob, Parse]]:
        return type(self), (self.blob, self._parse)

    @cached_property
    def _arrays(self) -> Arrays:
        try:
            return self._parse(self.blob.data)
        except (ValueError, KeyError, OverflowError, struct.error, msgspec.MsgspecError):
            raise self.corrupt() from None

    def array(self, name: str, *kinds: str) -> NDArray[Any]:
        """Raises BagError unless it is there, and is of one of these types."""
        found = self._arrays.get(name)
        if found is None or found.dtype.str not in kinds:
            raise self.corrupt()
        return found

    def corrupt(self) -> BagError:
        return BagError(f"part {self.blob.name} of the bag is corrupt: its sizes do not add up")

    def kept_on(self, disk: Disk) -> Self:
        blob = disk.keep(self.blob)
        return self if blob is self.blob else type(self)(blob, self._parse)
