"""The part of a long output that a text is compared with.

The longer an output, the more it shares with any text by chance. So no comparison takes in more than a *page* of it.
"""

import numpy as np

from sigcore.base.arrays import kernel
from sigcore.recognition.log import OutputWords
from sigcore.recognition.regions import Region, find_gram, find_words, triple_at

PAGE = 1200  # words


@kernel
def page_of(output: OutputWords, region: Region) -> OutputWords:
    """The page around the stretch, of the region's own length, that has the most of the region's triples."""
    if len(output.words) <= PAGE:
        return output
    absent = len(region.words)
    width = min(len(region.words), PAGE)
    places = np.empty(len(output.words), np.int32)
    find_words(region, output.words, places)
    is_shared = np.zeros(len(output.words), np.bool_)
    shared = 0
    most = 0
    best_end = 0
    for at in range(2, len(output.words)):
        if max(places[at - 2], places[at - 1], places[at]) < absent:
            is_shared[at] = find_gram(region, triple_at(output.words, at)) != np.uint64(absent)
        shared += int(is_shared[at]) - int(at >= width and is_shared[at - width])
        if shared > most:
            most = shared
            best_end = at + 1
    first = min(max(best_end - (width + PAGE) // 2, 0), len(output.words) - PAGE)
    return OutputWords(output.words[first : first + PAGE], output.packed_echoes, output.start + first)
