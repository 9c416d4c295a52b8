"""What a region of a text has in common with one logged output, word by word.

A *gram* is a word, a pair or a triple of neighbouring words, or a *frame*: the two words on either side of another.
Each gram of the region is known by the position at which it first ends.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Hashes, Shorts, Tokens, Words, borrowing, inlined, kernel
from sigcore.scoring.echoes import IN_PROMPT, QUOTED
from sigcore.signatures.passage_signature import BLANK
from sigcore.signatures.recognition.log import OutputWords, echo_at

_Word = int | np.uint16

ABSENT = -1
_KINDS = 3  # of grams of several words
_PAIR, _TRIPLE, _FRAME = range(_KINDS)
# A table that is nearly empty spares mispredicted branches, for as long as it stays in the CPU's cache.
_SLOTS_PER_ENTRY = 8
_CACHED_SLOTS = 1 << 15
MOST_USES = 24  # a word that the region has more often is left out of the alignment, whose cost is their square
LONGEST_BY_BITS = 4096  # words of an output

# The matching stretch is the one with the highest sum of these. By experiment: higher gains keep a reworded text in one
# stretch, and let chance matches pull its edges outwards.
LONG_WORD_GAIN = 2
PAIR_GAIN = 3
CHAIN_GAIN = 4
WORD_COST = 1


class Region(NamedTuple):
    """All but `first_of`, `grams` and `slots` have one entry for each word."""

    words: Shorts
    first_of: Words  # by a word's value. `_find_words` checks an entry, so none is ever cleared.
    grams: Hashes  # those that end at each position, one of each kind, and then one that stands for all absent ones
    slots: Tokens  # a hash table of their numbers
    word: Tokens  # the first position of the gram of that kind which ends here
    pair: Tokens
    triple: Tokens
    frame: Tokens
    uses: Tokens  # at a word's first position
    latest: Tokens  # likewise: its last position
    earlier: Tokens  # the position before this one that has the same word


class Hits(NamedTuple):
    """Which of a region's words and triples an output holds, each at its first position."""

    uses: Tokens  # of the word in the output
    place: Tokens  # where the output last has it
    triple: Bools  # unless the output quotes it from its prompt
    found_triples: int  # how many of its own triples the region has, with repeats
    vocabulary: int  # distinct words that both have
    singles: int  # long words that each of the two has just once, and that the output's prompt lacks
    chain: Tokens  # the longest run of singles that both have in the same order, by position


class Neighbours(NamedTuple):
    """Which of a region's pairs and frames an output holds, each at its first position."""

    pair: Bools
    frame: Bools


@inlined
def _gram(kind: int, first: _Word, second: _Word, last: _Word) -> np.uint64:
    return np.uint64((kind << 48) | (np.int64(first) << 32) | (np.int64(second) << 16) | np.int64(last))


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
def _find(region: Region, gram: np.uint64) -> np.uint64:
    """Its first position. An absent gram gets the one after the last, so that a caller need not branch on that."""
    return np.uint64(region.slots[_slot(region.grams, region.slots, gram)]) // np.uint64(_KINDS)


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
        latest=np.full(count, ABSENT, np.int32),
        earlier=np.empty(count, np.int32),
    )
    second = np.uint16(BLANK)
    first = np.uint16(BLANK)
    for at, last in enumerate(words):
        number = _KINDS * at
        word = first_of[last]
        region.word[at] = word
        region.pair[at] = _enter(grams, slots, _gram(_PAIR, 0, second, last), number + _PAIR) // _KINDS
        region.triple[at] = _enter(grams, slots, _gram(_TRIPLE, first, second, last), number + _TRIPLE) // _KINDS
        region.frame[at] = _enter(grams, slots, _gram(_FRAME, first, 0, last), number + _FRAME) // _KINDS
        region.uses[word] += 1
        region.earlier[at] = region.latest[word]
        region.latest[word] = at
        first = second
        second = last
    return region


