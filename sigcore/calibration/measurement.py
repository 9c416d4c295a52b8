"""What natural texts say about a bag. It holds no budget: `thresholds` applies one. docs/method.md has the reasons."""

from typing import Annotated

import msgspec
import numpy as np

from sigcore.base.packing import Count, Real, Size
from sigcore.calibration.weights import Scores, Weights, first_scores
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence

_LENGTHS = (32, 64, 128, 256, 512, 1024, 2048, 4096, 8192)
_MIN_TEXTS_PER_LENGTH = 50  # with fewer, the confidence bound on their mean would raise the threshold by itself
_CLIP = 3.5  # a score counts for no more than this above the median, so that a wrong label moves little
_TOP_SHARE = 0.3  # of the scores are kept: the largest budget, 25%, and room for wrong labels
_MAX_TOP = 600  # keeps the head of the signatures topic small
_LONGEST_PIECE = 400  # tokens. Shorter pieces give more scores, which are less independent.


class LengthClass(msgspec.Struct, frozen=True):
    """The baseline scores of natural texts, cut or joined to one length."""

    scored: Size
    texts: Annotated[int, msgspec.Meta(ge=2, le=10**7)]
    mean: Real
    deviation: Size


class Calibration(msgspec.Struct, frozen=True, kw_only=True):
    texts: Count
    lengths: tuple[LengthClass, ...]
    top: tuple[tuple[Real, Count, Size], ...]  # the highest baseline scores, each with its count and familiarity
    signatures: tuple[str, ...]  # those it was measured with; no other may flag a text
    most_shared: Count  # the most n-grams that a natural text shares with one passage of a list of n-grams
    most_support: Size = 0.0  # the most support that a natural text has for being a copy of a logged record


def pieces_for_calibration(length: int, min_kept: int) -> int:
    return -(-length // _LONGEST_PIECE) if length >= min_kept else 0


def usable_texts(natural: Evidence, min_kept: int) -> Evidence:
    """The natural texts worth calibrating on; a long one counts as several."""
    long_enough = natural.take(np.flatnonzero(natural.lengths >= min_kept))
    return long_enough.split(_LONGEST_PIECE)


def calibrate(natural: Evidence, null: Null, weight_order: int) -> tuple[Calibration, Weights]:
    """Measure the first test on natural texts. The result vouches for no signature until `overlap.measure` has run."""
    # Each half is scored with the other half's weights, so no text is judged by weights that it shaped.
    halves = [natural.take(part) for part in np.array_split(np.arange(len(natural)), 2)]
    folds = list(zip(halves, (Weights.fit(half, weight_order) for half in reversed(halves)), strict=True))

    def scores(length: int | None) -> Scores:
        parts = [first_scores(half.recut(length) if length else half, weights, null) for half, weights in folds]
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    own = scores(None)
    highest = np.argsort(-own.z)[: min(int(_TOP_SHARE * len(natural)) + 1, _MAX_TOP)]
    classes = []
    for length in _LENGTHS:
        if len(natural.tokens) // length >= _MIN_TEXTS_PER_LENGTH:
            found = scores(length)
            z = np.minimum(found.z, np.median(found.z) + _CLIP)
            classes.append(LengthClass(float(found.unique.mean()), len(z), float(z.mean()), float(z.std(ddof=1))))

    calibration = Calibration(
        texts=len(natural),
        lengths=tuple(classes),
        top=tuple((round(float(own.z[i]), 4), int(own.unique[i]), round(float(own.familiar[i]), 4)) for i in highest),
        signatures=(),
        most_shared=0,
    )
    return calibration, Weights.fit(natural, weight_order)
