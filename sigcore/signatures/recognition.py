"""Which logged record a text reproduces, where, and which of its tokens that record's signature drops."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Ints, Shorts, Tokens, kernel
from sigcore.signatures.anchors import HOLDERS, AnchorIndex, anchors_of, prefetch
from sigcore.signatures.comparison import SECTIONS, compare, coverage, held_at, mark_dropped, tally_sections
from sigcore.signatures.passage_signature import PASSAGE, PROMPTED, PassageSignature, fingerprints_of
from sigcore.watermarks.evidence import Evidence

# By experiment. A higher coverage protects longer quotations, and takes more edited copies for excerpts.
_WHOLE = 0.6
# Texts share stock phrases far more often than they share n-grams all along, so an excerpt's n-grams count for less.
_EXCERPT_DISCOUNT = 2.5
_LEAST_SHARED = 6  # a passage with fewer is not looked at again
_COMPARED = 3  # passages for each piece of a text. More find heavier edits in a large bag, and each costs time.
_FULL_VOTE = 12  # an anchor's vote, which its holders share
_VOTE_SLOTS = 8 * PASSAGE
_PER_CACHE_LINE = 32  # fingerprints


class Recognitions(NamedTuple):
    """Per text, of the record that it matches best. Texts and tokens are in the order of the evidence."""

    signature: Ints  # its place among those given; -1 if nothing matches
    record: Ints
    support: Floats  # what the gate is held against: the rare n-grams shared with one passage, less for an excerpt
    shared: Ints  # with all passages of the record
    whole: Bools  # the text covers the record, not just a part of it
    trust: Bytes
    start: Ints  # of the matching stretch, in the text's tokens
    end: Ints
    held_share: Floats  # of the text's anchors, those that the bag has anywhere
    matching: Bools  # per token: in a matching stretch; only where the support reaches the gate
    dropped: Bools  # per token, likewise

    @property
    def trusted(self) -> Bools:
        """The match is the model's own words. A part of an output whose prompt is unknown may be a quotation."""
        return np.asarray(self.whole | (self.trust == PROMPTED))

    @classmethod
    def none(cls, evidence: Evidence) -> "Recognitions":
        kinds = (np.int64, np.float64, np.int64, np.bool_, np.uint8, np.int64, np.int64, np.float64)
        per_text = [np.zeros(len(evidence), kind) for kind in kinds]
        per_token = [np.zeros(len(evidence.tokens), np.bool_) for _ in range(2)]
        return cls(np.full(len(evidence), -1), *per_text, *per_token)  # type: ignore[arg-type]


class _Match(NamedTuple):
    record: int  # its signature's place * 2**32 + its number
    passage: int
    shared: int
    start: int
    end: int


@kernel
def _elect(holders: Ints, counts: Bytes, keys: Ints, votes: Ints, used: Ints, chosen: Ints) -> int:
    """Put the passages with the most votes in `chosen`, and return how many. `votes` is zero before and after."""
    taken = 0
    for n in range(len(counts)):
        for k in range(counts[n]):
            slot = np.int64((np.uint64(holders[n, k]) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)) % _VOTE_SLOTS
            while votes[slot] and keys[slot] != holders[n, k]:
                slot = (slot + 1) % _VOTE_SLOTS
            used[taken] = slot
            taken += votes[slot] == 0
            keys[slot] = holders[n, k]
            votes[slot] += _FULL_VOTE // counts[n]
    elected = 0
    while elected < _COMPARED:
        best, most = -1, _FULL_VOTE - 1
        for n in range(taken):
            if votes[used[n]] > most:
                best, most = used[n], votes[used[n]]
        if best < 0:
            break
        chosen[elected], votes[best] = keys[best], 0
        elected += 1
    for n in range(taken):
        votes[used[n]] = 0
    return elected


