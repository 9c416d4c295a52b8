"""torch's CPU generator: MT19937 seeded with the low 32 bits of the seed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Floats, Hashes, Ints, Tokens, Words, kernel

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


def in_order(size: int) -> NDArray[Any]:
    """The tokens before a shuffle, in the narrowest type, which is the quickest to shuffle."""
    return np.arange(size, dtype=np.uint16 if size <= 1 << 16 else np.uint32)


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


def divisor_tests(size: int, steps: int) -> tuple[Words, Words]:
    """For each step's divisor, a factor and a limit: a multiple of the divisor, times the factor, is within the limit.

    They are those of the divisor's odd part (Granlund and Montgomery, 1994), so a few other numbers pass as well.
    """
    divisors = (size - np.arange(steps)).astype(np.uint32)
    odd = divisors // (divisors & -divisors)
    inverses = odd.copy()
    for _ in range(4):  # each round of Newton's method doubles the 3 bits that are right at first
        inverses *= np.uint32(2) - odd * inverses
    return inverses, np.uint32(0xFFFFFFFF) // odd


@kernel
def _may_swap_with(word: np.uint32, distance: int, factor: np.uint32, limit: np.uint32) -> bool:
    return bool(np.uint32(np.uint32(_tempered(word) - np.uint32(distance)) * factor) <= limit)


@kernel
def _twist(state: Words, following: Words) -> None:
    near, far = _STATE - _LAG, 2 * (_STATE - _LAG)
    for i in range(near):
        following[i] = _twisted(state[i], state[i + 1], state[i + _LAG])
    for i in range(near):
        following[i + near] = _twisted(state[i + near], state[i + near + 1], following[i])
    for i in range(_STATE - 1 - far):
        following[i + far] = _twisted(state[i + far], state[i + far + 1], following[i + near])
    following[_STATE - 1] = _twisted(state[_STATE - 1], following[0], following[_LAG - 1])


@kernel
def _follow(words: Words, first: int, place: int, size: int, factors: Words, limits: Words) -> int:
    """Where the element at `place` is after the steps from `first` on, or -1 if one of them puts it in front."""
    suspects = np.uint32(first <= place < first + len(factors))
    for i in range(len(factors)):
        suspects = np.uint32(suspects | _may_swap_with(words[i], place - first - i, factors[i], limits[i]))
    for i in range(len(factors) if suspects else 0):
        step = first + i
        if step == place or _may_swap_with(words[i], place - step, factors[i], limits[i]):
            partner = step + int(_tempered(words[i])) % (size - step)
            if partner == place:
                return -1
            if step == place:
                place = partner
    return place


@kernel
def reach_the_front(seeds: Hashes, tokens: Tokens, size: int, factors: Words, limits: Words) -> Bools:
    """Whether each token is among the first ``len(factors)`` of its seed's permutation, by following it alone."""
    found = np.zeros(len(seeds), np.bool_)
    seeded = np.zeros(_STATE * _LANES, np.uint32)
    state, following = np.empty(_STATE, np.uint32), np.empty(_STATE, np.uint32)
    for n in range(len(seeds)):
        if n % _LANES == 0:
            _seed_lanes(seeded, seeds[n : n + _LANES])
        for i in range(_STATE):
            state[i] = seeded[i * _LANES + n % _LANES]
        place = int(tokens[n])
        for first in range(0, len(factors), _STATE):
            _twist(state, following)
            state, following = following, state
            place = _follow(state, first, place, size, factors[first : first + _STATE], limits[first : first + _STATE])
            if place < 0:
                found[n] = True
                break
    return found


@kernel
def _seed_lanes(state: Words, seeds: Hashes) -> None:
    for lane in range(len(seeds)):
        state[lane] = np.uint32(seeds[lane])
    for i in range((_STATE - 1) * _LANES):
        state[i + _LANES] = _next_seed_word(state[i], np.int64(np.uint32(i) // np.uint32(_LANES)) + 1)  # type: ignore[arg-type]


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
        _seed_lanes(state, seeds[members])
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
