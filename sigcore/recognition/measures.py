"""The counts of a match as a few measures, each of which means the same for a short text and for a long one."""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Floats
from sigcore.recognition.log import Rows, UnitName

_SHORT = 25  # words that are added to a length, since two people often write the same short text
_FEW = 5  # is added to any other count, before dividing by it or taking its logarithm
_NEW_WORD_COST = {"word": 8, "token": 4, "fingerprint": 1.5}  # in kept ones. One edit makes several new fingerprints.
_MOST_DICTATED = 60  # triples that count. Two translations share more the longer they are, so more prove no more.
_MOST_EXCUSED = 0.05  # of the kept words
_MOST_LEAD = 0.5  # the log may simply hold no other answer to the question


class Measures(NamedTuple):
    """One entry for each match."""

    faithful: Floats  # share of the output, or of the text, that is the other's words and hardly any new ones
    faithful_to_dictated: Floats  # that of the text where the output was dictated, and otherwise 0
    new: Floats  # logarithm of the stretch's new words for each one that is kept
    own_words: Floats  # logarithm of how many more distinct words the two share than any rival does
    own_triples: Floats  # logarithm of how many triples they share that no rival has
    run: Floats  # logarithm of the most words in a row, as far as they can be of those triples
    lead: Floats  # share of their common distinct words by which the best rival falls short
    chain: Floats  # logarithm of how many words that each has once, and the prompt lacks, are in the same order
    steady: Floats  # how many of those are also as far apart, over the root of the length
    rival_order: Floats  # the order that the best rival has beyond chance, likewise
    swaps: Floats  # new words that stand where another stood, likewise
    aligned: Floats  # share of the output's words that the text has in their order
    moved: Floats  # share that it has out of order
    verbatim: Floats  # share of the output's triples that it has
    added: Floats  # logarithm of how much longer it is
    length: Floats  # logarithm of the output's


def measures_of(match: Rows, unit: UnitName) -> Measures:
    length = match["output_words"] + _SHORT
    root = np.sqrt(np.maximum(np.minimum(match["region_words"], match["output_words"]), _SHORT))
    kept = match["kept_words"]
    kept_in_region = match["kept_in_region"]
    hidden = match["hidden_words"]
    # New words may be those that the output quotes. But a translation beside its original must not excuse another's.
    excused = np.where(match["dictated"], np.minimum(hidden, _MOST_EXCUSED * kept), hidden)
    new_in_stretch = np.maximum(match["end"] - match["start"] - kept - excused, 0)
    new_in_text = np.maximum(match["text_words"] - kept_in_region - excused, 0)
    of_output = (kept - _NEW_WORD_COST[unit] * new_in_stretch) / length
    of_text = (kept_in_region - _NEW_WORD_COST[unit] * new_in_text) / (match["text_words"] + _SHORT)
    vocabulary = match["vocabulary"]
    own_triples = np.where(match["dictated"], np.minimum(match["rare_triples"], _MOST_DICTATED), match["rare_triples"])
    return Measures(
        faithful=np.maximum(np.maximum(of_output, of_text), 0),
        faithful_to_dictated=np.maximum(of_text, 0) * match["dictated"],
        new=np.log((new_in_stretch + 1) / (kept + 1)),
        own_words=np.log(np.maximum(vocabulary - match["rival_vocabulary"], 0) + _FEW),
        own_triples=np.log(own_triples + _FEW),
        run=np.log(np.minimum(match["longest_run"], match["rare_triples"]) + _FEW),
        lead=np.minimum(1 - match["rival_vocabulary"] / (vocabulary + _FEW), _MOST_LEAD),
        chain=np.log(match["chain"] + 1),
        steady=match["steady_links"] / root,
        rival_order=match["rival_order"] / root,
        swaps=match["swaps"] / root,
        aligned=match["aligned_words"] / length,
        moved=(kept_in_region - match["aligned_words"]) / length,
        verbatim=match["distinct_triples"] / length,
        added=np.log(np.maximum(match["region_words"] / (match["output_words"] + hidden + 1), 1)),
        length=np.log(length),
    )
