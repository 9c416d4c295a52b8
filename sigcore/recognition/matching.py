"""Finding the logged outputs that a text resembles, and measuring each match. Nothing here decides: `policy` does.

Each piece of a text votes with its keys. The region around the leader then elects the outputs that are most like it.
The first of them are measured, and the others are their *rivals*, which show what any answer of that kind would share.
"""

from typing import Any, NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Ints, Shorts, Words, borrowing, kernel
from sigcore.log.fingerprints import BLANK
from sigcore.recognition.alignment import aligned_words
from sigcore.recognition.comparison import Hits, Neighbours, hits_of, neighbours_of, stretch_of
from sigcore.recognition.key_index import Holders
from sigcore.recognition.keys import Keys
from sigcore.recognition.log import Log, OutputWords, Rows, are_read, echo_at, words_of_output
from sigcore.recognition.regions import Region, holds_triples, region_of, word_table
from sigcore.scoring.echoes import IN_PROMPT

PIECE = 256  # words
_ROUNDS = 4  # outputs that one piece can be found to hold
_ELECTED = 8
_MEASURED = 2  # of them, besides the leader
_FULL_VOTE = 840  # of a key, which any number of holders can share evenly
_LEAST_VOTES = 2 * _FULL_VOTE  # fewer find heavier rewordings, and have more texts compared in vain
EXCERPT_RUN = 20  # words in a row, which show that a part of an output is in the text
_REGION_OVER_OUTPUT = 1.5
TWIN_SHARE = 0.85  # of their triples. Outputs that are so alike are one text logged twice, and no rivals.
LEAST_GAP = 4  # words. Links of a chain that stand closer, as in a list, are in order in any answer.
_LEEWAY = 2  # words, and tenths of a gap, by which its length may differ
_LEEWAY_TENTHS = 3

MATCH = np.dtype(
    [
        ("text", np.int64),
        ("output", np.int64),
        ("muted", np.bool_),  # it or a twin of it
        ("start", np.int64),  # of the stretch, among the words of all texts
        ("end", np.int64),
        ("text_words", np.int64),
        ("region_words", np.int64),
        ("output_words", np.int64),  # without the hidden ones
        ("hidden_words", np.int64),  # that the output quotes from its prompt
        ("kept_words", np.int64),  # of the stretch that the output has too, each no more often than there
        ("kept_in_region", np.int64),
        ("aligned_words", np.int64),
        ("pairs", np.int64),  # of the stretch that the output has too, with repeats
        ("triples", np.int64),  # likewise
        ("distinct_triples", np.int64),
        ("rare_triples", np.int64),  # distinct ones that no rival has
        ("longest_run", np.int64),  # of the stretch's words, each of which ends one of the output's triples
        ("swaps", np.int64),  # distinct frames of the region around a word that fits neither neighbour
        ("singles", np.int64),
        ("chain", np.int64),
        ("steady_links", np.int64),  # of the chain, that are about as far from the last link in both
        ("vocabulary", np.int64),  # distinct words that both have
        ("echoed_vocabulary", np.int64),  # the long ones among them that the output's prompt has too
        ("rival_vocabulary", np.int64),  # the most that the region has in common with a rival
        ("rival_order", np.float64),  # the most by which a rival's chain is longer than by chance
    ]
)


class Search(NamedTuple):
    """A batch of texts, and where to look for them."""

    words: Shorts
    offsets: Ints
    keys: Keys
    holders: Holders
    log: Log
    muted: Ints  # outputs, in order and ended by one beyond all
    least_long: int


class _Room(NamedTuple):
    """What is made once for a whole search."""

    nothing_claimed: Bools  # for each key
    first_of: Words


@kernel
def elect(holders: Holders, first_key: int, end_key: int, claimed: Bools) -> tuple[Ints, Ints]:
    """The outputs with the most votes from the keys that are not claimed, and their votes. The older wins a tie."""
    ballots = 0
    for key in range(first_key, end_key):
        ballots += holders.counts[key]
    slots = 16
    while slots < 4 * ballots:
        slots *= 2
    outputs = np.empty(slots, np.int32)
    tallies = np.zeros(slots, np.int32)
    used_slots = np.empty(ballots + 1, np.int64)
    used = 0
    for key in range(first_key, end_key):
        sharing = 0 if claimed[key] else holders.counts[key]
        vote = _FULL_VOTE // max(sharing, 1)
        for holder in range(sharing):
            output = holders.outputs[key, holder]
            slot = (int(output) * 0x9E3779B1 >> 12) & (slots - 1)
            while (tallies[slot] != 0) & (outputs[slot] != output):
                slot = (slot + 1) & (slots - 1)
            used_slots[used] = slot
            used += tallies[slot] == 0
            outputs[slot] = output
            tallies[slot] += vote
    elected = np.zeros(_ELECTED + 1, np.int64)
    votes = np.zeros(_ELECTED + 1, np.int64)
    for slot in used_slots[:used]:
        tally = tallies[slot]
        if tally < votes[_ELECTED - 1]:
            continue
        rank = _ELECTED
        while rank and (tally, elected[rank - 1]) > (votes[rank - 1], outputs[slot]):
            elected[rank] = elected[rank - 1]
            votes[rank] = votes[rank - 1]
            rank -= 1
        elected[rank] = outputs[slot]
        votes[rank] = tally
    count = np.count_nonzero(votes[:_ELECTED])
    return elected[:count], votes[:count]


