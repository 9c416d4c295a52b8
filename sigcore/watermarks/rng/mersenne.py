"""torch's CPU generator: MT19937 seeded with the low 32 bits of the seed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Bytes, Floats, Hashes, Ints, Tokens, Words, kernel

_STATE = 624
_LAG = 397
_LANES = 32

Order = NDArray[Any]  # token ids, in 16 or 32 bits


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


def outputs(seed: np.uint64, count: int) -> Words:
    """The generator's first `count` 32-bit outputs."""
    generator = np.random.RandomState(int(seed) % 2**32)  # seeded in the same way, and NumPy has frozen its stream
    return generator.randint(2**32, size=count, dtype=np.uint32)


@kernel
def _draw_partners(seed: np.uint64, size: int, words: Words) -> None:
    """Step i of torch's Fisher-Yates shuffle swaps position i with ``i + output % (size - i)``, which goes to word i.

    There are `_STATE` more words than steps.
    """
    steps = len(words) - _STATE
    word = np.uint32(seed)
    for i in range(_STATE):
        words[i] = word
        word = _next_seed_word(word, i + 1)
    for i in range(steps):
        words[i + _STATE] = _twisted(words[i], words[i + 1], words[i + _LAG])
    for i in range(steps):
        # Exact for 32-bit operands, and unlike an integer remainder it vectorises.
        output = np.float64(_tempered(words[i + _STATE]))
        remaining = np.float64(size - i)
        words[i] = np.uint32(output - np.floor(output / remaining) * remaining + i)


@kernel
def _swap(order: Ints, partners: Words) -> None:
    for i in range(len(order)):
        order[i], order[partners[i]] = order[partners[i]], order[i]


def permutation(seed: np.uint64, size: int) -> Ints:
    """``torch.randperm(size)``."""
    partners = np.empty(size + _STATE, np.uint32)
    _draw_partners(seed, size, partners)
    order = np.arange(size)
    _swap(order, partners)
    return order


def in_order(size: int) -> Order:
    """The tokens before a shuffle, in the narrowest type, which is the quickest to shuffle."""
    return np.arange(size, dtype=np.uint16 if size <= 1 << 16 else np.uint32)


@kernel
def _fill_rows(
    seeds: Hashes, rows: Ints, bits: Bytes, order: Order, shuffled: Order, partners: Words, flags: Bytes, eights: Hashes
) -> None:
    """`eights` are the same bytes as `flags`, which is all zeros before and after each seed."""
    for n in range(len(seeds)):
        _draw_partners(seeds[n], len(order), partners)
        for i in range(len(order)):
            shuffled[i] = order[i]
        for i in range(len(partners) - _STATE):
            flags[shuffled[partners[i]]] = 1
            shuffled[partners[i]] = shuffled[i]
        row = bits[rows[n]]
        for i in range(len(row)):  # the product gathers the low bit of eight bytes in the top byte
            row[i] = np.uint8((eights[i] * np.uint64(0x0102040810204080)) >> np.uint64(56))
            eights[i] = 0


def fill_green_rows(seeds: Hashes, rows: Ints, bits: Bytes, order: Order, green_size: int) -> None:
    """Set, in each seed's row, the bits of the first `green_size` tokens of its permutation of `order`."""
    partners = np.empty(green_size + _STATE, np.uint32)
    eights = np.zeros(bits.shape[1], np.uint64)
    _fill_rows(seeds, rows, bits, order, np.empty_like(order), partners, eights.view(np.uint8), eights)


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
