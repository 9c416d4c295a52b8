"""Hashing n-grams and finding repeats, over documents laid end to end."""

import numpy as np

from sigcore.base.arrays import Bools, Hashes, Ints, Tokens, borrowing, kernel

NO_NGRAM = np.uint64(0)


@kernel
def mix(state: np.uint64, word: np.uint64) -> np.uint64:
    """Fold a word into a 64-bit hash. Stored bags hold these hashes, so a change needs a new format version."""
    state = (state ^ word) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(29))


@kernel
def _hash_ngrams(tokens: Tokens, offsets: Ints, order: int, hashes: Hashes) -> None:
    for back in range(order):
        later = hashes[back:]
        for i in range(len(later)):
            later[i] = mix(later[i], np.uint64(tokens[i]))
    for i in range(len(hashes)):
        hashes[i] = mix(hashes[i], np.uint64(order)) | np.uint64(1)
    for document in range(len(offsets) - 1):
        for i in range(offsets[document], offsets[document] + order - 1):
            if i < offsets[document + 1]:
                hashes[i] = NO_NGRAM


def ngram_hashes(tokens: Tokens, offsets: Ints, order: int) -> Hashes:
    """The hash of the n-gram that ends at each token, or ``NO_NGRAM`` where it would leave its document."""
    hashes = np.full(len(tokens), 0x243F6A8885A308D3, np.uint64)
    _hash_ngrams(tokens, offsets, order, hashes)
    return hashes


@kernel
def _hash_pairs(seeds: Hashes, tokens: Tokens, hashes: Hashes) -> None:
    for i in range(len(seeds)):
        hashes[i] = mix(mix(np.uint64(0x13198A2E03707344), seeds[i]), np.uint64(tokens[i]))


def pair_hashes(seeds: Hashes, tokens: Tokens) -> Hashes:
    hashes = np.empty(len(seeds), np.uint64)
    _hash_pairs(seeds, tokens, hashes)
    return hashes


def _table_bits(offsets: Ints) -> int:
    """Of a hash table that the longest document fills to a quarter at most."""
    longest = int((offsets[1:] - offsets[:-1]).max(initial=4))
    return (4 * longest - 1).bit_length()


@borrowing
def _slot_of(hashes: Hashes, at: np.uint64, start: int, bits: int, positions: Tokens) -> np.uint64:
    """A slot that holds a position before `start`, of an earlier document, counts as empty. So none is ever cleared.

    The indexes are unsigned, which spares a test of each for being negative.
    """
    slot = (hashes[at] * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(64 - bits)
    while positions[slot] >= start and hashes[np.uint32(positions[slot])] != hashes[at]:
        slot = (slot + np.uint64(1)) & np.uint64(len(positions) - 1)
    return np.uint64(slot)


@kernel
def _find_first_positions(hashes: Hashes, offsets: Ints, bits: int, earliest: Tokens, first: Ints) -> None:
    for document in range(len(offsets) - 1):
        start = offsets[document]
        for at in range(np.uint64(start), np.uint64(offsets[document + 1])):
            slot = _slot_of(hashes, np.uint64(at), start, bits, earliest)
            if earliest[slot] < start:
                earliest[slot] = at
            first[at] = earliest[slot]


def first_positions(hashes: Hashes, offsets: Ints) -> Ints:
    """For each position, the first one in its document that has the same hash."""
    bits = _table_bits(offsets)
    first = np.empty(len(hashes), np.int64)
    _find_first_positions(hashes, offsets, bits, np.full(1 << bits, -1, np.int32), first)
    return first


@kernel
def _mark_first_occurrences(
    hashes: Hashes, eligible: Bools, offsets: Ints, memory: int, bits: int, latest: Tokens, first: Bools
) -> None:
    for document in range(len(offsets) - 1):
        start = offsets[document]
        for at in range(np.uint64(start), np.uint64(offsets[document + 1])):
            if eligible[at]:
                slot = _slot_of(hashes, np.uint64(at), start, bits, latest)
                first[at] = latest[slot] < start or 0 < memory < np.int64(at) - latest[slot]
                latest[slot] = at


def first_occurrences(hashes: Hashes, eligible: Bools, offsets: Ints, memory: int) -> Bools:
    """The eligible positions whose hash is not among their document's last `memory` positions (0: any earlier one)."""
    bits = _table_bits(offsets)
    first = np.zeros(len(hashes), np.bool_)
    _mark_first_occurrences(hashes, eligible, offsets, memory, bits, np.full(1 << bits, -1, np.int32), first)
    return first
