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
_USED_BEFORE = 0.8  # weight of a token that the text has had, and so was likelier. By experiment.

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


@kernel
def _centred(own: _Terms, cross: _Terms, centre: _Terms, count: float, sums: Floats) -> None:
    """With coefficients h - fit * e: `own` sums h * excess, h^2 and h^3, `centre` the same of e, and `cross` h e, h^2 e
    and h e^2. The text itself says how far the expectations fit it: as far as they make its coefficients smaller."""
    fit = min(cross[0] / max(centre[1], 1e-12), 1.0)
    sums[0] = own[0] - fit * centre[0]
    sums[1] = own[1] - 2 * fit * cross[0] + fit**2 * centre[1]
    sums[2] = own[2] - 3 * fit * cross[1] + 3 * fit**2 * cross[2] - fit**3 * centre[2]
    sums[3] = count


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
        _centred((total, squares, cubes), cross, centre, count, sums[text])
    return sums


@kernel
def sums_over_pairs(
    tokens: Tokens, offsets: Ints, excess: Floats, unique: Bools, first: Ints, kinds: Ints, table: ChanceTable
) -> Floats:
    """The same for colours that depend on the token before. Each draw counts once."""
    sums, followers = np.zeros((len(kinds), 4)), np.zeros(len(tokens), np.int32)
    rows, contexts = (
        _rows(tokens, offsets, kinds, table.slots, True, False),
        _rows(tokens, offsets, kinds, table.slots, True, True),
    )
    one = np.uint64(1)
    for text in range(len(kinds)):
        start, end = np.uint64(offsets[text]), np.uint64(offsets[text + 1])
        total = count = along = across = centre = centre_squares = centre_cubes = 0.0
        for i in range(start, end):
            total, count = total + excess[i] * unique[i], count + unique[i]
        for i in range(start + one, end):
            followers[np.uint64(first[i - one])] += unique[i]
        for i in range(start + one, end):
            expected = np.float64(table.rows[rows[i], 0]) * followers[np.uint64(first[i - one])] * unique[i]
            along, across = along + expected, across + expected**2
            used = np.float64(followers[i - one])  # zero but where the context first occurs
            centre += used * table.rows[contexts[i], 0]
            centre_squares += used**2 * table.rows[contexts[i], 1]
            centre_cubes += used**3 * table.rows[contexts[i], 2]
        own = (total, count, count)
        _centred(own, (along, along, across), (centre, centre_squares, centre_cubes), count, sums[text])
    return sums


@kernel
def weighted_sums(
    tokens: Tokens, offsets: Ints, excess: Floats, unique: Bools, first: Ints, kinds: Ints, table: ChanceTable
) -> Floats:
    """The same for wider contexts. Those hardly recur, so the colours of the tokens that might have come are unknown,
    and what is left of centring is that a likely token counts for less."""
    sums, rows = np.zeros((len(kinds), 4)), _rows(tokens, offsets, kinds, table.slots, True, False)
    for text in range(len(kinds)):
        total = squares = cubes = count = 0.0
        for i in range(offsets[text], offsets[text + 1]):
            weight = unique[i] * (1.0 if first[i] == i else _USED_BEFORE) * (1.0 - table.rows[rows[i], 0])
            total, squares, cubes, count = (
                total + weight * excess[i],
                squares + weight**2,
                cubes + weight**3,
                count + unique[i],
            )
        sums[text, 0], sums[text, 1], sums[text, 2], sums[text, 3] = total, squares, cubes, count
    return sums


@kernel
def _add_up_uncentred(offsets: Ints, excess: Floats, unique: Bools, first: Ints, again: float, sums: Floats) -> None:
    for text in range(len(sums)):
        total = squares = cubes = count = 0.0
        for i in range(offsets[text], offsets[text + 1]):
            weight = unique[i] * (1.0 if first[i] == i else again)
            total += weight * excess[i]
            squares += weight * weight
            cubes += weight * weight * weight
            count += unique[i]
        sums[text, 0], sums[text, 1], sums[text, 2], sums[text, 3] = total, squares, cubes, count


def uncentred_sums(offsets: Ints, excess: Floats, unique: Bools, first: Ints, context: int) -> Floats:
    """What `sums_over_pairs` or `weighted_sums` gives where nothing is expected, with far less to compile."""
    sums = np.empty((len(offsets) - 1, 4))
    _add_up_uncentred(offsets, excess, unique, first, 1.0 if context == 1 else _USED_BEFORE, sums)
    return sums