@kernel
def _candidates(offsets: Ints, ends: Tokens, holders: Ints, counts: Bytes) -> Ints:
    """Rows of a text, the start of one of its pieces, and the place and number of a passage elected for that piece."""
    found = np.empty((_COMPARED * (offsets[-1] // PASSAGE + len(offsets)), 4), np.int64)
    keys, votes = np.empty(_VOTE_SLOTS, np.int64), np.zeros(_VOTE_SLOTS, np.int64)
    used, chosen = np.empty(HOLDERS * PASSAGE + 1, np.int64), np.empty(_COMPARED, np.int64)
    row = anchor = 0
    for text in range(len(offsets) - 1):
        for piece in range(offsets[text], offsets[text + 1], PASSAGE):
            opening = anchor
            while anchor < len(ends) and ends[anchor] < min(piece + PASSAGE, offsets[text + 1]):
                anchor += 1
            for n in range(_elect(holders[opening:anchor], counts[opening:anchor], keys, votes, used, chosen)):
                found[row] = text, piece, chosen[n] >> 32, chosen[n] & 0xFFFFFFFF
                row += 1
    return found[:row]


@kernel
def _matching_passages(
    fingerprints: Shorts, offsets: Ints, candidates: Ints, addresses: Ints, muted: Ints
) -> tuple[Ints, Ints]:
    """The rows are `_Match`es; the offsets between texts follow."""
    found, row, last = np.empty((len(candidates), 5), np.int64), 0, len(candidates) - 1
    per_text, slots = np.zeros(len(offsets), np.int64), np.zeros(1 << 16, np.uint8)
    for n in range(len(candidates)):
        # In a large bag no passage is in the CPU's cache, and nor is the offset that leads to it.
        far, near = min(n + 4, last), min(n + 2, last)
        prefetch(held_at(addresses[candidates[far, 2]]).offsets, candidates[far, 3])
        held = held_at(addresses[candidates[near, 2]])
        first = np.int64(held.offsets[candidates[near, 3]])
        for at in range(first, first + PASSAGE, _PER_CACHE_LINE):
            prefetch(held.fingerprints, at)
        prefetch(held.packed_roles, first >> 2)

        text, piece, place, passage = candidates[n, 0], candidates[n, 1], candidates[n, 2], candidates[n, 3]
        low, high = max(piece - PASSAGE, offsets[text]), min(piece + 2 * PASSAGE, offsets[text + 1])
        held = held_at(addresses[place])
        shared, start, end = compare(fingerprints[low:high], held, passage, slots, _LEAST_SHARED)
        if shared >= _LEAST_SHARED:
            record = place << 32 | (np.searchsorted(held.records, passage, "right") - 1)
            if muted[np.searchsorted(muted, record)] != record:
                found[row] = _Match(record, passage, shared, low + start, low + end)
                per_text[text + 1] += 1
                row += 1
    return found[:row], np.cumsum(per_text)


@kernel
def _best_per_passage(matches: Ints) -> Ints:
    """Sorted by record and passage."""
    if len(matches) == 1:
        return matches
    order = np.argsort(-matches[:, 2], kind="mergesort")
    passages = matches[:, 0] >> 32 << 32 | matches[:, 1]
    order = order[np.argsort(passages[order], kind="mergesort")]
    first = np.ones(len(order), np.bool_)
    first[1:] = passages[order[1:]] != passages[order[:-1]]
    return matches[order[first]]


@kernel
def _coverage_of(own: Ints, fingerprints: Shorts, addresses: Ints, slots: Bytes) -> float:
    held, record = held_at(addresses[own[0, 0] >> 32]), own[0, 0] & 0xFFFFFFFF
    tallies, row = np.zeros((2, 2, SECTIONS)), 0
    for passage in range(held.records[record], held.records[record + 1]):
        start = end = 0
        if row < len(own) and own[row, 1] == passage:
            start, end, row = own[row, 3], own[row, 4], row + 1
        tally_sections(fingerprints[start:end], held, record, passage, slots, tallies)
    return coverage(tallies)


@kernel
def _choose_records(
    fingerprints: Shorts,
    offsets: Ints,
    matches: Ints,
    bounds: Ints,
    addresses: Ints,
    order: int,
    gate: int,
    out: Recognitions,
) -> None:
    """Of the records that pass the gate, the one with the most n-grams in the text; else the nearest to the gate."""
    slots = np.zeros(1 << 16, np.uint8)
    for text in np.flatnonzero(bounds[1:] > bounds[:-1]):
        rows = _best_per_passage(matches[bounds[text] : bounds[text + 1]])
        best, best_rank, opening = rows[:0], (min(out.support[text], gate), out.shared[text], out.whole[text]), 0
        for closing in range(1, len(rows) + 1):
            if closing == len(rows) or rows[closing, 0] != rows[opening, 0]:
                own, opening = rows[opening:closing], closing
                whole = _coverage_of(own, fingerprints, addresses, slots) >= _WHOLE
                support = own[:, 2].max() / (1.0 if whole else _EXCERPT_DISCOUNT)
                rank = (min(support, gate), own[:, 2].sum(), whole)
                if rank > best_rank:
                    best, best_rank = own, rank
                    out.support[text], out.shared[text], out.whole[text] = support, rank[1], whole
        if not len(best):
            continue
        place, record, first, last = best[0, 0] >> 32, best[0, 0] & 0xFFFFFFFF, offsets[text], offsets[text + 1]
        held = held_at(addresses[place])
        out.signature[text], out.record[text], out.trust[text] = addresses[place, -1], record, held.trust[record]
        out.matching[first:last] = out.dropped[first:last] = False
        best = best[best[:, 2] >= min(gate, best[:, 2].max())]
        out.start[text], out.end[text] = max(best[:, 3].min() + 1 - order - first, 0), best[:, 4].max() - first
        for _, passage, _, start, end in best if out.support[text] >= gate else best[:0]:
            out.matching[max(start + 1 - order, first) : end] = True
            low, high = max(start - PASSAGE, first), min(end + PASSAGE, last)
            mark_dropped(fingerprints, low, high, held, passage, slots, order, out.dropped)


class _OneOrder(NamedTuple):
    order: int
    anchors: AnchorIndex
    addresses: Ints  # a row per signature, with its place among all at the end
    muted: Ints  # sorted, and ended by a value beyond all


class Recogniser:
    def __init__(self, signatures: Sequence[PassageSignature], muted: Collection[tuple[str, int]] = ()) -> None:
        """`muted` names records, by signature id and number, that must match nothing."""
        self.signatures, self._orders = signatures, []
        for order in sorted({signature.order for signature in signatures}):
            places = [place for place, signature in enumerate(signatures) if signature.order == order]
            own = [signatures[place] for place in places]
            addresses = np.column_stack([[signature.addresses for signature in own], places])
            place_of = {signature.id: place for place, signature in enumerate(own)} if muted else {}
            silent = sorted(place_of[name] << 32 | record for name, record in muted if name in place_of)
            self._orders.append(_OneOrder(order, AnchorIndex(own), addresses, np.array([*silent, 2**63 - 1])))

    def recognise(self, evidence: Evidence, gate: int) -> Recognitions:
        found, offsets = Recognitions.none(evidence), evidence.offsets
        for order, index, addresses, muted in self._orders:
            fingerprints = fingerprints_of(evidence.tokens, offsets, order)
            ends, anchors = anchors_of(fingerprints)
            holders, counts = index.holders(anchors)
            candidates = _candidates(offsets, ends, holders, counts)
            matches, bounds = _matching_passages(fingerprints, offsets, candidates, addresses, muted)
            _choose_records(fingerprints, offsets, matches, bounds, addresses, order, gate, found)
            _note_held_shares(offsets, ends, counts, found.held_share)
        return found


@kernel
def _note_held_shares(offsets: Ints, ends: Tokens, counts: Bytes, shares: Floats) -> None:
    anchor = 0
    for text in range(len(shares)):
        opening, held = anchor, 0
        while anchor < len(ends) and ends[anchor] < offsets[text + 1]:
            held += counts[anchor] > 0
            anchor += 1
        shares[text] = max(shares[text], held / max(anchor - opening, 1))
