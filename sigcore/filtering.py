"""The filter: a token is kept only if no n-gram of the signature covers it. One table serves a whole bag."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.arrays import Bools, Floats, Hashes, Ints, Tokens, kernel, offsets_of, owners
from sigcore.evidence import Evidence
from sigcore.ngrams import ngram_hashes
from sigcore.signature import Signature

Passage = tuple[str, int]  # a signature's id and a passage's number in it


@kernel
def _screen_bits(ngram: np.uint64) -> np.uint64:
    one, six = np.uint64(1), np.uint64(63)
    return (one << ((ngram >> one) & six)) | (one << ((ngram >> np.uint64(7)) & six))


@kernel
def _build_screen(hashes: Hashes, shift: np.uint64) -> Hashes:
    screen = np.zeros(1 << (64 - int(shift)), np.uint64)
    for ngram in hashes:
        screen[ngram >> shift] |= _screen_bits(ngram)
    return screen


@kernel
def _look_up(ngrams: Hashes, screen: Hashes, shift: np.uint64, starts: Tokens, hashes: Hashes) -> tuple[Ints, Ints]:
    """A Bloom screen, small enough for the CPU's cache, spares most n-grams a visit to the table.

    Each step is a loop of its own with independent loads, so that the waits for memory overlap.
    """
    passed = np.empty(len(ngrams) + 1, np.int64)
    count = 0
    for i in range(len(ngrams)):
        bits = _screen_bits(ngrams[i])
        passed[count] = i
        count += (screen[ngrams[i] >> shift] & bits) == bits
    low, high = np.empty(count, np.int64), np.empty(count, np.int64)
    for n in range(count):
        bucket = np.int64(ngrams[passed[n]] >> shift)
        low[n], high[n] = starts[bucket], starts[bucket + 1]
    ends, entries = np.empty((high - low).sum() + 1, np.int64), np.empty((high - low).sum() + 1, np.int64)
    found = 0
    for n in range(count):
        for entry in range(low[n], high[n]):
            ends[found], entries[found] = passed[n], entry
            found += hashes[entry] == ngrams[passed[n]]
    return ends[:found], entries[:found]


@kernel
def _support(text_of: Ints, entries: Ints, passages: Ints, passage_count: int) -> Ints:
    """For each match, how many distinct n-grams its text shares with its passage."""
    support = np.empty(len(entries), np.int64)
    counts = np.zeros(passage_count, np.int64)
    start = 0
    while start < len(entries):
        end = start
        while end < len(entries) and text_of[end] == text_of[start]:
            end += 1
        bits = 2
        while (1 << bits) < 2 * (end - start):
            bits += 1
        seen = np.full(1 << bits, -1)
        for i in range(start, end):
            slot = entries[i] & (len(seen) - 1)
            while seen[slot] >= 0 and seen[slot] != entries[i]:
                slot = (slot + 1) & (len(seen) - 1)
            counts[passages[i]] += seen[slot] < 0
            seen[slot] = entries[i]
        for i in range(start, end):
            support[i] = counts[passages[i]]
        for i in range(start, end):
            counts[passages[i]] = 0
        start = end
    return support


@kernel
def _covered(
    ends: Ints, orders: Ints, text_of: Ints, groups: Ints, values: Floats, chosen: Bools, texts: int, group_count: int
) -> tuple[Floats, Floats]:
    sums, counts = np.zeros((texts, group_count)), np.zeros((texts, group_count))
    done = np.full(group_count, -1)
    for n in range(len(ends)):
        for i in range(max(ends[n] - orders[n], done[groups[n]]) + 1, ends[n] + 1):
            sums[text_of[n], groups[n]] += values[i] * chosen[i]
            counts[text_of[n], groups[n]] += chosen[i]
        done[groups[n]] = ends[n]
    return sums, counts


@kernel
def _texts_of(ends: Ints, offsets: Ints) -> Ints:
    texts = np.empty(len(ends), np.int64)
    text = 0
    for n in range(len(ends)):
        while offsets[text + 1] <= ends[n]:
            text += 1
        texts[n] = text
    return texts


class Index:
    """From an n-gram to the signatures, and the passages in them, that hold it."""

    def __init__(self, signatures: Sequence[Signature], muted: Collection[Passage] = ()) -> None:
        self.ids = [signature.id for signature in signatures]
        parts = [signature.hashed for signature in signatures]
        sizes = np.concatenate([np.empty(0, np.int64), *(np.diff(offsets) for _, _, offsets in parts)])
        self._first_passages = offsets_of([len(offsets) - 1 for _, _, offsets in parts])
        self.passage_sizes = sizes
        self.signature_of = owners(self._first_passages)
        self.orders = np.array([order for order, _, _ in parts], np.int64)

        hashes = np.concatenate([np.empty(0, np.uint64), *(hashes for _, hashes, _ in parts)])
        passages = owners(offsets_of(sizes)).astype(np.int32)
        silent = [self._first_passages[self.ids.index(name)] + number for name, number in muted if name in self.ids]
        heard = np.flatnonzero(~np.isin(passages, silent))
        by_hash = heard[np.argsort(hashes[heard])]
        self._hashes, self._passages = hashes[by_hash], passages[by_hash]
        self._shift = np.uint64(64 - max(len(by_hash) // 4, 16).bit_length())
        self._screen = _build_screen(self._hashes, self._shift)
        buckets = np.bincount((self._hashes >> self._shift).astype(np.int64), minlength=len(self._screen))
        self._starts = offsets_of(buckets).astype(np.int32)

    def passage(self, number: int) -> Passage:
        signature = self.signature_of[number]
        return self.ids[signature], int(number - self._first_passages[signature])

    def match(self, evidence: Evidence) -> "Matches":
        found = [
            _look_up(ngram_hashes(evidence.tokens, evidence.offsets, order), *self._table)
            for order in np.unique(self.orders).tolist()
        ]
        ends, entries = (np.concatenate([np.empty(0, np.int64), *(part[i] for part in found)]) for i in (0, 1))
        if len(found) > 1:
            by_position = np.argsort(ends, kind="stable")
            ends, entries = ends[by_position], entries[by_position]
        passages = self._passages[entries].astype(np.int64)
        return Matches(self, evidence, ends, _texts_of(ends, evidence.offsets), entries, passages)

    @property
    def _table(self) -> tuple[Hashes, np.uint64, Tokens, Hashes]:
        return self._screen, self._shift, self._starts, self._hashes


class Matches(NamedTuple):
    """Every occurrence of a bag's n-gram in some texts, in order of position."""

    table: Index
    evidence: Evidence
    ends: Ints  # the position of the n-gram's last token
    texts: Ints
    entries: Ints
    passages: Ints

    @property
    def signatures(self) -> Ints:
        return self.table.signature_of[self.passages]

    def support(self) -> Ints:
        """For each match, the number of distinct n-grams that its text shares with its passage."""
        return _support(self.texts, self.entries, self.passages, len(self.table.passage_sizes))

    def where(self, chosen: Bools) -> "Matches":
        picked = np.flatnonzero(chosen)
        return Matches(
            self.table,
            self.evidence,
            self.ends[picked],
            self.texts[picked],
            self.entries[picked],
            self.passages[picked],
        )

    def dropped(self, chosen: Bools) -> tuple[Floats, Floats]:
        """The sum and the number of chosen tokens that each signature (column) drops from each text (row)."""
        return self._covered(self.signatures, len(self.table.ids), chosen)

    def dropped_by_any(self, chosen: Bools) -> Floats:
        return self._covered(np.zeros(len(self.ends), np.int64), 1, chosen)[1][:, 0]

    def mask(self) -> Bools:
        """The tokens that these matches cover."""
        covered = np.zeros(len(self.evidence.tokens), np.bool_)
        orders = self.table.orders[self.signatures]
        for back in range(orders.max(initial=0)):
            covered[self.ends[orders > back] - back] = True
        return covered

    def _covered(self, groups: Ints, group_count: int, chosen: Bools) -> tuple[Floats, Floats]:
        orders, evidence = self.table.orders[self.signatures], self.evidence
        return _covered(self.ends, orders, self.texts, groups, evidence.values, chosen, len(evidence), group_count)
