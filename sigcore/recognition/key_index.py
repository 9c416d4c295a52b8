"""From a key to the logged outputs that hold it, over the whole log.

What a look-up finds does not depend on how the log is divided into segments.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sigcore.base.arrays import Bytes, Ints, Tokens, Words, borrowing, inlined, kernel
from sigcore.base.loops import how_many_below
from sigcore.recognition.segment import ABSENT, BLOCK_BITS, KEY_BITS, KeyTable
from sigcore.recognition.segment_pool import Placed

HOLDERS = 8  # outputs that are noted for one key, the oldest first

_SCANNED = 16  # rows, which is one cache line. Those beyond are searched.
_AHEAD = 16  # keys


class Holders(NamedTuple):
    """A row for each key."""

    outputs: Tokens
    counts: Bytes


class _Searched(NamedTuple):
    oldest_output: int
    table: KeyTable
    first_outputs: Ints  # per member; ABSENT if it is not used


@inlined
def _bucket(key: int, bits: int) -> int:
    return np.int64(key) >> (KEY_BITS - bits)  # type: ignore[return-value]


@inlined
def _first_row(key: int, bits: int) -> int:
    """The row that the key has for the segment's first output."""
    return (np.int64(key) << bits) & 0xFFFFFFFF  # type: ignore[return-value]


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


@borrowing
def _output_of(table: KeyTable, first_outputs: Ints, in_segment: int) -> int:
    if in_segment >= table.first_outputs[-1]:  # only in a damaged segment
        return ABSENT
    member = table.block_members[in_segment >> BLOCK_BITS]
    while in_segment >= table.first_outputs[member + 1]:
        member += 1
    if first_outputs[member] == ABSENT:
        return ABSENT
    return int(first_outputs[member] + in_segment - table.first_outputs[member])


@borrowing
def _has_room(holders: Holders, number: int, output: int) -> bool:
    return bool(holders.counts[number] < HOLDERS or output < holders.outputs[number, HOLDERS - 1])


@borrowing
def _note(holders: Holders, number: int, output: int) -> None:
    rank = min(int(np.int64(holders.counts[number])), HOLDERS - 1)
    holders.counts[number] = rank + 1
    while rank and output < holders.outputs[number, rank - 1]:
        holders.outputs[number, rank] = holders.outputs[number, rank - 1]
        rank -= 1
    holders.outputs[number, rank] = output


@kernel
def _look_up(searched: _Searched, keys: Words, holders: Holders) -> None:
    """Nearly all its time is spent waiting for memory, so buckets and then their rows are asked for ahead."""
    table = searched.table
    bits = table.bits
    wanted = np.empty(len(keys), np.int64)
    count = 0
    for number in range(len(keys)):
        wanted[count] = number
        count += _has_room(holders, number, searched.oldest_output)

    for turn, number in enumerate(wanted[:count]):
        prefetch(table.buckets, _bucket(keys[wanted[min(turn + 2 * _AHEAD, count - 1)]], bits))
        ahead = np.int64(table.buckets[_bucket(keys[wanted[min(turn + _AHEAD, count - 1)]], bits)])
        prefetch(table.rows, ahead)
        prefetch(table.rows, ahead + _SCANNED - 1)

        bucket = _bucket(keys[number], bits)
        rows = table.rows[table.buckets[bucket] : table.buckets[bucket + 1]]
        first_row = _first_row(keys[number], bits)
        is_far_in = len(rows) > _SCANNED and rows[_SCANNED - 1] < first_row
        for at in range(how_many_below(rows, first_row) if is_far_in else 0, len(rows)):
            in_segment = np.int64(rows[at]) - first_row
            if in_segment >> bits > 0:
                break
            output = ABSENT if in_segment < 0 else _output_of(table, searched.first_outputs, int(in_segment))
            if output != ABSENT:
                if not _has_room(holders, number, output):
                    break
                _note(holders, number, output)


class KeyIndex:
    def __init__(self, cover: Sequence[Placed], first_outputs: Ints) -> None:
        """`first_outputs` gives the number of each part's first output."""
        self._segments = [placed.segment for placed in cover]
        all_searched = []
        for segment, places in cover:
            own = np.where(places == ABSENT, ABSENT, first_outputs[places])
            all_searched.append(_Searched(int(own[own != ABSENT].min()), segment.table, own))
        self._searched = sorted(all_searched, key=lambda searched: searched.oldest_output)

    def holders(self, keys: Words) -> Holders:
        for segment in self._segments:
            segment.check_for(keys)
        holders = Holders(np.empty((len(keys), HOLDERS), np.int32), np.zeros(len(keys), np.uint8))
        for searched in self._searched:
            _look_up(searched, keys, holders)
        return holders
