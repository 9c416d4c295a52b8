"""Comparing a stretch of a text with one logged passage, and a text with a whole logged record."""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Ints, Shorts, Words, array_at, inlined, kernel
from sigcore.signatures.passage_signature import BLANK, COMMON, DROPPED, PASSAGE, PassageSignature, fingerprints_of
from sigcore.watermarks.evidence import Evidence

SECTIONS = 8  # of a record, over which `coverage` is measured

# The matching stretch is the one with the highest sum of these. By experiment: a lower cost keeps heavily edited text
# in one stretch, and lets chance matches pull its edges outwards.
_RARE_MATCH, _COMMON_MATCH, _TOKEN_COST = 20, 4, 1
_FEWEST_RARE = 4  # in a section; with fewer, its common n-grams are counted too
_CLUSTER = 2.0  # neighbouring n-grams overlap, so their matches vary this many times as much as independent ones


class Held(NamedTuple):
    """One signature's arrays, as a kernel sees them."""

    records: Words
    offsets: Words
    fingerprints: Shorts
    packed_roles: Bytes
    trust: Bytes


@inlined
def held_at(addresses: Ints) -> Held:
    records, passages, tokens = addresses[5], addresses[6], addresses[7]
    return Held(
        array_at(addresses[0], records + 1, np.uint32),
        array_at(addresses[1], passages + 1, np.uint32),
        array_at(addresses[2], tokens, np.uint16),
        array_at(addresses[3], (tokens + 3) // 4, np.uint8),
        array_at(addresses[4], records, np.uint8),
    )


@inlined
def _role(held: Held, at: int) -> int:
    return int((held.packed_roles[at >> 2] >> 2 * (at & 3)) & 3)


@inlined
def _enter(held: Held, passage: int, slots: Bytes) -> tuple[int, Shorts]:
    """Note in `slots` where each fingerprint first occurs. `_place` checks an entry, so none is ever cleared."""
    first = np.int64(held.offsets[passage])
    own = held.fingerprints[first : held.offsets[passage + 1]]
    for at in range(len(own) - 1, -1, -1):
        slots[own[np.uint64(at)]] = at
    return int(first), own


@inlined
def _place(fingerprint: int, own: Shorts, slots: Bytes) -> int:
    at = min(np.uint64(slots[fingerprint]), np.uint64(len(own) - 1))
    return int(np.int64(at)) if (own[at] == fingerprint) & (fingerprint != BLANK) else -1


@kernel
def compare(text: Shorts, held: Held, passage: int, slots: Bytes, least: int) -> tuple[int, int, int]:
    """The distinct rare n-grams shared within the matching stretch, and its ends. Below `least` it may give zeros."""
    first, own = _enter(held, passage, slots)
    matches = 0
    for fingerprint in text:
        matches += _place(fingerprint, own, slots) >= 0
    if matches < least:
        return 0, 0, 0
    best = total = start = end = opened = 0
    for i, fingerprint in enumerate(text):
        if total <= 0:
            total, opened = 0, i
        at = _place(fingerprint, own, slots)
        if at >= 0:
            total += _COMMON_MATCH if _role(held, first + at) == COMMON else _RARE_MATCH
        total -= _TOKEN_COST
        if total > best:
            best, start, end = total, opened, i + 1
    seen, shared = np.zeros(PASSAGE, np.bool_), 0
    for fingerprint in text[start:end]:
        at = _place(fingerprint, own, slots)
        if at >= 0 and not seen[at]:
            seen[at] = True
            shared += _role(held, first + at) != COMMON
    return shared, start, end


@kernel
def mark_dropped(
    texts: Shorts, start: int, end: int, held: Held, passage: int, slots: Bytes, order: int, dropped: Bools
) -> None:
    """The tokens covered by those of the passage's dropped n-grams that end between `start` and `end`."""
    first, own = _enter(held, passage, slots)
    for i in range(start, end):
        at = _place(texts[i], own, slots)
        if at >= 0 and _role(held, first + at) == DROPPED:
            dropped[i + 1 - order : i + 1] = True


@kernel
def tally_sections(text: Shorts, held: Held, record: int, passage: int, slots: Bytes, tallies: Floats) -> None:
    """Add, per section of the record, the passage's n-grams: `tallies[is rare, is in the text, section]`."""
    start, end = held.offsets[held.records[record]], held.offsets[held.records[record + 1]]
    first, own = _enter(held, passage, slots)
    seen, scale = np.zeros(PASSAGE, np.bool_), SECTIONS / (end - start)
    for fingerprint in text:
        at = _place(fingerprint, own, slots)
        if at >= 0:
            seen[at] = True
    for at, fingerprint in enumerate(own):
        if fingerprint != BLANK:
            rare, section = _role(held, first + at) != COMMON, int((first + at - start) * scale)
            tallies[int(rare), int(seen[slots[fingerprint]]), section] += 1


@kernel
def coverage(tallies: Floats) -> float:
    """How much of a record the matches are spread over: about 1 for an edited copy, and 1/4 for a quarter of it.

    This is the participation ratio of the sections' match rates, less the scatter that edits alone would cause.
    """
    total = squares = sections = 0.0
    for section in range(SECTIONS):
        found, missing = tallies[1, 1, section], tallies[1, 0, section]
        if found + missing < _FEWEST_RARE:
            found, missing = found + tallies[0, 1, section], missing + tallies[0, 0, section]
        count = found + missing
        if count:
            rate = found / count
            total, sections = total + rate, sections + 1
            squares += rate * rate - _CLUSTER * rate * (1 - rate) / count
    return min(total * total / max(sections * squares, 1e-9), 1.0)


@kernel
def _mark_own(fingerprints: Shorts, addresses: Ints, order: int) -> Bools:
    held, slots = held_at(addresses), np.zeros(1 << 16, np.uint8)
    dropped = np.zeros(len(fingerprints), np.bool_)
    for passage in range(len(held.offsets) - 1):
        start, end = held.offsets[passage : passage + 2].astype(np.int64)
        mark_dropped(fingerprints, start, end, held, passage, slots, order, dropped)
    return dropped


def dropped_from_own_texts(texts: Evidence, signature: PassageSignature) -> Bools:
    """The filter, on the texts that a signature was learned from, each passage against the place that it came from."""
    fingerprints = fingerprints_of(texts.tokens, texts.offsets, signature.order)
    fingerprints[signature.passages.fingerprints == BLANK] = BLANK
    return _mark_own(fingerprints, np.array(signature.addresses), signature.order)
