"""torch's CPU generator: MT19937 seeded with the low 32 bits of the seed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Floats, Hashes, Ints, Tokens, Words, kernel

_STATE = 624
_LAG = 397
_LANES = 32


@kernel
def _next_seed_word(previous: np.uint32, index: int) -> np.uint32:
    return np.uint32(np.uint32(previous ^ (previous >> np.uint32(30))) * np.uint32(1812433253) + np.uint32(index))


@kernel
def _twisted(word: np.uint32, following: np.uint32, lagged: np.uint32) -> np.uint32:
    joined = np.uint32((word & np.uint32(0x80000000)) | (following & np.uint32(0x7FFFFFFF)))
    odd = np.uint32(0x9908B0DF) if following & np.uint32(1) else np.uint32(0)
    return np.uint32(lagged ^ (joined >> np.uint32(1)) ^ odd)


@kernel
def _tempered(word: np.uint32) -> np.uint32:
    word = np.uint32(word ^ (word >> np.uint32(11)))
    word = np.uint32(word ^ ((word << np.uint32(7)) & np.uint32(0x9D2C5680)))
    word = np.uint32(word ^ ((word << np.uint32(15)) & np.uint32(0xEFC60000)))
    return np.uint32(word ^ (word >> np.uint32(18)))


@kernel
def outputs(seed: np.uint64, count: int) -> Words:
    """The generator's first `count` 32-bit outputs."""
    words = np.empty(_STATE + count, np.uint32)
    word = np.uint32(seed)
    for i in range(_STATE):
        words[i] = word
        word = _next_seed_word(word, i + 1)
    for i in range(count):
        words[i + _STATE] = _twisted(words[i], words[i + 1], words[i + _LAG])
    for i in range(count):
        words[i] = _tempered(words[i + _STATE])
    return words[:count]


@kernel
def _swap_partners(seed: np.uint64, size: int, steps: int) -> Words:
    """Step i of torch's Fisher-Yates shuffle swaps position i with ``i + output % (size - i)``."""
    words = outputs(seed, steps)
    for i in range(steps):
        # Exact for 32-bit operands, and unlike an integer remainder it vectorises.
        word, remaining = np.float64(words[i]), np.float64(size - i)
        words[i] = np.uint32(word - np.floor(word / remaining) * remaining + i)
    return words


@kernel
def permutation(seed: np.uint64, size: int) -> Ints:
    """``torch.randperm(size)``."""
    order = np.arange(size)
    partners = _swap_partners(seed, size, size)
    for i in range(size):
        order[i], order[partners[i]] = order[partners[i]], order[i]
    return order


@kernel
def fill_green_rows(seeds: Hashes, rows: Ints, bits: NDArray[np.uint8], order: NDArray[Any], green_size: int) -> None:
    """Set, in each seed's row, the bits of the first `green_size` tokens of its permutation of `order`."""
    shuffled = np.empty_like(order)
    flags = np.empty(8 * bits.shape[1], np.uint8)
    flag_words = flags.view(np.uint64)
    for n in range(len(seeds)):
        partners = _swap_partners(seeds[n], len(order), green_size)
        for i in range(len(order)):
            shuffled[i] = order[i]
        flags[:] = 0
        for i in range(green_size):
            flags[shuffled[partners[i]]] = 1
            shuffled[partners[i]] = shuffled[i]
        row = bits[rows[n]]
        for i in range(len(row)):  # the product gathers the low bit of eight bytes in the top byte
            row[i] = np.uint8((flag_words[i] * np.uint64(0x0102040810204080)) >> np.uint64(56))


@kernel
def _twist_lanes(state: Words) -> None:
    for i in range((_STATE - _LAG) * _LANES):
        state[i] = _twisted(state[i], state[i + _LANES], state[i + _LAG * _LANES])
    for i in range((_LAG - 1) * _LANES):
        at = i + (_STATE - _LAG) * _LANES
        state[at] = _twisted(state[at], state[at + _LANES], state[i])
    for i in range(_LANES):
        at = i + (_STATE - 1) * _LANES
        state[at] = _twisted(state[at], state[i], state[i + (_LAG - 1) * _LANES])


@kernel
def _uniforms_by_depth(seeds: Hashes, indices: Tokens, by_depth: Ints) -> Floats:
    found = np.empty(len(seeds))
    state = np.zeros(_STATE * _LANES, np.uint32)
    for start in range(0, len(seeds), _LANES):
        members = by_depth[start : start + _LANES]
        for lane in range(len(members)):
            state[lane] = np.uint32(seeds[members[lane]])
        for i in range((_STATE - 1) * _LANES):
            state[i + _LANES] = _next_seed_word(state[i], np.int64(np.uint32(i) // np.uint32(_LANES)) + 1)  # type: ignore[arg-type]
        twists = 0
        for lane in range(len(members)):
            index = indices[members[lane]]
            while twists <= index // _STATE:
                _twist_lanes(state)
                twists += 1
            found[members[lane]] = (_tempered(state[index % _STATE * _LANES + lane]) & 0xFFFFFF) / 16777216.0
    return found


def uniforms(seeds: Hashes, indices: Tokens) -> Floats:
    """``torch.rand(n)[index]`` for each pair of seed and index.

    Generators that must run about equally far advance side by side in vector lanes. A seed's whole vector would
    take 4 bytes per vocabulary entry and is seldom read twice, so nothing is cached.
    """
    depths = (indices // _STATE).astype(np.uint16)
    return _uniforms_by_depth(seeds, indices, np.argsort(depths, kind="stable"))
