"""What natural texts say about a bag. It holds no budget: `thresholds` applies one. docs/method.md has the reasons."""

from typing import Annotated

import msgspec
import numpy as np

from sigcore.base.packing import Count, Real, Size
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.first_test import FirstTest, Scores
from sigcore.calibration.kinds import kinds_of
from sigcore.calibration.weighing import Weighing
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence

_LENGTHS = (32, 64, 128, 256, 512, 1024, 2048, 4096, 8192)
_MIN_TEXTS_PER_LENGTH = 50  # with fewer, the confidence bound on their mean would raise the threshold by itself
_CLIP = 3.5  # a score counts for no more than this above the median, so that a wrong label moves little
_TOP_SHARE = 0.3  # of the scores are kept: the largest budget, 25%, and room for wrong labels
_MAX_TOP = 600


class LengthClass(msgspec.Struct, frozen=True):
    """The first scores of natural texts, cut or joined to one length."""

    scored: Size
    texts: Annotated[int, msgspec.Meta(ge=2, le=10**7)]
    mean: Real
    deviation: Size


class Measurement(msgspec.Struct, frozen=True, kw_only=True):
    texts: Count
    lengths: tuple[LengthClass, ...]
    top: tuple[tuple[Real, Count, Size], ...]  # the highest scores, each with its distinct draws and its overlap
    most_shared: Count  # the most n-grams that a natural text shares with one passage of a list of n-grams
    chance_supports: tuple[Size, ...] = ()  # from the highest down, of the natural texts that would get a source


def measure_first_test(
    natural: Evidence, null: Null, context: int, weighing: Weighing
) -> tuple[Measurement, Expectations]:
    """What the texts share with a bag is left to `sharing.measure`.

    Each text counts once in every figure, however long it is: its parts are not independent.
    """
    # Each half is scored with the other half's expectations, so no text is judged by those that it shaped.
    kinds, folds = kinds_of(natural, context), []
    by_kind = np.argsort(kinds, kind="stable")
    for own, other in ((by_kind[::2], by_kind[1::2]), (by_kind[1::2], by_kind[::2])):
        expectations = Expectations.fit(natural.take(other), kinds[other], context, null)
        folds.append((natural.take(own), FirstTest(null, context, expectations, weighing)))

    def scores(length: int | None) -> Scores:
        parts = [
            test.scores(half.take(range(len(half)), length).recut(length) if length else half) for half, test in folds
        ]
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    classes = []
    for length in _LENGTHS:
        if np.minimum(natural.lengths, length).sum() // length >= _MIN_TEXTS_PER_LENGTH:
            found = scores(length)
            z = np.minimum(found.z, np.median(found.z) + _CLIP)
            classes.append(LengthClass(float(found.unique.mean()), len(z), float(z.mean()), float(z.std(ddof=1))))
    whole = scores(None)
    highest = np.argsort(-whole.z)[: min(int(_TOP_SHARE * len(natural)) + 1, _MAX_TOP)]
    measurement = Measurement(
        texts=len(natural),
        lengths=tuple(classes),
        top=tuple(
            (round(float(whole.z[i]), 4), int(whole.unique[i]), round(float(whole.overlap[i]), 4)) for i in highest
        ),
        most_shared=0,
    )
    return measurement, Expectations.fit(natural, kinds, context, null)
