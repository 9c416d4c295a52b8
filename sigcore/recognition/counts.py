"""What is counted in a match between a region of a text and one output.

The other outputs that were elected are its *rivals*, which show what any answer of that kind would share.
"""

from typing import Any, NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, borrowing, kernel
from sigcore.base.loops import are_equal, how_many
from sigcore.log.fingerprints import BLANK
from sigcore.log.prompts import DICTATING, PARTIAL
from sigcore.recognition.alignment import aligned_words
from sigcore.recognition.comparison import Hits, Neighbours, neighbours_of, stretch_of
from sigcore.recognition.log import OutputWords
from sigcore.recognition.regions import Region, holds_triples, is_own_triple

TWIN_SHARE = 0.85  # of their triples. Outputs that are so alike are one text logged twice, and no rivals.
LONG_COPY = 100  # triples, with repeats. Nobody else would write an output that is so long.
MANY = 5  # other outputs that have the same words, among others that differ, make them a template
LEAST_GAP = 4  # words. Links of a chain that stand closer, as in a list, are in order in any answer.
_LEEWAY = 2  # words, and tenths of a gap, by which its length may differ
_LEEWAY_TENTHS = 3

MATCH = np.dtype(
    [
        ("text", np.int64),
        ("output", np.int64),
        ("muted", np.bool_),  # it or a twin of it
        ("dictated", np.bool_),  # likewise
        ("partial_prompt", np.bool_),  # likewise
        ("lacks_rivals", np.bool_),  # some were not compared, and may be twins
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
        ("template_triples", np.int64),  # distinct ones that many outputs have which differ from it
        ("missing_triples", np.int64),  # of the output's own, that the region lacks
        ("longest_run", np.int64),  # of the stretch's words, each of which ends one of the output's triples
        ("swaps", np.int64),  # distinct frames of the region around a word that fits neither neighbour
        ("chain", np.int64),
        ("steady_links", np.int64),  # of the chain, that are about as far from the last link in both
        ("vocabulary", np.int64),  # distinct words that both have
        ("rival_vocabulary", np.int64),  # the most that the region has in common with a rival
        ("rival_order", np.float64),  # the most by which a rival's chain is longer than by chance
    ]
)


class Elected(NamedTuple):
    number: int
    muted: bool
    prompt_flags: int
    page: OutputWords
    hits: Hits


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
    match["swaps"] = how_many(swapped)


@borrowing
def _own_triples(output: OutputWords) -> int:
    count = 0
    for at in range(2, len(output.words)):
        count += is_own_triple(output, at)
    return count


@borrowing
def is_long_copy(output: OutputWords, hits: Hits) -> bool:
    """Whether the region holds every triple of an output that is too long for anyone else to write."""
    return hits.found_triples >= max(_own_triples(output), LONG_COPY)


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
def _note_doubts(match: Any, output: Elected) -> None:
    match["muted"] |= output.muted
    match["dictated"] |= output.prompt_flags & DICTATING != 0
    match["partial_prompt"] |= output.prompt_flags & PARTIAL != 0


@kernel
def _count_among_others(match: Any, own: Elected, elected: list[Elected], shared: Bools) -> None:
    """`shared` tells the distinct triples of the stretch that the output has too."""
    holding = np.zeros(len(shared), np.uint8)
    is_rare = shared.copy()
    for other in elected:
        if other.number == own.number:
            continue
        is_held = other.hits.triple
        if not are_equal(own.page.words, other.page.words):
            for at in range(len(shared)):
                holding[at] += shared[at] & is_held[at]
        is_as_close = 2 * other.hits.found_triples >= own.hits.found_triples  # else it is no twin in this part
        if is_as_close and are_twins(own.page, other.page):
            _note_doubts(match, other)
            continue
        for at in range(len(shared)):
            is_rare[at] &= not is_held[at]
        match["rival_order"] = max(match["rival_order"], len(other.hits.chain) - 2 * np.sqrt(other.hits.singles))
        match["rival_vocabulary"] = max(match["rival_vocabulary"], other.hits.vocabulary)
    match["rare_triples"] = how_many(is_rare)
    match["template_triples"] = how_many(holding >= MANY)


@kernel
def measure(match: Any, region: Region, elected: list[Elected], number: int, least_long: int) -> None:
    """Fill in an empty match for one of the elected outputs. Its stretch is given within the region."""
    own = elected[number]
    output = own.page
    hits = own.hits
    neighbours = neighbours_of(region, output)
    start, end = stretch_of(region, hits, neighbours.pair, least_long)
    match["output"] = own.number
    _note_doubts(match, own)
    match["start"] = start
    match["end"] = end
    match["region_words"] = len(region.words)
    for word in output.words:
        match["hidden_words"] += word == BLANK
    match["output_words"] = len(output.words) - match["hidden_words"]
    match["missing_triples"] = _own_triples(output) - hits.found_triples
    match["aligned_words"] = aligned_words(region, output)
    match["chain"] = len(hits.chain)
    match["steady_links"] = _steady_links(hits)
    match["vocabulary"] = hits.vocabulary
    _count_in_stretch(match, region, hits, neighbours.pair, start, end)
    _count_in_region(match, region, hits, neighbours)

    shared = np.zeros(len(region.words), np.bool_)
    for triple in region.triple[start:end]:
        shared[triple] = hits.triple[triple]
    match["distinct_triples"] = how_many(shared)
    _count_among_others(match, own, elected, shared)
