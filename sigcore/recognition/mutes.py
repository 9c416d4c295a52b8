"""Logged outputs that a natural text was found to copy, or that a reviewer has muted. They must accuse nobody."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from sigcore.base.packing import Count

_MOST_PER_OUTPUT = 4  # natural texts that are noted. If these are erased, a calibration finds any others.


class Mute(NamedTuple):
    group: str  # its id
    number: Count  # of the output in it; of a passage, in a list of n-grams
    by: str | None = None  # the id of the natural record or the review, where that is known


def tidied(mutes: Iterable[Mute]) -> tuple[Mute, ...]:
    """Without repeats, and without a mute of unknown cause where another one says which record caused it."""
    distinct = dict.fromkeys(mutes)
    explained = {mute._replace(by=None) for mute in distinct if mute.by is not None}
    counts: Counter[Mute] = Counter()
    kept = []
    for mute in distinct:
        output = mute._replace(by=None)
        if mute not in explained and counts[output] < _MOST_PER_OUTPUT:
            counts[output] += 1
            kept.append(mute)
    return tuple(kept)