@borrowing
def _is_own_triple(output: OutputWords, at: int) -> bool:
    """Whether the three words that end there are all stored, and are not quoted from the prompt."""
    is_stored = min(output.words[at - 2], output.words[at - 1], output.words[at]) != BLANK
    return bool(is_stored & (echo_at(output, at) & QUOTED == 0))


@borrowing
def _triple_at(words: Shorts, at: int) -> np.uint64:
    return _gram(_TRIPLE, words[at - 2], words[at - 1], words[at])


@borrowing
def _rank(tails: Tokens, length: int, value: int) -> int:
    """The first of the `length` rising tails that is not below `value`."""
    if length == 0 or tails[length - 1] < value:
        return length
    low = 0
    while length > 1:
        half = length >> 1
        low += half * (tails[low + half - 1] < value)
        length -= half
    return low


@borrowing
def _find_words(region: Region, words: Shorts, places: Tokens) -> None:
    """The first position of each word. An absent one gets the one after the last, like a gram."""
    count = np.uint64(len(region.words))
    for at in range(len(words)):
        first = np.uint64(region.first_of[words[at]])
        is_there = count > 0 and (first < count) & (region.words[min(first, count - np.uint64(1))] == words[at])
        places[at] = first if is_there & (words[at] != BLANK) else count


@borrowing
def _find_singles(
    region: Region, output: OutputWords, uses: Tokens, place: Tokens, least_long: int, singles: Tokens
) -> int:
    once = 0
    for at in range(len(region.words)):
        singles[np.uint64(once)] = at
        once += (region.uses[at] == 1) & (uses[at] == 1) & (region.words[at] >= least_long)
    count = 0
    for at in singles[:once]:
        singles[count] = at
        count += echo_at(output, place[at]) & IN_PROMPT == 0
    return count


@borrowing
def _find_chain(singles: Tokens, place: Tokens, room: Tokens, chain: Tokens) -> int:
    """Returns its length. `room` has three rows to work in."""
    tails = room[0]  # for each length of a run, the least place in the output at which one ends
    tail_singles = room[1]
    before = room[2]
    length = 0
    for single, at in enumerate(singles):
        rank = _rank(tails, length, place[at])
        tails[rank] = place[at]
        tail_singles[rank] = single
        before[single] = tail_singles[max(rank - 1, 0)]
        length = max(length, rank + 1)
    linked = tail_singles[length - 1] if length else ABSENT
    for link in range(length - 1, -1, -1):
        chain[link] = singles[linked]
        linked = before[linked]
    return length


@kernel
def hits_of(region: Region, output: OutputWords, least_long: int) -> Hits:
    count = len(region.words)
    uses = np.zeros(count + 1, np.int32)
    place = np.zeros(count + 1, np.int32)
    room = np.empty((3, max(count, len(output.words)) + 1), np.int32)
    places = room[0]
    _find_words(region, output.words, places)
    triple_ends = room[1]  # where the region has each of the last three words
    candidates = 0
    run = 0
    for at in range(len(output.words)):
        word = np.uint32(places[at])
        uses[word] += 1
        place[word] = at
        run = (run + 1) * (word != count)
        triple_ends[np.uint64(candidates)] = at
        candidates += run >= 3

    triple = np.zeros(count + 1, np.bool_)
    found_triples = 0
    for end in triple_ends[:candidates]:
        if not echo_at(output, end) & QUOTED:
            found = _find(region, _triple_at(output.words, end))
            triple[found] = True
            found_triples += found != np.uint64(count)

    vocabulary = 0
    for at in range(count):
        vocabulary += uses[at] > 0
    singles = np.empty(count + 1, np.int32)
    single_count = _find_singles(region, output, uses, place, least_long, singles)
    chain = np.empty(single_count, np.int32)
    length = _find_chain(singles[:single_count], place, room, chain)
    return Hits(uses[:count], place[:count], triple[:count], found_triples, vocabulary, single_count, chain[:length])


