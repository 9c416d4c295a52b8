"""The filter: a token is kept only if no n-gram of the signature covers it.

One table serves all of a bag's lists of n-grams.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats, Hashes, Ints, Tokens, kernel, offsets_of, owners
from sigcore.base.ngrams import ngram_hashes
from sigcore.errors import BagError
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.watermarks.evidence import Evidence

Passage = tuple[int, int]  # a signature's place among those of the table, and a passage's number in it

_PASSAGE_BITS = np.uint64(22)


@kernel
def _screen_bits(ngram: np.uint64) -> np.uint64:
    bit, five_bits = np.uint64(1 << 32), np.uint64(31)
    return (bit << ((ngram >> np.uint64(1)) & five_bits)) | (bit << ((ngram >> np.uint64(6)) & five_bits))


@kernel
def _add_screen(buckets: Hashes, hashes: Hashes, shift: np.uint64) -> None:
    for ngram in hashes:
        buckets[ngram >> shift] |= _screen_bits(ngram)


@kernel
def _look_up(ngrams: Hashes, buckets: Hashes, shift: np.uint64, rows: Hashes) -> tuple[Tokens, Tokens, Tokens]:
    """A bucket's low half is its first row. Its high half is a Bloom screen, which spares most n-grams the rows.

    Each visit to memory has a short loop of its own without branches, so that the waits overlap.
    """
    words = np.empty(len(ngrams), np.uint64)
    for i in range(len(ngrams)):
        words[i] = buckets[ngrams[i] >> shift]
    passed = np.empty(len(ngrams) + 1, np.uint32)
    count = np.uint64(0)
    for i in range(len(ngrams)):
        bits = _screen_bits(ngrams[i])
        passed[count] = i
        count += np.uint64((words[i] & bits) == bits)
    low, high = np.empty(count, np.uint32), np.empty(count, np.uint32)
    for n in range(count):
        low[n], high[n] = words[passed[n]], buckets[(ngrams[passed[n]] >> shift) + np.uint64(1)]
    firsts = np.empty(count, np.uint64)
    for n in range(count):
        firsts[n] = rows[low[n]]
    room = np.int64((high - low).sum()) + 1
    ends, entries, passages = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32)
    found = np.uint64(0)
    for n in range(count):
        wanted, row = ngrams[passed[n]] << _PASSAGE_BITS, firsts[n]
        for entry in range(low[n], high[n]):
            ends[found], entries[found], passages[found] = passed[n], entry, row ^ wanted
            found += np.uint64((row ^ wanted) >> _PASSAGE_BITS == 0)
            row = rows[entry + 1]
    return ends[:found], entries[:found], passages[:found]


@kernel
def _support(bounds: Ints, entries: Tokens, passages: Tokens, passage_count: int, least: int) -> Ints:
    support = np.zeros(len(entries), np.int64)
    counts = np.zeros(passage_count, np.int32)
    for text in range(len(bounds) - 1):
        own = passages[bounds[text] : bounds[text + 1]]
        most = 0
        for passage in own:
            counts[passage] += 1
            most = max(most, counts[passage])
        if most >= least:  # rare, and only then is it worth taking out the repeats
            seen = set()
            for i in range(bounds[text], bounds[text + 1]):
                counts[passages[i]] -= entries[i] in seen
                seen.add(entries[i])
            for i in range(bounds[text], bounds[text + 1]):
                support[i] = counts[passages[i]]
        for passage in own:
            counts[passage] = 0
    return support


@kernel
def _covered(
    ends: Tokens, orders: Ints, text_of: Ints, groups: Ints, values: Floats, chosen: Bools, texts: int, group_count: int
) -> tuple[Floats, Floats]:
    sums, counts = np.zeros((texts, group_count)), np.zeros((texts, group_count))
    done = np.full(group_count, -1)
    for n in range(len(ends)):
        for i in range(max(ends[n] - orders[n], done[groups[n]]) + 1, ends[n] + 1):
            sums[text_of[n], groups[n]] += values[i] * chosen[i]
            counts[text_of[n], groups[n]] += chosen[i]
        done[groups[n]] = ends[n]
    return sums, counts


class NgramIndex:
    """From an n-gram to the signatures, and the passages in them, that hold it."""

    def __init__(self, signatures: Sequence[NgramSignature], muted: Collection[Passage] = ()) -> None:
        self.count = len(signatures)
        parts = [signature.hashed for signature in signatures]
        sizes = np.concatenate([np.empty(0, np.int64), *(np.diff(offsets) for _, _, offsets in parts)])
        self._first_passages = offsets_of([len(offsets) - 1 for _, _, offsets in parts])
        if len(sizes) >> int(_PASSAGE_BITS):
            raise BagError(f"the bag has {len(sizes)} passages, too many to index: lower max_signatures or batch_size")
        self.passage_sizes = sizes
        self.signature_of = owners(self._first_passages)
        self.orders = np.array([order for order, _, _ in parts], np.int64)

        hashes = np.concatenate([np.empty(0, np.uint64), *(hashes for _, hashes, _ in parts)])
        passages = owners(offsets_of(sizes)).astype(np.uint64)
        silent = [self._first_passages[signature] + number for signature, number in muted]
        heard = np.flatnonzero(~np.isin(passages, silent))
        by_hash = heard[np.argsort(hashes[heard])]
        hashes = hashes[by_hash]
        # A hash's top bits choose its bucket, which leaves room in its row for the passage. A spare row ends them.
        self._rows = np.append(hashes << _PASSAGE_BITS | passages[by_hash], np.uint64(0))
        self._shift = np.uint64(64 - max(len(hashes) // 4, 16).bit_length())
        bucket_sizes = np.bincount((hashes >> self._shift).astype(np.int64), minlength=1 << (64 - int(self._shift)))
        self._buckets = offsets_of(bucket_sizes).view(np.uint64)
        _add_screen(self._buckets, hashes, self._shift)

    def passage(self, number: int) -> Passage:
        signature = self.signature_of[number]
        return int(signature), int(number - self._first_passages[signature])

    def match(self, evidence: Evidence) -> "Matches":
        table = self._buckets, self._shift, self._rows
        found = [
            _look_up(ngram_hashes(evidence.tokens, evidence.offsets, order), *table)
            for order in set(self.orders.tolist()) or {1}
        ]
        if len(found) == 1:
            return Matches(self, evidence, *found[0])
        ends, entries, passages = map(np.concatenate, zip(*found, strict=True))
        by_position = np.argsort(ends, kind="stable")
        return Matches(self, evidence, ends[by_position], entries[by_position], passages[by_position])


class Matches(NamedTuple):
    """Every occurrence of a bag's n-gram in some texts, in order of position."""

    table: NgramIndex
    evidence: Evidence
    ends: Tokens  # the position of the n-gram's last token
    entries: Tokens
    passages: Tokens

    @property
    def signatures(self) -> Ints:
        return self.table.signature_of[self.passages]

    @property
    def _bounds(self) -> Ints:
        return self.ends.searchsorted(self.evidence.offsets.astype(np.int32))

    @property
    def texts(self) -> Ints:
        return owners(self._bounds)

    def support(self, least: int = 1) -> Ints:
        """For each match, the distinct n-grams that its text shares with its passage. Below `least` it may read 0."""
        bounds = self._bounds
        return _support(bounds, self.entries, self.passages, len(self.table.passage_sizes), least)

    def where(self, chosen: Bools) -> "Matches":
        picked = np.flatnonzero(chosen)
        return Matches(self.table, self.evidence, self.ends[picked], self.entries[picked], self.passages[picked])

    def dropped(self, chosen: Bools) -> tuple[Floats, Floats]:
        """The sum and the number of chosen tokens that each signature (column) drops from each text (row)."""
        return self._covered(self.signatures, self.table.count, chosen)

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
