"""Stored columns: offsets of 32 bits that divide an array among outputs, and values of two bits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Bytes, Words, offsets_of


def stored_offsets(lengths: NDArray[Any] | Sequence[int]) -> Words:
    return offsets_of(lengths).astype(np.uint32)


def chained(all_offsets: Sequence[Words]) -> Words:
    return stored_offsets(np.concatenate([np.diff(offsets) for offsets in all_offsets]))


def spread(chosen: Bools, offsets: NDArray[Any]) -> Bools:
    """From one value for each segment to one for each element."""
    return np.repeat(chosen, np.diff(offsets).astype(np.int64))


def divides(offsets: Words, segments: int, end: int, longest: int = 2**32) -> bool:
    if len(offsets) != segments + 1 or segments < 0:
        return False
    steps = offsets[1:] - offsets[:-1]  # one that goes back wraps around, and is longer than all
    return bool(offsets[0] == 0 and offsets[-1] == end and steps.max(initial=0) <= min(longest, end, 2**31))


def packed_pairs(values: Bytes) -> Bytes:
    """Two bits each, four to a byte, the lowest first."""
    padded = np.append(values, np.zeros(-len(values) % 4, np.uint8))
    return np.asarray(padded[0::4] | padded[1::4] << 2 | padded[2::4] << 4 | padded[3::4] << 6, np.uint8)


def unpacked_pairs(packed: Bytes, count: int) -> Bytes:
    shifted = packed[:, None] >> np.arange(0, 8, 2, dtype=np.uint8)
    return np.asarray(shifted.ravel()[:count] & 3)


def holds_pairs(packed: Bytes, count: int) -> bool:
    return len(packed) == -(-count // 4)
