"""From a text to the few logged passages that are worth comparing it with.

An anchor is a 32-bit hash of three neighbouring fingerprints. One in four is kept, chosen by its value, so a text and
its copy keep the same ones. Anchors are derived, never stored, so none of this is part of a stored format.

They are indexed in immutable segments. A new signature gets a small segment, and neighbours of similar size are built
again as one, so the cost of a change follows its size. What a look-up finds does not depend on those boundaries.
"""

import threading
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sigcore.base.arrays import Bytes, Ints, Shorts, Tokens, Words, kernel, offsets_of
from sigcore.base.ngrams import first_occurrences
from sigcore.signatures.passage_signature import BLANK, COMMON, PassageSignature

HOLDERS = 4  # passages noted for one anchor, the oldest first. An anchor in more of them tells little.

_RATIO = 6  # between neighbouring segments. Higher leaves fewer to visit for each text, and builds them more often.
_LARGEST = 64_000_000  # tokens; while a segment is built again, it is in memory twice
_MOST_DEAD = 0.25  # share of a segment that may belong to signatures which have left
_TOKENS_PER_BUCKET = 32  # at most, which is 8 anchors: half a cache line
_BLOCK_BITS = 6
_AHEAD = 16  # anchors


@kernel
def anchors_of(fingerprints: Shorts) -> tuple[Tokens, Words]:
    """Where each ends, and its value."""
    values = np.zeros(len(fingerprints), np.uint64)
    latest, middle, earliest, mixed = fingerprints[2:], fingerprints[1:], fingerprints, values[2:]
    for i in range(len(latest)):
        word = np.uint64(latest[i]) | np.uint64(middle[i]) << np.uint64(16) | np.uint64(earliest[i]) << np.uint64(32)
        whole = (latest[i] != BLANK) & (middle[i] != BLANK) & (earliest[i] != BLANK)
        mixed[i] = word * np.uint64(0x9E3779B97F4A7C15) * np.uint64(whole)
    ends, anchors = np.empty(len(values) + 1, np.int32), np.empty(len(values) + 1, np.uint32)
    count = np.uint64(0)
    for i in range(len(values)):
        ends[count], anchors[count] = i, values[i] >> np.uint64(30)
        count += np.uint64(values[i] >> np.uint64(62) == 3)
    return ends[:count], anchors[:count]


@kernel
def _own_anchors(fingerprints: Shorts, packed_roles: Bytes, offsets: Words) -> tuple[Ints, Words]:
    """The distinct anchors of each passage that hold a rare n-gram, and their passages."""
    ends, anchors = anchors_of(fingerprints)
    telling = np.zeros(len(ends), np.bool_)
    passages, bounds, passage = np.empty(len(ends), np.int64), np.zeros(len(offsets), np.int64), 0
    for n, end in enumerate(ends):
        for at in range(end - 2, end + 1):
            telling[n] |= (packed_roles[at >> 2] >> 2 * (at & 3)) & 3 != COMMON
        while end >= offsets[passage + 1]:
            passage += 1
            bounds[passage] = n
        passages[n] = passage
    bounds[passage + 1 :] = len(ends)
    first = first_occurrences(anchors.astype(np.uint64), telling, bounds, 0)
    return passages[first], anchors[first]


@kernel
def _count(anchors: Words, bits: int, counts: Words) -> None:
    for anchor in anchors:
        counts[anchor >> (32 - bits)] += 1


@kernel
def _place(passages: Ints, anchors: Words, bits: int, cursors: Words, rows: Words) -> None:
    for n, anchor in enumerate(anchors):
        bucket = anchor >> (32 - bits)
        rows[cursors[bucket]] = anchor << bits | passages[n]
        cursors[bucket] += 1


class _Table(NamedTuple):
    """An anchor's top `bits` choose its bucket, which leaves room in its row for a passage's number."""

    bits: int
    buckets: Words
    rows: Words
    first_passages: Ints  # per member
    block_members: Tokens  # the member that holds the first passage of each block


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, start to fetch an element into the CPU's cache. An index out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, word = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), cgutils.int32_t
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer.type, word, word, word])
        read, keep, of_data = word(0), word(3), word(1)
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind), [pointer, read, keep, of_data]
        )

    return types.void(array, index), generate


