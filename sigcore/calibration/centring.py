"""The first test's sum: each token's evidence, less what was to be expected in its place. docs/method.md derives it.

Every coefficient is chosen without the key, so over keys the sum has mean 0 and a known variance for any text.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Bytes, Floats, Hashes, Ints, Tokens, Words, inlined, kernel
from sigcore.base.ngrams import mix

PAIR_BITS = 19
NO_CONTEXT = -1
ANY_TOKEN = -1

_Terms = tuple[float, float, float]

_ROW_BITS = np.uint64(24)
_ROW = np.uint64((1 << 24) - 1)


class ChanceTable(NamedTuple):
    """From a kind, a context and a token to a row, which starts with the token's chance q. Row 0 is zeros.

    For ANY_TOKEN the row holds the context's sums of q times the evidence above its mean, of q squared, and of q cubed.
    """

    slots: Hashes  # open addressing: the high bits of a key, and the number of its row
    rows: NDArray[np.float32]


@inlined
def _key(kind: int, context: int, token: int) -> np.uint64:
    word = np.uint64(kind + 1) << np.uint64(56) ^ np.uint64(context + 1) << np.uint64(28) ^ np.uint64(token + 1)
    return mix(mix(np.uint64(0), word), np.uint64(0)) & ~_ROW


@inlined
def _slot(slots: Hashes, key: np.uint64) -> np.uint64:
    """The key's slot, or an empty one."""
    mask = np.uint64(len(slots) - 1)
    slot = (key >> _ROW_BITS) & mask
    while (slots[slot] ^ key > _ROW) & (slots[slot] != 0):
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def _fill(slots: Hashes, triples: Tokens) -> None:
    for n in range(len(triples)):
        key = _key(triples[n, 0], triples[n, 1], triples[n, 2])
        slots[_slot(slots, key)] = key | np.uint64(n + 1)


def table_of(triples: Tokens, rows: Floats) -> ChanceTable:
    _fill(slots := np.zeros(1 << (4 * len(triples)).bit_length(), np.uint64), triples)
    return ChanceTable(slots, np.vstack([np.zeros(3), rows]).astype(np.float32))


@kernel
def _rows(tokens: Tokens, offsets: Ints, kinds: Ints, slots: Hashes, in_context: bool, any_token: bool) -> Words:
    """Each token's row. Hashing and looking up have loops of their own, so that the waits for memory overlap."""
    keys = np.zeros(len(tokens), np.uint64)
    for text, kind in enumerate(kinds):
        start, end = offsets[text] + in_context, offsets[text + 1]
        own, before, found = tokens[start:end], tokens[start - in_context : end], keys[start:end]
        for i in range(len(own) if kind >= 0 else 0):
            found[i] = _key(kind, before[i] if in_context else NO_CONTEXT, ANY_TOKEN if any_token else own[i])
    rows = np.empty(len(tokens), np.uint32)
    for i in range(len(keys)):
        rows[i] = slots[_slot(slots, keys[i])] & _ROW
    return rows


def chances_after_context(tokens: Tokens, offsets: Ints, kinds: Ints, table: ChanceTable) -> Floats:
    """Each token's chance after the one before it. It is 0 for a pair that the text's kind does not know."""
    rows = _rows(tokens, offsets, kinds, table.slots, True, False)
    return np.asarray(table.rows[rows, 0], np.float64)


@kernel
def known_shares(pairs: Hashes, new: Bools, offsets: Ints, kinds_by_pair: Bytes) -> Floats:
    """For each text (row), the share of its distinct pairs of tokens that each kind (column) knows."""
    shares = np.zeros((len(offsets) - 1, 8))
    for text in range(len(shares)):
        low = high = distinct = np.uint64(0)
        for i in range(np.uint64(offsets[text]), np.uint64(offsets[text + 1])):
            known = np.uint64(kinds_by_pair[pairs[i] >> np.uint64(64 - PAIR_BITS)] * new[i])
            # Each of four bits goes to a 16-bit counter of its own.
            low += ((known & np.uint64(15)) * np.uint64(0x200040008001)) & np.uint64(0x1000100010001)
            high += ((known >> np.uint64(4)) * np.uint64(0x200040008001)) & np.uint64(0x1000100010001)
            distinct += np.uint64(new[i])
            if distinct == 0xFFFF:
                break
        for kind in range(8):
            count = ((low, high)[kind >> 2] >> np.uint64(16 * (kind & 3))) & np.uint64(0xFFFF)
            shares[text, kind] = count / max(distinct, np.uint64(1))
    return shares


