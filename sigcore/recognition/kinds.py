"""How much of an output's wording a match has kept."""

from typing import get_args

import numpy as np

from sigcore.base.arrays import Bools, Ints
from sigcore.recognition.log import Rows, UnitName
from sigcore.verdict import SourceKind

KINDS: tuple[SourceKind, ...] = get_args(SourceKind)
COPY, EDITED, REWORDED = range(3)

_COPY_TRIPLES = 0.9  # share of a stretch's triples
_COPY_PAIRS = 0.98  # or of its pairs, which count even where the output quotes its prompt
# One edit changes several pairs of tokens, and more of fingerprints.
_EDITED_PAIRS = {"word": 0.8, "token": 0.45, "fingerprint": 0.2}
# Replacing words moves none of the others, whereas a rewording does.
_EDITED_SWAPS = 0.07  # for each word of the stretch
_EDITED_MOVED = 0.09  # share of the words that both have
_BARELY_MOVED = 0.02
_SUBSTITUTED_PAIRS = 0.25


def kinds_of(match: Rows, is_faithful: Bools, unit: UnitName) -> Ints:
    words = np.maximum(match["end"] - match["start"] - match["hidden_words"], match["kept_words"])
    is_copy = (match["triples"] + 2 >= _COPY_TRIPLES * words) | (match["pairs"] + 1 >= _COPY_PAIRS * words)
    moved_share = 1 - match["aligned_words"] / np.maximum(match["kept_in_region"], 1)
    is_substituted = (match["swaps"] >= _EDITED_SWAPS * words) & (moved_share <= _EDITED_MOVED)
    nothing_moved = (moved_share <= _BARELY_MOVED) & (match["pairs"] >= _SUBSTITUTED_PAIRS * words)
    is_edited = is_faithful | is_substituted | nothing_moved | (match["pairs"] >= _EDITED_PAIRS[unit] * words)
    return np.select([is_copy, is_edited], [COPY, EDITED], REWORDED)
