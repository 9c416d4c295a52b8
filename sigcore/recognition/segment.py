"""A segment: an immutable table from keys to the outputs in some parts of the log.

It is the bytes `SGI1`, the 32-bit length of a `_Header`, that header as JSON padded to a multiple of 8 bytes, and the
`buckets` and `rows` of a `KeyTable` as 32-bit numbers. It ends with the CRC-32 of each 16 KiB of all that, so that a
look-up can check just what it reads.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Annotated, NamedTuple, Self

import msgspec
import numpy as np

from sigcore.base.arrays import Hashes, Ints, Tokens, Words, kernel, offsets_of, owners, ranges
from sigcore.base.packing import Count
from sigcore.errors import BagError
from sigcore.log.part import LogPart
from sigcore.recognition.keys import id_keys_of, keys_of
from sigcore.recognition.log import BY_ID, Unit
from sigcore.storage.blob import Blob
from sigcore.storage.block_sums import BlockSums, append_sums
from sigcore.storage.disks import Disk

KEY_BITS = 32
BLOCK_BITS = 6
ABSENT = -1

_MAGIC = b"SGI1"  # a segment with another one is ignored, so change it whenever a key changes its meaning
_OPENING = struct.Struct("<4sI")
_ALIGNMENT = 8
_TOKENS_PER_BUCKET = 16  # at most, which is about six keys
_ROWS_MERGED_AT_ONCE = 1 << 19
_FEW_RUNS = 8  # sorted runs, which a stable sort merges faster than it could sort them


class Member(NamedTuple):
    """A segment keeps no part of the log alive: it knows its members by their names."""

    name: str
    outputs: Count  # erased ones too
    size: Count  # in tokens

    @classmethod
    def of(cls, part: LogPart) -> "Member":
        return cls(part.outline.name, part.outline.numbers, part.size)


class _Header(msgspec.Struct):
    unit: Unit
    bits: Annotated[int, msgspec.Meta(ge=1, le=31)]
    members: list[Member]


class KeyTable(NamedTuple):
    """A key's top `bits` choose its bucket. Its row holds its other bits, and below them an output's number."""

    bits: int
    buckets: Words  # offsets between them, in rows
    rows: Words  # ascending in each bucket
    first_outputs: Ints  # per member
    block_members: Tokens  # the member that holds the first output of each block


class Found(NamedTuple):
    members: Ints
    numbers: Ints  # of outputs, each in its member


class _Entries(NamedTuple):
    """All that a segment holds for a range of keys. Each is a key above an output's number, and they ascend."""

    first_key: int
    end_key: int
    values: Hashes


@kernel
def _pack(entries: Hashes, bits: int, first_bucket: int, counts: Words) -> Words:
    rows = np.empty(len(entries), np.uint32)
    for at, entry in enumerate(entries):
        key = np.int64(entry >> np.uint64(KEY_BITS))
        counts[(key >> (KEY_BITS - bits)) - first_bucket] += 1
        rows[at] = (key << bits) | np.int64(entry & np.uint64(0xFFFFFFFF))
    return rows


@kernel
def _unpack(table: KeyTable, first_key: int, end_key: int, new_first_outputs: Ints) -> Hashes:
    """The entries of a range of keys, with each member's outputs numbered from its new first one, or left out."""
    shift = KEY_BITS - table.bits
    first_bucket = first_key >> shift
    end_bucket = ((end_key - 1) >> shift) + 1
    entries = np.empty(table.buckets[end_bucket] - table.buckets[first_bucket], np.uint64)
    count = 0
    for bucket in range(first_bucket, end_bucket):
        for row in table.rows[table.buckets[bucket] : table.buckets[bucket + 1]]:
            key = bucket << shift | np.int64(row) >> table.bits
            output = np.int64(row) & ((1 << table.bits) - 1)
            member = table.block_members[output >> BLOCK_BITS]
            while output >= table.first_outputs[member + 1]:
                member += 1
            if first_key <= key < end_key and new_first_outputs[member] != ABSENT:
                new_output = new_first_outputs[member] + output - table.first_outputs[member]
                entries[count] = np.uint64(key) << np.uint64(KEY_BITS) | np.uint64(new_output)
                count += 1
    return entries[:count]