@inlined
def _terms(excess: Floats, weights: Floats, start: np.uint64, end: np.uint64) -> _Terms:
    total = squares = cubes = 0.0
    for i in range(start, end):
        total += weights[i] * excess[i]
        squares += weights[i] * weights[i]
        cubes += weights[i] * weights[i] * weights[i]
    return total, squares, cubes


@kernel
def _centred(own: _Terms, cross: _Terms, centre: _Terms, sums: Floats) -> None:
    """With coefficients h - fit * e: `own` sums h * excess, h^2 and h^3, `centre` the same of e, and `cross` h e, h^2 e
    and h e^2. The text itself says how far the expectations fit it: as far as they make its coefficients smaller."""
    fit = min(cross[0] / max(centre[1], 1e-12), 1.0)
    sums[0] = own[0] - fit * centre[0]
    sums[1] = own[1] - 2 * fit * cross[0] + fit**2 * centre[1]
    sums[2] = own[2] - 3 * fit * cross[1] + 3 * fit**2 * cross[2] - fit**3 * centre[2]


@kernel
def sums_over_tokens(
    tokens: Tokens, offsets: Ints, excess: Floats, new_pair: Bools, first: Ints, kinds: Ints, table: ChanceTable
) -> Floats:
    """For colours without a context. Per text: the sum of coefficients times `excess`, those of their squares and
    cubes, and the tokens counted. `first` is each token's first position, and a text of kind -1 is not centred.

    A token that the kind knows counts once after each distinct token, and any other token once in all.
    """
    sums, uses = np.zeros((len(kinds), 4)), np.zeros(len(tokens), np.int32)
    rows = _rows(tokens, offsets, kinds, table.slots, False, False)
    for i in range(len(tokens)):
        uses[np.uint64(first[i])] += new_pair[i]
    for text, kind in enumerate(kinds):
        total = squares = cubes = count = along = along_squares = across = 0.0
        for i in range(np.uint64(offsets[text]), np.uint64(offsets[text + 1])):
            chance, used = np.float64(table.rows[rows[i], 0]), np.float64(min(uses[i], 1 + (rows[i] > 0) * uses[i]))
            total, squares, cubes, count = total + used * excess[i], squares + used**2, cubes + used**3, count + used
            along, along_squares, across = (
                along + used * chance,
                along_squares + used**2 * chance,
                across + used * chance**2,
            )
        row = table.slots[_slot(table.slots, _key(kind, NO_CONTEXT, ANY_TOKEN))] & _ROW
        cross = (along * count, along_squares * count, across * count**2)
        centre = (table.rows[row, 0] * count, table.rows[row, 1] * count**2, table.rows[row, 2] * count**3)
        _centred((total, squares, cubes), cross, centre, sums[text])
        sums[text, 3] = count
    return sums


@kernel
def sums_over_pairs(
    tokens: Tokens, offsets: Ints, excess: Floats, weights: Floats, first: Ints, kinds: Ints, table: ChanceTable
) -> Floats:
    """The first three of those, for colours that depend on the token before. A draw has its weight once."""
    sums = np.zeros((len(kinds), 3))
    followers = np.zeros(len(tokens))
    rows = _rows(tokens, offsets, kinds, table.slots, True, False)
    contexts = _rows(tokens, offsets, kinds, table.slots, True, True)
    one = np.uint64(1)
    for text in range(len(kinds)):
        start, end = np.uint64(offsets[text]), np.uint64(offsets[text + 1])
        along = along_squares = across = centre = centre_squares = centre_cubes = 0.0
        for i in range(start + one, end):
            followers[np.uint64(first[i - one])] += weights[i]
        for i in range(start + one, end):
            expected = np.float64(table.rows[rows[i], 0]) * followers[np.uint64(first[i - one])]
            along += weights[i] * expected
            along_squares += weights[i] ** 2 * expected
            across += weights[i] * expected**2
            used = followers[i - one]  # zero but where the context first occurs
            centre += used * table.rows[contexts[i], 0]
            centre_squares += used**2 * table.rows[contexts[i], 1]
            centre_cubes += used**3 * table.rows[contexts[i], 2]
        own = _terms(excess, weights, start, end)
        _centred(own, (along, along_squares, across), (centre, centre_squares, centre_cubes), sums[text])
    return sums


@kernel
def uncentred_sums(offsets: Ints, excess: Floats, weights: Floats) -> Floats:
    """The same where nothing is expected, as in wider contexts, which hardly recur."""
    sums = np.empty((len(offsets) - 1, 3))
    for text in range(len(sums)):
        start, end = np.uint64(offsets[text]), np.uint64(offsets[text + 1])
        sums[text, 0], sums[text, 1], sums[text, 2] = _terms(excess, weights, start, end)
    return sums
