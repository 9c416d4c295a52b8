"""What a region of a text has in common with one logged output, word by word."""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Tokens, borrowing, kernel
from sigcore.base.loops import how_many, how_many_below
from sigcore.log.fingerprints import BLANK
from sigcore.recognition.log import OutputWords, echo_at
from sigcore.recognition.regions import (
    ABSENT,
    FRAME,
    PAIR,
    Region,
    find_gram,
    find_words,
    gram_of,
    is_own_triple,
    triple_at,
)
from sigcore.scoring.echoes import IN_PROMPT, QUOTED

# The matching stretch is the one with the highest sum of these. By experiment: higher gains keep a reworded text in one
# stretch, and let chance matches pull its edges outwards.
LONG_WORD_GAIN = 2
PAIR_GAIN = 3
CHAIN_GAIN = 4
WORD_COST = 1
# Its edges are then trimmed. A word *fits* if it is in the chain or in a pair, and counts as 1.
MISS_ODDS = 0.25  # times the odds that a word of the stretch fits, is the cost of one that does not
SURE_FITS = 8  # show that the stretch has begun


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
        rank = how_many_below(tails[:length], place[at])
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
    find_words(region, output.words, places)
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
            found = find_gram(region, triple_at(output.words, end))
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
            pair[find_gram(region, gram_of(PAIR, 0, words[at - 1], words[at]))] = True
        if at >= 2 and is_own_triple(output, at):
            frame[find_gram(region, gram_of(FRAME, words[at - 2], 0, words[at]))] = True
    return Neighbours(pair[:count], frame[:count])


@borrowing
def _overhang(fits: Bools, miss_cost: float) -> int:
    """How many words at the start fit worse than the stretch does, before it has surely begun."""
    total = 0.0
    least = 0.0
    overhang = 0
    for at in range(len(fits)):
        total += 1 if fits[at] else -miss_cost
        if total <= least:
            least = total
            overhang = at + 1
        if total - least >= SURE_FITS:
            break
    return overhang


@kernel
def _trimmed(ends_pair: Bools, in_chain: Bools, start: int, end: int) -> tuple[int, int]:
    """The closer the match, the less a gap near its edge can be an edit: what lies beyond it then matches by chance."""
    fits_before = ends_pair[start:end] | in_chain[start:end]
    fits_after = in_chain[start:end].copy()
    for at in range(start + 1, end):
        fits_after[at - start - 1] |= ends_pair[at]
    fitting = how_many(fits_before)
    miss_cost = MISS_ODDS * fitting / (end - start - fitting + 1)
    trimmed_end = end - _overhang(fits_before[::-1], miss_cost)
    return min(start + _overhang(fits_after, miss_cost), trimmed_end), trimmed_end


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
    return _trimmed(pair[region.pair], in_chain, start, end)
