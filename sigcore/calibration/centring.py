"""The first test's sum: each token's evidence, less what was to be expected in its place. docs/method.md derives it.

Every coefficient is chosen without the key, so over keys the sum has mean 0 and a known variance for any text.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Hashes, Ints, Tokens, kernel
from sigcore.base.ngrams import mix

PAIR_BITS = 19
NO_CONTEXT = -1
ANY_TOKEN = -1
_USED_BEFORE = 0.8  # weight of a token that the text has had, and so was likelier. By experiment.


class Table(NamedTuple):
    """Open addressing, from `key_of` to a row. For a token in a context the row starts with its chance q.

    For ANY_TOKEN it holds the context's sums of q times the evidence above its mean, of q squared, and of q cubed.
    """

    keys: Hashes
    rows: Floats


@kernel
def key_of(kind: int, context: int, token: int) -> np.uint64:
    word = np.uint64(context + 1) << np.uint64(32) | np.uint64(token + 1)
    return mix(mix(np.uint64(kind + 1), np.uint64(0)), word) | np.uint64(1)


@kernel
def _slot(keys: Hashes, key: np.uint64) -> np.uint64:
    """The key's slot, or an empty one, whose row is zeros."""
    mask = np.uint64(len(keys) - 1)
    slot = (key >> np.uint64(36)) & mask
    while keys[slot] != key and keys[slot] != 0:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def fill(table: Table, triples: Tokens, rows: Floats) -> None:
    for n in range(len(triples)):
        key = key_of(triples[n, 0], triples[n, 1], triples[n, 2])
        slot = _slot(table.keys, key)
        table.keys[slot] = key
        for column in range(3):
            table.rows[slot, column] = rows[n, column]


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
def _centred(own: Floats, cross: Floats, centre: Floats, count: float, sums: Floats) -> None:
    """With coefficients h - fit * e: `own` sums h * excess, h^2 and h^3, `centre` the same of e, and `cross` h e, h^2 e
    and h e^2. The text itself says how far the expectations fit it: as far as they make its coefficients smaller."""
    fit = min(cross[0] / max(centre[1], 1e-12), 1.0)
    sums[0] = own[0] - fit * centre[0]
    sums[1] = own[1] - 2 * fit * cross[0] + fit**2 * centre[1]
    sums[2] = own[2] - 3 * fit * cross[1] + 3 * fit**2 * cross[2] - fit**3 * centre[2]
    sums[3] = count


@kernel
def sums_over_tokens(
    tokens: Tokens, offsets: Ints, excess: Floats, new_pair: Bools, first: Ints, kinds: Ints, table: Table
) -> Floats:
    """For colours without a context. Per text: the sum of coefficients times `excess`, those of their squares and
    cubes, and the tokens counted. `first` is each token's first position, and a text of kind -1 is not centred.

    A token that the kind knows counts once after each distinct token, and any other token once in all.
    """
    sums, terms, uses = np.zeros((len(kinds), 4)), np.empty((3, 3)), np.zeros(len(tokens))
    for text, kind in enumerate(kinds):
        start, end = np.uint64(offsets[text]), np.uint64(offsets[text + 1])
        for i in range(start, end):
            uses[np.uint64(first[i])] += new_pair[i]
        total = squares = cubes = count = along = along_squares = across = 0.0
        for i in range(start, end):
            if uses[i]:
                chance = table.rows[_slot(table.keys, key_of(kind, NO_CONTEXT, tokens[i])), 0]
                used = uses[i] if chance else 1.0
                total, squares, cubes, count = (
                    total + used * excess[i],
                    squares + used**2,
                    cubes + used**3,
                    count + used,
                )
                along, along_squares, across = (
                    along + used * chance,
                    along_squares + used**2 * chance,
                    across + used * chance**2,
                )
        slot = _slot(table.keys, key_of(kind, NO_CONTEXT, ANY_TOKEN))
        terms[0], terms[1] = (total, squares, cubes), (along * count, along_squares * count, across * count**2)
        for power in range(3):
            terms[2, power] = table.rows[slot, power] * count ** (power + 1)
        _centred(terms[0], terms[1], terms[2], count, sums[text])
    return sums


@kernel
def sums_over_pairs(
    tokens: Tokens, offsets: Ints, excess: Floats, unique: Bools, first: Ints, kinds: Ints, table: Table
) -> Floats:
    """The same for colours that depend on the token before. Each draw counts once."""
    sums, terms, followers = np.zeros((len(kinds), 4)), np.empty((3, 3)), np.zeros(len(tokens))
    for text, kind in enumerate(kinds):
        start, end = offsets[text], offsets[text + 1]
        total = count = along = across = 0.0
        for i in range(start, end):
            total, count = total + excess[i] * unique[i], count + unique[i]
        terms[2] = 0.0
        if kind >= 0:
            for i in range(start + 1, end):
                followers[first[i - 1]] += unique[i]
            for i in range(start + 1, end):
                if unique[i]:
                    chance = table.rows[_slot(table.keys, key_of(kind, tokens[i - 1], tokens[i])), 0]
                    along += followers[first[i - 1]] * chance
                    across += (followers[first[i - 1]] * chance) ** 2
                if followers[i - 1]:
                    slot, used = _slot(table.keys, key_of(kind, tokens[i - 1], ANY_TOKEN)), followers[i - 1]
                    terms[2, 0] += used * table.rows[slot, 0]
                    terms[2, 1] += used**2 * table.rows[slot, 1]
                    terms[2, 2] += used**3 * table.rows[slot, 2]
        terms[0], terms[1] = (total, count, count), (along, along, across)
        _centred(terms[0], terms[1], terms[2], count, sums[text])
    return sums


@kernel
def weighted_sums(
    tokens: Tokens, offsets: Ints, excess: Floats, unique: Bools, first: Ints, kinds: Ints, table: Table
) -> Floats:
    """The same for wider contexts. Those hardly recur, so the colours of the tokens that might have come are unknown,
    and what is left of centring is that a likely token counts for less."""
    sums = np.zeros((len(kinds), 4))
    for text, kind in enumerate(kinds):
        total = squares = cubes = count = 0.0
        for i in range(offsets[text], offsets[text + 1]):
            if unique[i]:
                weight = 1.0 if first[i] == i else _USED_BEFORE
                if kind >= 0 and i > offsets[text]:
                    weight *= 1.0 - table.rows[_slot(table.keys, key_of(kind, tokens[i - 1], tokens[i])), 0]
                total, squares, cubes, count = (
                    total + weight * excess[i],
                    squares + weight**2,
                    cubes + weight**3,
                    count + 1,
                )
        sums[text] = (total, squares, cubes, count)
    return sums
