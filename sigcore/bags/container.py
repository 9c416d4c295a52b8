"""The bag file: blobs that are read in place, and a table of contents.

The first line is `_OPENING`, which always has the same length. Then come the blobs of the bags and of their indexes,
and last the table, which is `_Contents` as JSON. Each of those starts at a multiple of 64 bytes.

The first line says where the table is, and is written last. So a file can be added to while it is in use, and is as
it was if that fails.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, Annotated, NamedTuple

import msgspec

from sigcore.bags.bag import Bag
from sigcore.bags.storage import Storage
from sigcore.bags.stored import Listing, dismantle
from sigcore.base.packing import FORMAT, Buffer, blob_id, decode_json, decode_versioned
from sigcore.errors import BagError
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk
from sigcore.storage.mapping import mapped

# With its closing it is JSON that has a `format`, so any release that reads by lines can tell that a file is too new.
_OPENING = b'{"format":%d,"table":{"name":"%s","at":%16d,"bytes":%16d},"blobs":{\n'
_CLOSING = b"}}"
_OPENING_BYTES = len(_OPENING % (FORMAT, bytes(16), 0, 0))
_ALIGNMENT = 64
_LARGEST_READ_WHOLE = 64 << 20  # bytes. Such a file is checked at once, and may be overwritten while it is in use.
_MOST_UNUSED = 0.5  # of a file that is added to

_Position = Annotated[int, msgspec.Meta(ge=0, le=2**53)]


class _Place(msgspec.Struct):
    name: str
    at: _Position
    bytes: _Position

    def within(self, content: Buffer) -> Buffer:
        return content[self.at : self.at + self.bytes]


class _Opening(msgspec.Struct):
    format: int
    table: _Place


class _Contents(msgspec.Struct):
    bags: dict[str, msgspec.Raw]  # a manifest for each profile
    segments: dict[str, list[str]]  # by profile, the blobs of its index
    blobs: list[_Place]


class _Parts(NamedTuple):
    table: _Contents  # with no places yet
    blobs: dict[str, Blob]


def is_opening(first_line: bytes) -> bool:
    return len(first_line) == _OPENING_BYTES and b'"table":' in first_line


def _opened(first_line: bytes, content: Buffer, what: str) -> tuple[_Opening, _Contents]:
    opening = decode_versioned(first_line + _CLOSING, _Opening, what)
    encoded = opening.table.within(content)
    if blob_id(encoded) != opening.table.name:
        raise BagError(f"{what} is corrupt or cut short: its table of contents cannot be read")
    return opening, decode_json(encoded, _Contents, what)


def _is_large(file: IO[bytes]) -> bool:
    with suppress(OSError):  # as for a file in memory
        return os.fstat(file.fileno()).st_size > _LARGEST_READ_WHOLE
    return False


def read(first_line: bytes, file: IO[bytes], what: str, disk: Disk) -> dict[str, Bag]:
    is_large = _is_large(file)
    content = mapped(file.fileno()) if is_large else memoryview(first_line + file.read())
    opening, table = _opened(first_line, content, what)
    blobs = {place.name: Blob(place.within(content), place.name) for place in table.blobs}
    if not is_large and not all(blob.is_sound() for blob in blobs.values()):
        raise BagError(f"{what} is corrupt: a part of it is not as it was written")
    bags = {}
    for profile, manifest in table.bags.items():
        segments = [blobs[name] for name in table.segments.get(profile, ()) if name in blobs]
        storage = Storage(disk, SegmentPool(disk, segments))
        bags[profile] = Listing(opening.format, bytes(manifest)).assemble(blobs.get, storage)
    return bags


def _parts_of(bags: Mapping[str, Bag]) -> _Parts:
    parts = _Parts(_Contents({}, {}, []), {})
    for profile, bag in bags.items():
        listing, blobs = dismantle(bag)
        parts.table.bags[profile] = msgspec.Raw(listing.manifest)
        segments = {segment.blob.name: segment.blob for segment in bag.segments()}
        parts.table.segments[profile] = list(segments)
        parts.blobs.update(blobs | segments)
    return parts


def _appended(file: IO[bytes], name: str, data: Buffer) -> _Place:
    file.write(bytes(-file.tell() % _ALIGNMENT))
    place = _Place(name, file.tell(), len(data))
    file.write(data)
    return place


def _append(file: IO[bytes], parts: _Parts, present: Mapping[str, _Place]) -> bytes:
    """Returns the first line that makes it count."""
    places = [present.get(name) or _appended(file, name, blob.data) for name, blob in parts.blobs.items()]
    encoded = msgspec.json.encode(msgspec.structs.replace(parts.table, blobs=places))
    table = _appended(file, blob_id(encoded), encoded)
    return _OPENING % (FORMAT, table.name.encode(), table.at, table.bytes)


def write(file: IO[bytes], bags: Mapping[str, Bag]) -> None:
    """With nothing but what the bags hold now."""
    for bag in bags.values():
        for segment in bag.storage.pool.segments:
            segment.blob.is_sound()
        bag.storage.pool.drop_damaged()
        bag.purge_index()
    file.write(bytes(_OPENING_BYTES))
    opening = _append(file, _parts_of(bags), present={})
    file.seek(0)
    file.write(opening)


def _synced(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def _can_stay(place: _Place, content: Buffer, wanted: Mapping[str, Blob]) -> bool:
    """A blob that is known to be sound may have been made again because the file's is damaged."""
    blob = wanted.get(place.name)
    return blob is not None and (not blob.is_checked or blob_id(place.within(content)) == place.name)


def has_remains(file: IO[bytes], what: str) -> bool:
    """Whether it has been added to, or partly so. It may then hold what its bags have lost."""
    first_line = file.readline(_OPENING_BYTES)
    if not is_opening(first_line):
        return False
    content = mapped(file.fileno())
    opened, table = _opened(first_line, content, what)
    listed = _OPENING_BYTES
    for place in (*table.blobs, opened.table):
        listed += -listed % _ALIGNMENT + place.bytes
    return listed != len(content)


def extend(file: IO[bytes], bags: Mapping[str, Bag], what: str) -> bool:
    """False, with nothing written, for a file that is better written afresh: a small, older or half unused one."""
    first_line = file.readline(_OPENING_BYTES)
    if not (is_opening(first_line) and _is_large(file)):
        return False
    content = mapped(file.fileno())
    opened, table = _opened(first_line, content, what)
    parts = _parts_of(bags)
    present = {place.name: place for place in table.blobs if _can_stay(place, content, parts.blobs)}
    end = opened.table.at + opened.table.bytes
    if end - sum(place.bytes for place in present.values()) > _MOST_UNUSED * end:
        return False

    file.truncate(end)  # what an earlier attempt may have left
    file.seek(end)
    try:
        opening = _append(file, parts, present)
        _synced(file)
    except OSError:
        os.ftruncate(file.fileno(), end)  # so that a full disk gets its room back
        raise
    file.seek(0)
    file.write(opening)
    _synced(file)
    return True
