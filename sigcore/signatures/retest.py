"""Texts tested again under whole signatures, as the paper does."""

import numpy as np

from sigcore.base.arrays import Bools, Floats
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals

FEWEST_UNIQUE = 8  # even if all are green, fewer tokens cannot pass a budget of 1% at gamma = 0.5


def fewest_kept(count: Floats, min_kept: int, paper: bool) -> Floats:
    """The tokens that a filter must leave of `count`.

    With repeats counted once a repetitive text has few to begin with, so calibrated mode settles for a third.
    """
    return (
        np.full(len(count), float(min_kept)) if paper else np.clip(count // 3, min(FEWEST_UNIQUE, min_kept), min_kept)
    )


def retest(index: NgramIndex, evidence: Evidence, chosen: Bools, null: Null) -> tuple[Floats, Floats]:
    """The filtered z-score and the kept tokens of each text (row) under each whole signature (column)."""
    total, count = totals(evidence.values, chosen, evidence.offsets)
    dropped_total, dropped = index.match(evidence).dropped(chosen)
    kept = count[:, None] - dropped
    return null.z(np.maximum(total[:, None] - dropped_total, 0).ravel(), kept.ravel()).reshape(kept.shape), kept