@kernel
def _look_up(table: _Table, places: Ints, anchors: Words, holders: Ints, counts: Bytes) -> None:
    """Nearly all its time is spent waiting for memory, so buckets and then their rows are asked for ahead."""
    bits, buckets, rows = np.uint32(table.bits), table.buckets, table.rows
    shift, limit, last = np.uint64(32 - bits), np.uint32(1 << bits), len(anchors) - 1
    for n in range(len(anchors)):
        prefetch(buckets, np.uint64(anchors[min(n + 2 * _AHEAD, last)]) >> shift)
        ahead = np.uint64(buckets[np.uint64(anchors[min(n + _AHEAD, last)]) >> shift])
        prefetch(rows, ahead)
        prefetch(rows, ahead + np.uint64(15))
        bucket = np.uint64(anchors[n]) >> shift
        low, high = np.uint64(buckets[bucket]), np.uint64(buckets[bucket + np.uint64(1)])
        wanted, found = np.uint32(anchors[n] << bits), False
        for step in range(16):  # without branches; rows of the next bucket that pass are weeded out below
            found |= bool(np.uint32(rows[low + np.uint64(step)] ^ wanted) < limit)
        if (found | (high - low > 16)) & (counts[n] < HOLDERS):
            for row in range(low, high):
                passage = np.int64(rows[row] ^ wanted)
                if passage < limit:
                    member = table.block_members[passage >> _BLOCK_BITS]
                    while passage >= table.first_passages[member + 1]:
                        member += 1
                    if places[member] >= 0:
                        holders[n, counts[n]] = places[member] << 32 | (passage - table.first_passages[member])
                        counts[n] += 1
                        if counts[n] == HOLDERS:
                            break


class _Segment:
    """Keeps no signature alive: it knows its members by the names of their blobs."""

    def __init__(self, members: Sequence[PassageSignature]) -> None:
        self.names, self.size = [member.blob_name for member in members], sum(member.size for member in members)
        first_passages = offsets_of([len(member.passages.offsets) - 1 for member in members])
        bits = max(self.size // _TOKENS_PER_BUCKET, int(first_passages[-1]), 16).bit_length()

        def anchors(member: PassageSignature) -> tuple[Ints, Words]:
            return _own_anchors(member.passages.fingerprints, member.passages.packed_roles, member.passages.offsets)

        # Counted two places on, so that filling moves each bucket's cursor to where the next bucket starts.
        buckets = np.zeros((1 << bits) + 2, np.uint32)
        for member in members:
            _count(anchors(member)[1], bits, buckets[2:])
        np.cumsum(buckets, out=buckets)
        rows = np.zeros(int(buckets[-1]) + 16, np.uint32)
        for member, first in zip(members, first_passages, strict=False):
            passages, values = anchors(member)
            _place(passages + first, values, bits, buckets[1:], rows)
        blocks = np.searchsorted(first_passages, np.arange(0, first_passages[-1], 1 << _BLOCK_BITS), "right") - 1
        self.table = _Table(bits, buckets, rows, first_passages, blocks.astype(np.int32))


# The segments of every index that is still in use. The bag that follows one finds nearly all that it needs here.
_segments: "weakref.WeakSet[_Segment]" = weakref.WeakSet()
_lock = threading.Lock()


class _Run(NamedTuple):
    start: int
    end: int
    size: int
    segment: _Segment | None


def _runs(signatures: Sequence[PassageSignature], place_of: dict[str, int]) -> list[_Run]:
    """The signatures in consecutive runs, each with the segment that serves it if there is one."""
    sizes, reusable = offsets_of([signature.size for signature in signatures]).tolist(), {}
    with _lock:
        known = sorted(_segments, key=lambda segment: len(segment.names))
    for segment in known:
        live = [place_of[name] for name in segment.names if name in place_of]
        if live and live == list(range(live[0], live[0] + len(live))):
            size = sizes[live[-1] + 1] - sizes[live[0]]
            if size >= (1 - _MOST_DEAD) * segment.size:
                reusable[live[0]] = _Run(live[0], live[-1] + 1, size, segment)
    runs: list[_Run] = []
    while (start := runs[-1].end if runs else 0) < len(signatures):
        run = reusable.get(start) or _Run(start, start + 1, signatures[start].size, None)
        while runs and runs[-1].size + run.size <= _LARGEST:
            unbuilt = runs[-1].segment is None and run.segment is None
            if not (unbuilt or runs[-1].size <= _RATIO * run.size):
                break
            earlier = runs.pop()
            run = _Run(earlier.start, run.end, earlier.size + run.size, None)
        runs.append(run)
    return runs


class AnchorIndex:
    def __init__(self, signatures: Sequence[PassageSignature]) -> None:
        place_of = {signature.blob_name: place for place, signature in enumerate(signatures)}
        self._parts = []
        for run in _runs(signatures, place_of):
            segment = run.segment or _Segment(signatures[run.start : run.end])
            self._parts.append((segment, np.array([place_of.get(name, -1) for name in segment.names], np.int64)))
            with _lock:
                _segments.add(segment)

    def holders(self, anchors: Words) -> tuple[Ints, Bytes]:
        """For each anchor a row of passages, each as its signature's place * 2**32 + its number; and how many."""
        holders, counts = np.empty((len(anchors), HOLDERS), np.int64), np.zeros(len(anchors), np.uint8)
        for segment, places in self._parts:
            _look_up(segment.table, places, anchors, holders, counts)
        return holders, counts