def _header_for(unit: Unit, members: list[Member]) -> _Header:
    size = 0 if unit == BY_ID else sum(member.size for member in members)
    outputs = sum(member.outputs for member in members)
    return _Header(unit, max(size // _TOKENS_PER_BUCKET, outputs, 16).bit_length(), members)


def _write(file: IO[bytes], header: _Header, by_range: Iterable[_Entries]) -> None:
    encoded = msgspec.json.encode(header)
    opening = _OPENING.pack(_MAGIC, len(encoded)) + encoded
    opening += bytes(-len(opening) % _ALIGNMENT)
    file.write(opening + bytes(4))  # the first bucket starts at row 0
    ends_at = file.tell()
    rows_at = ends_at + (4 << header.bits)
    shift = KEY_BITS - header.bits
    written = 0
    for first_key, end_key, entries in by_range:
        counts = np.zeros((end_key - first_key) >> shift, np.uint32)
        rows = _pack(entries, header.bits, first_key >> shift, counts)
        file.seek(ends_at + 4 * (first_key >> shift))
        file.write((written + np.cumsum(counts)).astype("<u4").data)
        file.seek(rows_at + 4 * written)
        file.write(rows.astype("<u4", copy=False).data)
        written += len(rows)
    append_sums(file)


def _entries_of(part: LogPart, unit: Unit, first_output: int) -> Hashes:
    if unit == BY_ID:
        keys, numbers = id_keys_of(part)
    else:
        words, offsets = unit.in_part(part)
        found = keys_of(words, offsets.astype(np.int64), unit)
        keys, numbers = found.values, owners(found.offsets)
    return np.asarray(keys.astype(np.uint64) << np.uint64(KEY_BITS) | (first_output + numbers).astype(np.uint64))


class Segment:
    def __init__(self, blob: Blob) -> None:
        """Raises ValueError unless its header is sound. The rest may be very large, and is left to `check_for`."""
        self._sums = BlockSums(blob)
        data = self._sums.content
        try:
            magic, header_bytes = _OPENING.unpack_from(data)
            start = _OPENING.size + header_bytes
            header = msgspec.json.decode(data[_OPENING.size : start], type=_Header)
        except (struct.error, msgspec.MsgspecError) as error:
            blob.note_damage()
            raise ValueError(error) from None
        if not (self._sums.is_complete or self._sums.are_sound(np.array([0]), np.array([start]))):
            raise ValueError("its header is damaged")
        self._buckets_at = start + -start % _ALIGNMENT
        buckets = np.frombuffer(data, "<u4", (1 << header.bits) + 1, self._buckets_at)
        self._rows_at = self._buckets_at + buckets.nbytes
        rows = np.frombuffer(data, "<u4", offset=self._rows_at)
        first_outputs = offsets_of([member.outputs for member in header.members])
        if magic != _MAGIC or buckets[-1] != len(rows) or first_outputs[-1] >> header.bits:
            raise ValueError("not a segment of this release")

        block_starts = np.arange(0, first_outputs[-1], 1 << BLOCK_BITS)
        block_members = np.searchsorted(first_outputs, block_starts, "right") - 1
        self.blob = blob
        self.unit = header.unit
        self.members = header.members
        self.size = sum(member.size for member in header.members)
        self.table = KeyTable(header.bits, buckets, rows, first_outputs, block_members.astype(np.int32))

    def check_for(self, keys: Words) -> None:
        """Raises BagError unless all that a look-up of these keys reads is as it was written."""
        if self._sums.is_complete:
            return
        buckets = keys.astype(np.int64) >> (KEY_BITS - self.table.bits)
        bounds = np.stack([buckets, buckets + 1])
        rows = self.table.buckets[bounds].astype(np.int64)
        for starts, ends in (self._buckets_at + 4 * bounds, self._rows_at + 4 * rows):
            if not self._sums.are_sound(starts, ends + 3):
                raise BagError("the bag's index is corrupt; exporting or saving the bag builds it again")

    def all_holders(self, keys: Words) -> Found:
        """However many there are. A search for a text asks `KeyIndex` instead, which is quicker and stops at a few."""
        self.check_for(keys)
        table = self.table
        wide = keys.astype(np.int64)
        buckets = wide >> (KEY_BITS - table.bits)
        starts = table.buckets[buckets].astype(np.int64)
        lengths = table.buckets[buckets + 1] - starts
        outputs = table.rows[ranges(starts, lengths)] - np.repeat((wide << table.bits) & 0xFFFFFFFF, lengths)
        outputs = outputs[(outputs >= 0) & (outputs < table.first_outputs[-1])]
        members = np.searchsorted(table.first_outputs, outputs, "right") - 1
        return Found(members, outputs - table.first_outputs[members])

    @classmethod
    def of(cls, parts: Sequence[LogPart], unit: Unit, disk: Disk) -> Self:
        """All their keys are in memory meanwhile."""
        header = _header_for(unit, list(map(Member.of, parts)))
        first_outputs = offsets_of([member.outputs for member in header.members]).tolist()
        numbered = zip(parts, first_outputs, strict=False)
        entries = np.concatenate([_entries_of(part, unit, first) for part, first in numbered])
        entries.sort()
        everything = _Entries(0, 1 << KEY_BITS, entries)
        return cls(disk.written(lambda file: _write(file, header, [everything]), 4 * len(entries)))

    @classmethod
    def merged(cls, sources: Sequence["Segment"], places: Sequence[Ints], disk: Disk) -> Self:
        """The members of sound segments in the order of their `places`, without those that are ABSENT.

        It goes through the keys a range at a time, so it takes little memory whatever their size.
        """
        by_place = {
            place: member
            for source, own in zip(sources, places, strict=True)
            for member, place in zip(source.members, own.tolist(), strict=True)
            if place != ABSENT
        }
        staying = np.array(sorted(by_place), np.int64)
        header = _header_for(sources[0].unit, [by_place[place] for place in staying.tolist()])
        first_outputs = offsets_of([member.outputs for member in header.members])
        renumbered = [np.where(own == ABSENT, ABSENT, first_outputs[np.searchsorted(staying, own)]) for own in places]
        rows = sum(len(source.table.rows) for source in sources)
        range_bits = min((rows // _ROWS_MERGED_AT_ONCE).bit_length(), header.bits)

        def by_range() -> Iterator[_Entries]:
            width = 1 << (KEY_BITS - range_bits)
            for first_key in range(0, 1 << KEY_BITS, width):
                end_key = first_key + width
                pairs = zip(sources, renumbered, strict=True)
                entries = np.concatenate([_unpack(source.table, first_key, end_key, new) for source, new in pairs])
                entries.sort(kind="stable" if len(sources) <= _FEW_RUNS else "quicksort")
                yield _Entries(first_key, end_key, entries)

        return cls(disk.written(lambda file: _write(file, header, by_range()), 4 * rows + (4 << header.bits)))
