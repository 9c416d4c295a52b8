"""Arrays as compressed bytes that are named by their content."""

import hashlib
import zlib
from typing import Annotated, TypeVar

import msgspec

from sigcore.errors import BagError

FORMAT = 4
_MAX_UNPACKED = 1 << 30

_T = TypeVar("_T")

Buffer = bytes | memoryview

# Checked when a bag is read, so that a corrupt figure is refused there and never reaches a verdict.
Count = Annotated[int, msgspec.Meta(ge=0, le=2**31)]
Real = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]
Size = Annotated[float, msgspec.Meta(ge=0, le=1e9)]


class _Header(msgspec.Struct):
    format: int


def blob_id(blob: Buffer) -> str:
    return hashlib.sha256(blob).hexdigest()[:16]


def decode_json(data: Buffer, kind: type[_T], what: str) -> _T:
    try:
        return msgspec.json.decode(data, type=kind)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise BagError(f"{what} is corrupt: {error}") from None


def decode_versioned(data: Buffer, kind: type[_T], what: str) -> _T:
    """Read JSON that carries a `format` number."""
    version = decode_json(data, _Header, what).format
    if version > FORMAT:
        raise BagError(f"{what} has format {version}, newer than this release reads ({FORMAT}): upgrade sigstream")
    return decode_json(data, kind, what)


def pack(content: msgspec.Struct) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(content), 1)


def unpack(blob: Buffer, kind: type[_T], what: str) -> _T:
    """The manifest that names a blob carries the format number for it."""
    try:
        return msgspec.msgpack.decode(zlib.decompressobj().decompress(blob, _MAX_UNPACKED), type=kind)
    except (msgspec.MsgspecError, zlib.error, ValueError, RecursionError) as error:
        raise BagError(f"{what} is corrupt: {error}") from None