@kernel
def neighbours_of(region: Region, output: OutputWords) -> Neighbours:
    count = len(region.words)
    pair = np.zeros(count + 1, np.bool_)
    frame = np.zeros(count + 1, np.bool_)
    words = output.words
    for at in range(1, len(words)):
        if min(words[at - 1], words[at]) != BLANK:
            pair[_find(region, _gram(_PAIR, 0, words[at - 1], words[at]))] = True
        if at >= 2 and _is_own_triple(output, at):
            frame[_find(region, _gram(_FRAME, words[at - 2], 0, words[at]))] = True
    return Neighbours(pair[:count], frame[:count])


@kernel
def holds_triples(words: Shorts, output: OutputWords, share: float) -> bool:
    """Whether the words hold more than that share of the output's own triples, with repeats."""
    grams = np.zeros(len(words) + 1, np.uint64)
    slots = _empty_slots(len(words), absent=len(words))
    for at in range(2, len(words)):
        _enter(grams, slots, _triple_at(words, at), at)
    own = 0
    found = 0
    for at in range(2, len(output.words)):
        if _is_own_triple(output, at):
            own += 1
            found += slots[_slot(grams, slots, _triple_at(output.words, at))] != len(words)
            if own - found > (1 - share) * len(output.words) + 1:
                return False
    return found > share * own


@kernel
def aligned_words(region: Region, output: OutputWords) -> int:
    """The length of the longest common subsequence, by sums of bits (Hyyrö, 2004), 64 of the region's words at once.

    The cost is the product of the two lengths, so a very long output is aligned by its words' positions instead.
    """
    count = len(region.words)
    places = np.empty(len(output.words), np.int32)
    _find_words(region, output.words, places)
    if len(places) > LONGEST_BY_BITS:
        return _aligned_by_positions(region, places)
    holds = np.zeros(count + 1, np.uint64)  # at a word's first position: where the block has it
    carries = np.zeros(len(places), np.uint64)
    length = 0
    for block in range(0, count, 64):
        words = region.word[block : block + 64]
        for bit, word in enumerate(words):
            holds[word] |= np.uint64(region.uses[word] <= MOST_USES) << np.uint64(bit)
        unmatched = ~np.uint64(0)
        for at in range(len(places)):
            matched = unmatched & holds[np.uint32(places[at])]
            partial = unmatched + matched
            total = partial + carries[at]
            carries[at] = (partial < matched) | (total < partial)
            unmatched = total | (unmatched ^ matched)
        for bit, word in enumerate(words):
            holds[word] = 0
            length += (unmatched >> np.uint64(bit)) & np.uint64(1) == 0
    return length


@kernel
def _aligned_by_positions(region: Region, places: Tokens) -> int:
    """Hunt and Szymanski (1977)."""
    tails = np.empty(len(region.words), np.int32)
    length = 0
    for word in places:
        at = ABSENT if word == len(region.words) or region.uses[word] > MOST_USES else region.latest[word]
        while at != ABSENT:
            rank = _rank(tails, length, at)
            tails[rank] = at
            length = max(length, rank + 1)
            at = region.earlier[at]
    return length


@kernel
def stretch_of(region: Region, hits: Hits, pair: Bools, least_long: int) -> tuple[int, int]:
    in_chain = np.zeros(len(region.words), np.bool_)
    for at in hits.chain:
        in_chain[at] = True
    best = 0
    total = 0
    opened = 0
    start = 0
    end = 0
    for at, word in enumerate(region.words):
        ends_pair = pair[region.pair[at]]
        if total <= 0:
            total = 0
            opened = at - ends_pair
        is_shared_and_long = (hits.uses[region.word[at]] > 0) & (word >= least_long)
        total += LONG_WORD_GAIN * is_shared_and_long + PAIR_GAIN * ends_pair + CHAIN_GAIN * in_chain[at] - WORD_COST
        if total > best:
            best = total
            start = opened
            end = at + 1
    # A word that merely occurs somewhere in the output does not make an edge.
    while start < end and not (in_chain[start] or (start + 1 < end and pair[region.pair[start + 1]])):
        start += 1
    while start < end and not (in_chain[end - 1] or pair[region.pair[end - 1]]):
        end -= 1
    return start, end