@kernel
def _count_in_stretch(match: Any, region: Region, hits: Hits, pair: Bools, start: int, end: int) -> None:
    left = hits.uses.copy()
    kept_words = 0
    pairs = 0
    triples = 0
    run = 0
    longest_run = 0
    for at in range(start, end):
        kept_words += left[region.word[at]] > 0
        left[region.word[at]] -= 1
        pairs += pair[region.pair[at]]
        triples += hits.triple[region.triple[at]]
        run = (run + 1) * hits.triple[region.triple[at]]
        longest_run = max(longest_run, run)
    match["kept_words"] = kept_words
    match["pairs"] = pairs
    match["triples"] = triples
    match["longest_run"] = longest_run


@kernel
def _count_in_region(match: Any, region: Region, hits: Hits, neighbours: Neighbours) -> None:
    kept = 0
    swapped = np.zeros(len(region.words), np.bool_)
    for at in range(len(region.words)):
        kept += min(region.uses[at], hits.uses[at])
        fits = neighbours.pair[region.pair[at]] | neighbours.pair[region.pair[at - 1]]
        swapped[region.frame[at]] |= neighbours.frame[region.frame[at]] & (not fits)
    match["kept_in_region"] = kept
    match["swaps"] = _how_many(swapped)


@borrowing
def _how_many(chosen: Bools) -> int:
    count = 0
    for at in range(len(chosen)):
        count += chosen[at]
    return count


@borrowing
def _echoed_vocabulary(region: Region, output: OutputWords, hits: Hits, least_long: int) -> int:
    echoed = 0
    for at, word in enumerate(region.words):
        echoed += (hits.uses[at] > 0) & (word >= least_long) & (echo_at(output, hits.place[at]) & IN_PROMPT != 0)
    return echoed


@borrowing
def _steady_links(hits: Hits) -> int:
    chain = hits.chain
    steady = 0
    for link in range(1, len(chain)):
        text_gap = chain[link] - chain[link - 1]
        output_gap = hits.place[chain[link]] - hits.place[chain[link - 1]]
        leeway = _LEEWAY + _LEEWAY_TENTHS * output_gap // 10
        steady += output_gap >= LEAST_GAP and abs(text_gap - output_gap) <= leeway
    return steady


@kernel
def are_twins(one: OutputWords, other: OutputWords) -> bool:
    if min(len(one.words), len(other.words)) < TWIN_SHARE * max(len(one.words), len(other.words)):
        return False
    return holds_triples(one.words, other, TWIN_SHARE)


@borrowing
def _is_muted(search: Search, output: int) -> bool:
    return bool(search.muted[np.searchsorted(search.muted, output)] == output)


@kernel
def measure(match: Any, search: Search, region: Region, elected: Ints, all_hits: list[Hits], number: int) -> None:
    """Fill in an empty match for one of the elected outputs. Its stretch is given within the region."""
    output = words_of_output(search.log, elected[number])
    hits = all_hits[number]
    neighbours = neighbours_of(region, output)
    start, end = stretch_of(region, hits, neighbours.pair, search.least_long)
    match["output"] = elected[number]
    match["muted"] = _is_muted(search, elected[number])
    match["start"] = start
    match["end"] = end
    match["region_words"] = len(region.words)
    for word in output.words:
        match["hidden_words"] += word == BLANK
    match["output_words"] = len(output.words) - match["hidden_words"]
    match["aligned_words"] = aligned_words(region, output)
    match["singles"] = hits.singles
    match["chain"] = len(hits.chain)
    match["steady_links"] = _steady_links(hits)
    match["vocabulary"] = hits.vocabulary
    match["echoed_vocabulary"] = _echoed_vocabulary(region, output, hits, search.least_long)
    _count_in_stretch(match, region, hits, neighbours.pair, start, end)
    _count_in_region(match, region, hits, neighbours)

    shared = np.zeros(len(region.words), np.bool_)
    for triple in region.triple[start:end]:
        shared[triple] = hits.triple[triple]
    match["distinct_triples"] = _how_many(shared)
    for other, other_hits in enumerate(all_hits):
        if other == number:
            continue
        rival = words_of_output(search.log, elected[other])
        is_as_close = 2 * other_hits.found_triples >= hits.found_triples  # else it is no twin in this part
        if is_as_close and are_twins(output, rival):
            match["muted"] |= _is_muted(search, elected[other])
            continue
        is_common = other_hits.triple
        for at in range(len(shared)):
            shared[at] &= not is_common[at]
        match["rival_order"] = max(match["rival_order"], len(other_hits.chain) - 2 * np.sqrt(other_hits.singles))
        match["rival_vocabulary"] = max(match["rival_vocabulary"], other_hits.vocabulary)
    match["rare_triples"] = _how_many(shared)


