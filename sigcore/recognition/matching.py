"""Finding the logged outputs that a text resembles, and measuring each match. Nothing here decides: `policy` does.

Each piece of a text votes with its keys. The region around the leader then elects the outputs that are most like it.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Ints, Shorts, Words, borrowing, kernel
from sigcore.base.compiling import is_uncompiled
from sigcore.base.loops import how_many_below
from sigcore.recognition.comparison import hits_of, neighbours_of, stretch_of
from sigcore.recognition.counts import MATCH, Elected, is_long_copy, measure
from sigcore.recognition.election import FULL_VOTE, MOST_MEASURED, elect, is_unrivalled, shortlist
from sigcore.recognition.key_index import HOLDERS, Holders
from sigcore.recognition.keys import Keys
from sigcore.recognition.log import Log, OutputWords, Rows, are_read, prompt_flags, words_of_output
from sigcore.recognition.pages import PAGE, page_of
from sigcore.recognition.regions import Region, region_of, word_table

PIECE = 256  # words
_ROUNDS = 4  # outputs that one piece can be found to hold
_LEAST_VOTES = 2 * FULL_VOTE  # fewer find heavier rewordings, and have more texts compared in vain
EXCERPT_RUN = 20  # words in a row, which show that a part of an output is in the text
_REGION_OVER_OUTPUT = 1.5
_FAINT_UNDER = 0.3  # shared triples for each word


class Search(NamedTuple):
    """A batch of texts, and where to look for them."""

    words: Shorts
    offsets: Ints
    keys: Keys
    holders: Holders
    log: Log
    muted: Ints  # outputs, in order and ended by one beyond all
    least_long: int
    in_haste: bool = False  # a faint match is not compared with all its rivals, as most are ruled out without them


class _Room(NamedTuple):
    """What is made once for a whole search."""

    nothing_claimed: Bools  # for each key
    crowded: Bools  # likewise
    first_of: Words


@borrowing
def _is_muted(search: Search, output: int) -> bool:
    return bool(search.muted[how_many_below(search.muted, output)] == output)


@borrowing
def _keys_between(search: Search, text: int, start: int, end: int) -> tuple[int, int]:
    first = search.keys.offsets[text]
    ends = search.keys.ends[first : search.keys.offsets[text + 1]]
    return first + how_many_below(ends, start), first + how_many_below(ends, end)


@kernel
def _leading_page(search: Search, leader: int, start: int, end: int, first_of: Words) -> OutputWords:
    output = words_of_output(search.log, leader)
    return page_of(output, region_of(search.words[start:end], first_of)) if len(output.words) > PAGE else output


@kernel
def _region_around(search: Search, text: int, piece: int, output: OutputWords, first_of: Words) -> tuple[int, int]:
    """The stretch that matches the leader, widened so that it would hold the whole of a rewording."""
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
def _compared(search: Search, region: Region, output: int, page: OutputWords) -> Elected:
    hits = hits_of(region, page, search.least_long)
    return Elected(output, _is_muted(search, output), prompt_flags(search.log, output), page, hits)


@kernel
def _match_region(
    search: Search, text: int, piece: int, piece_end: int, leader: int, room: _Room, out: Rows
) -> tuple[int, int]:
    """Measures the leader, then the best others. Returns how many rows of `out` that took, and the region's end."""
    leading_page = _leading_page(search, leader, piece, piece_end, room.first_of)
    low, high = _region_around(search, text, piece, leading_page, room.first_of)
    first_key, end_key = _keys_between(search, text, low, high)
    ranking = elect(search.holders, first_key, end_key, room.nothing_claimed)
    region = region_of(search.words[low:high], room.first_of)
    elected = [_compared(search, region, leader, leading_page)]
    text_words = search.offsets[text + 1] - search.offsets[text]
    is_faint = elected[0].hits.found_triples < _FAINT_UNDER * min(high - low, len(leading_page.words))
    lacks_rivals = search.in_haste and is_faint and text_words <= PAGE  # a longer one is too often searched again
    is_copy = is_long_copy(leading_page, elected[0].hits)
    measured = 1
    if not (is_copy and is_unrivalled(search.holders, first_key, end_key, leader, ranking, room.crowded)):
        outputs, measured = shortlist(search.holders, first_key, end_key, leader, ranking, room.crowded)
        if not are_read(search.log, outputs):
            return 0, high
        for output in outputs[1 : measured if lacks_rivals else len(outputs)]:
            elected.append(_compared(search, region, output, page_of(words_of_output(search.log, output), region)))
    for number in range(measured):
        match = out[number]
        measure(match, region, elected, number, search.least_long)
        match["text"] = text
        match["text_words"] = text_words
        match["lacks_rivals"] = lacks_rivals
        match["start"] += low
        match["end"] += low
    return measured, high


@borrowing
def _claim_held(holders: Holders, first_key: int, end_key: int, output: int, claimed: Bools) -> None:
    for key in range(first_key, end_key):
        for holder in holders.outputs[key, : holders.counts[key]]:
            claimed[key] |= holder == output


@kernel
def _find(search: Search, texts: Ints, room: _Room, out: Rows) -> int:
    claimed = np.zeros(len(search.keys.values), np.bool_)
    count = 0
    for text in texts:
        searched_until = search.offsets[text]
        for piece in range(search.offsets[text], search.offsets[text + 1], PIECE):
            piece_end = min(piece + PIECE, search.offsets[text + 1])
            first_key, end_key = _keys_between(search, text, piece, piece_end)
            for _round in range(_ROUNDS if piece_end > searched_until else 0):
                leaders, votes, _ = elect(search.holders, first_key, end_key, claimed)
                if not len(leaders) or votes[0] < _LEAST_VOTES or not are_read(search.log, leaders[:1]):
                    break
                match = out[count]
                measured, high = _match_region(search, text, piece, piece_end, leaders[0], room, out[count:])
                count += measured
                is_long = len(words_of_output(search.log, leaders[0]).words) > PAGE
                is_most_of_it = not is_long and 2 * (match["end"] - match["start"]) >= match["output_words"]
                if is_most_of_it or match["longest_run"] >= EXCERPT_RUN:
                    stretch_first, stretch_end = _keys_between(search, text, match["start"], match["end"])
                    claimed[stretch_first:stretch_end] = True
                elif is_long:  # it may have led by its length alone
                    _claim_held(search.holders, first_key, end_key, leaders[0], claimed)
                else:
                    searched_until = high  # if the leader is not in the text, no other is likely to be
                    break
    return count


def find_matches(search: Search, texts: Ints | None = None) -> Rows:
    """The result counts for nothing if the log has missed a part meanwhile."""
    texts = np.arange(len(search.offsets) - 1) if texts is None else texts
    pieces = int((-(-np.diff(search.offsets)[texts] // PIECE)).sum())
    matches = np.zeros(pieces * _ROUNDS * MOST_MEASURED + 1, MATCH)
    nothing_claimed = np.zeros(len(search.keys.values), np.bool_)
    room = _Room(nothing_claimed, search.holders.counts == HOLDERS, word_table())
    return matches[: _find(search, texts, room, matches)]


def is_search_uncompiled() -> bool:
    return is_uncompiled(_find)
