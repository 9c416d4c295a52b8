"""Texts tested again under whole signatures, as the paper does."""

import numpy as np

from sigcore.arrays import Bools, Floats
from sigcore.evidence import Evidence, totals
from sigcore.filtering import Index
from sigcore.nulls import Null

FEWEST_UNIQUE = 8


def fewest_kept(count: Floats, min_kept: int, paper: bool) -> Floats:
    """The tokens that a filter must leave of `count`.

    With repeats counted once a repetitive text has few to begin with, so calibrated mode settles for a third.
    """
    return (
        np.full(len(count), float(min_kept)) if paper else np.clip(count // 3, min(FEWEST_UNIQUE, min_kept), min_kept)
    )


def retest(index: Index, evidence: Evidence, chosen: Bools, null: Null) -> tuple[Floats, Floats]:
    """The filtered z-score and the kept tokens of each text (row) under each whole signature (column)."""
    total, count = totals(evidence.values, chosen, evidence.offsets)
    dropped_total, dropped = index.match(evidence).dropped(chosen)
    kept = count[:, None] - dropped
    return null.z(np.maximum(total[:, None] - dropped_total, 0).ravel(), kept.ravel()).reshape(kept.shape), kept


def gains(index: Index, evidence: Evidence, null: Null) -> Floats:
    """Each signature's contribution to each text: what it adds to the z-score, from 0 to 1."""
    plain = null.z(*totals(evidence.values, evidence.unique, evidence.offsets))
    return np.clip(retest(index, evidence, evidence.unique, null)[0] - plain[:, None], 0, 1)