@borrowing
def _keys_between(search: Search, text: int, start: int, end: int) -> tuple[int, int]:
    first = search.keys.offsets[text]
    ends = search.keys.ends[first : search.keys.offsets[text + 1]]
    return first + np.searchsorted(ends, start), first + np.searchsorted(ends, end)


@kernel
def _region_around(search: Search, text: int, piece: int, leader: int, first_of: Words) -> tuple[int, int]:
    """The stretch that matches the leader, widened so that it would hold the whole of a rewording."""
    output = words_of_output(search.log, leader)
    text_start = search.offsets[text]
    text_end = search.offsets[text + 1]
    width = int(_REGION_OVER_OUTPUT * len(output.words))
    if text_end - text_start <= max(width, PIECE // 2):
        return text_start, text_end
    low = max(piece - len(output.words), text_start)
    region = region_of(search.words[low : min(piece + PIECE + len(output.words), text_end)], first_of)
    hits = hits_of(region, output, search.least_long)
    start, end = stretch_of(region, hits, neighbours_of(region, output).pair, search.least_long)
    width = min(max(width, end - start), text_end - text_start)
    centred = low + (start + end - width) // 2
    first = min(max(centred, text_start), text_end - width)
    return first, first + width


@kernel
def _match_region(search: Search, text: int, low: int, high: int, leader: int, room: _Room, out: Rows) -> int:
    """Measures the leader first, and then the best others. Returns how many rows of `out` that took."""
    first_key, end_key = _keys_between(search, text, low, high)
    others, votes = elect(search.holders, first_key, end_key, room.nothing_claimed)
    elected = np.full(len(others) + 1, leader)
    count = 1
    measured = 1
    for rank, other in enumerate(others):
        if other != leader:
            elected[count] = other
            count += 1
            measured += rank < _MEASURED and 2 * votes[rank] > votes[0]
    if not are_read(search.log, elected[:count]):
        return 0
    region = region_of(search.words[low:high], room.first_of)
    all_hits = [hits_of(region, words_of_output(search.log, output), search.least_long) for output in elected[:count]]
    for number in range(measured):
        match = out[number]
        measure(match, search, region, elected, all_hits, number)
        match["text"] = text
        match["text_words"] = search.offsets[text + 1] - search.offsets[text]
        match["start"] += low
        match["end"] += low
    return measured


@kernel
def _find(search: Search, room: _Room, out: Rows) -> int:
    claimed = np.zeros(len(search.keys.values), np.bool_)
    count = 0
    for text in range(len(search.offsets) - 1):
        searched_until = search.offsets[text]
        for piece in range(search.offsets[text], search.offsets[text + 1], PIECE):
            piece_end = min(piece + PIECE, search.offsets[text + 1])
            first_key, end_key = _keys_between(search, text, piece, piece_end)
            for _ in range(_ROUNDS if piece_end > searched_until else 0):
                leaders, votes = elect(search.holders, first_key, end_key, claimed)
                if not len(leaders) or votes[0] < _LEAST_VOTES or not are_read(search.log, leaders[:1]):
                    break
                low, high = _region_around(search, text, piece, leaders[0], room.first_of)
                match = out[count]
                count += _match_region(search, text, low, high, leaders[0], room, out[count:])
                is_most_of_it = 2 * (match["end"] - match["start"]) >= match["output_words"]
                if not is_most_of_it and match["longest_run"] < EXCERPT_RUN:
                    searched_until = high  # if the leader is not in the text, no other is likely to be
                    break
                stretch_first, stretch_end = _keys_between(search, text, match["start"], match["end"])
                claimed[stretch_first:stretch_end] = True
    return count


def find_matches(search: Search) -> Rows:
    """The result counts for nothing if the log has missed a part meanwhile."""
    pieces = int((-(-np.diff(search.offsets) // PIECE)).sum())
    matches = np.zeros(pieces * _ROUNDS * (_MEASURED + 1) + 1, MATCH)
    room = _Room(np.zeros(len(search.keys.values), np.bool_), word_table())
    return matches[: _find(search, room, matches)]
