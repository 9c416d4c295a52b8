"""A region of a text, with tables in which to look up what a logged output has.

A *gram* is a pair or a triple of neighbouring words, or a *frame*: the two words on either side of another.
Each word and each gram of the region is known by the position at which it first ends.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Hashes, Shorts, Tokens, Words, borrowing, inlined, kernel
from sigcore.log.fingerprints import BLANK
from sigcore.recognition.log import OutputWords, echo_at
from sigcore.scoring.echoes import QUOTED

_Word = int | np.uint16

ABSENT = -1
_KINDS = 3
PAIR, TRIPLE, FRAME = range(_KINDS)
# A table that is nearly empty spares mispredicted branches, for as long as it stays in the CPU's cache.
_SLOTS_PER_ENTRY = 8
_CACHED_SLOTS = 1 << 15


class Region(NamedTuple):
    """All but `first_of`, `grams` and `slots` have one entry for each word."""

    words: Shorts
    first_of: Words  # by a word's value. `find_words` checks an entry, so none is ever cleared.
    grams: Hashes  # those that end at each position, one of each kind, and then one that stands for all absent ones
    slots: Tokens  # a hash table of their numbers
    word: Tokens  # the first position of the gram of that kind which ends here
    pair: Tokens
    triple: Tokens
    frame: Tokens
    uses: Tokens  # at a word's first position


@inlined
def gram_of(kind: int, first: _Word, second: _Word, last: _Word) -> np.uint64:
    return np.uint64((kind << 48) | (np.int64(first) << 32) | (np.int64(second) << 16) | np.int64(last))


@borrowing
def triple_at(words: Shorts, at: int) -> np.uint64:
    return gram_of(TRIPLE, words[at - 2], words[at - 1], words[at])


@kernel
def _empty_slots(entries: int, absent: int) -> Tokens:
    count = 16
    while count < _SLOTS_PER_ENTRY * entries and count < 2 * entries + _CACHED_SLOTS:
        count *= 2
    return np.full(count, absent, np.int32)


@borrowing
def _slot(grams: Hashes, slots: Tokens, gram: np.uint64) -> np.uint64:
    """The gram's slot, or an empty one."""
    mask = np.uint64(len(slots) - 1)
    slot = ((gram * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(34)) & mask
    while (slots[slot] != len(grams) - 1) & (grams[np.uint32(slots[slot])] != gram):
        slot = (slot + np.uint64(1)) & mask
    return slot


@borrowing
def _enter(grams: Hashes, slots: Tokens, gram: np.uint64, number: int) -> int:
    """Returns the number under which the gram was first entered."""
    slot = _slot(grams, slots, gram)
    grams[number] = gram
    first = min(int(slots[slot]), number)
    slots[slot] = first
    return first


@borrowing
def find_gram(region: Region, gram: np.uint64) -> np.uint64:
    """Its first position. An absent gram gets the one after the last, so that a caller need not branch on that."""
    return np.uint64(region.slots[_slot(region.grams, region.slots, gram)]) // np.uint64(_KINDS)


@borrowing
def find_words(region: Region, words: Shorts, places: Tokens) -> None:
    """The first position of each word. An absent one gets the one after the last, like a gram."""
    count = np.uint64(len(region.words))
    for at in range(len(words)):
        first = np.uint64(region.first_of[words[at]])
        is_there = count > 0 and (first < count) & (region.words[min(first, count - np.uint64(1))] == words[at])
        places[at] = first if is_there & (words[at] != BLANK) else count


def word_table() -> Words:
    """For one region at a time."""
    return np.zeros(1 << 16, np.uint32)


@kernel
def region_of(words: Shorts, first_of: Words) -> Region:
    count = len(words)
    for at in range(count - 1, -1, -1):
        first_of[words[at]] = at
    grams = np.zeros(_KINDS * count + 1, np.uint64)
    slots = _empty_slots(_KINDS * count, absent=len(grams) - 1)
    region = Region(
        words=words,
        first_of=first_of,
        grams=grams,
        slots=slots,
        word=np.empty(count, np.int32),
        pair=np.empty(count, np.int32),
        triple=np.empty(count, np.int32),
        frame=np.empty(count, np.int32),
        uses=np.zeros(count, np.int32),
    )
    second = np.uint16(BLANK)
    first = np.uint16(BLANK)
    for at, last in enumerate(words):
        number = _KINDS * at
        word = first_of[last]
        region.word[at] = word
        region.pair[at] = _enter(grams, slots, gram_of(PAIR, 0, second, last), number + PAIR) // _KINDS
        region.triple[at] = _enter(grams, slots, gram_of(TRIPLE, first, second, last), number + TRIPLE) // _KINDS
        region.frame[at] = _enter(grams, slots, gram_of(FRAME, first, 0, last), number + FRAME) // _KINDS
        region.uses[word] += 1
        first = second
        second = last
    return region


@borrowing
def is_own_triple(output: OutputWords, at: int) -> bool:
    """Whether the three words that end there are all stored, and are not quoted from the prompt."""
    is_stored = min(output.words[at - 2], output.words[at - 1], output.words[at]) != BLANK
    return bool(is_stored & (echo_at(output, at) & QUOTED == 0))


@kernel
def holds_triples(words: Shorts, output: OutputWords, share: float) -> bool:
    """Whether the words hold more than that share of the output's own triples, with repeats."""
    grams = np.zeros(len(words) + 1, np.uint64)
    slots = _empty_slots(len(words), absent=len(words))
    for at in range(2, len(words)):
        _enter(grams, slots, triple_at(words, at), at)
    own = 0
    found = 0
    for at in range(2, len(output.words)):
        if is_own_triple(output, at):
            own += 1
            found += slots[_slot(grams, slots, triple_at(output.words, at))] != len(words)
            if own - found > (1 - share) * len(output.words) + 1:
                return False
    return found > share * own
