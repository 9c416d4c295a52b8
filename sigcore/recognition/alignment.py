"""How many of an output's words a region has in the same order."""

import numpy as np

from sigcore.base.arrays import kernel
from sigcore.recognition.log import OutputWords
from sigcore.recognition.regions import Region, find_words

MOST_USES = 24  # a word that the region has more often is left out, as it lines up with anything


@kernel
def aligned_words(region: Region, output: OutputWords) -> int:
    """The length of the longest common subsequence, by sums of bits (Hyyrö, 2004), 64 of the region's words at once."""
    count = len(region.words)
    places = np.empty(len(output.words), np.int32)
    find_words(region, output.words, places)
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
