"""From what decoy keys flagged to a false-positive rate. docs/method.md has the reasons."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import msgspec
import numpy as np
from scipy import special

from sigcore.base.arrays import Bools, Floats

FEWEST_TEXTS = 50
_RISK = 0.025  # of each bound
MARGIN = 1.1  # a factor on each bound, since real keys are not quite as random as decoys
_SPREAD_TAIL = 0.05  # of the keys lie beyond each end of the spread
_FEWEST_FOR_SPREAD = 200  # texts
_FEWEST_HITS_FOR_SPREAD = 30


class DecoyRate(NamedTuple):
    """The share of recent texts that the first test would flag under a key that marked none of them."""

    estimate: float  # the mean over keys
    lower: float  # with `upper`, a 95% interval for that mean
    upper: float
    texts: int
    lowest: float | None  # with `highest`, where nine keys in ten lie, once the noise of sampling is taken out
    highest: float | None


class DecoyTally(msgspec.Struct, frozen=True):
    """A trial is one text under one decoy, and a hit is a trial that is flagged."""

    texts: int = 0
    trials: int = 0
    hits: int = 0
    variance: float = 0.0  # of `hits`, over the choice of decoys and of texts
    cluster: float = 0.0  # the hits that one more unlucky decoy could add
    key_variance: float = 0.0  # of the rate from key to key

    @classmethod
    def of(cls, flagged: Bools, scores: Floats, thresholds: Floats) -> Self:
        """Each array has a row for each of two or more decoys, and a column for each of two or more texts."""
        decoys, texts = flagged.shape
        by_decoy = flagged.sum(axis=1)
        by_text = flagged.sum(axis=0)
        rate = flagged.mean()
        # Both variances hold the noise of the single trials, which must count once.
        from_decoys = decoys * max(by_decoy.var(ddof=1), by_decoy.mean())
        from_texts = texts * max(by_text.var(ddof=1) - by_text.mean(), 0)
        both_flagged = (by_decoy * (by_decoy - 1)).mean() / (texts * (texts - 1))
        return cls(
            texts=texts,
            trials=flagged.size,
            hits=int(by_decoy.sum()),
            variance=float(from_decoys + from_texts),
            cluster=max(float(by_decoy.max()), _expected_cluster(scores, thresholds)),
            key_variance=float(both_flagged - rate**2),
        )

    @classmethod
    def pooled(cls, tallies: Iterable["DecoyTally"]) -> Self:
        """Of tallies that have different texts and different decoys."""
        parts = list(tallies)
        trials = sum(part.trials for part in parts)
        return cls(
            texts=sum(part.texts for part in parts),
            trials=trials,
            hits=sum(part.hits for part in parts),
            variance=math.fsum(part.variance for part in parts),
            cluster=max((part.cluster for part in parts), default=0.0),
            key_variance=sum(part.key_variance * part.trials for part in parts) / max(trials, 1),
        )

    @property
    def rate(self) -> DecoyRate | None:
        """Its interval is Fay and Feuer's (1997), for a count that comes in clusters."""
        if self.texts < FEWEST_TEXTS or not self.trials:
            return None
        estimate = self.hits / self.trials
        lower = _gamma_quantile(self.hits, self.variance, _RISK) / self.trials / MARGIN
        most_hits = _gamma_quantile(self.hits + self.cluster, self.variance + self.cluster**2, 1 - _RISK)
        upper = min(MARGIN * most_hits / self.trials, 1.0)
        if self.texts < _FEWEST_FOR_SPREAD or self.hits < _FEWEST_HITS_FOR_SPREAD:
            return DecoyRate(estimate, lower, upper, self.texts, None, None)
        lowest = _rate_of_key(estimate, self.key_variance, _SPREAD_TAIL)
        highest = _rate_of_key(estimate, self.key_variance, 1 - _SPREAD_TAIL)
        return DecoyRate(estimate, lower, upper, self.texts, lowest, highest)


def expected_false_flags(rate: float, documents: int, flagged: int) -> float:
    """How many of the flags are false at most, on average, if natural texts are flagged at this rate."""
    if rate >= 1:
        return float(flagged)
    natural = max(documents - flagged, 0) / (1 - rate)
    return min(rate * natural, float(flagged))


def _gamma_quantile(mean: float, variance: float, share: float) -> float:
    if mean <= 0 or variance <= 0:
        return mean
    return float(special.gammaincinv(mean**2 / variance, share)) * variance / mean


def _both_pass(threshold: float, overlap: float) -> float:
    """The chance that two standard normal scores with this correlation both pass."""
    slope = math.sqrt((1 - overlap) / (1 + overlap))
    return float(special.ndtr(-threshold) - 2 * special.owens_t(threshold, slope))


def _expected_cluster(scores: Floats, thresholds: Floats) -> float:
    """How many texts a decoy flags, given that it flags a certain one.

    Texts that are much alike are flagged together or not at all, so the hits can miss what every decoy's lean shows.
    """
    variance = max(float(np.mean(scores**2)), 1e-9)
    overlap = min(float(np.mean(scores.mean(axis=1) ** 2)) / variance, 1.0)
    threshold = min(float(thresholds.mean()) / math.sqrt(variance), 6.0)
    others: int = scores.shape[1] - 1
    return 1 + others * max(_both_pass(threshold, overlap), 0) / float(special.ndtr(-threshold))


def _rate_of_key(mean: float, variance: float, share: float) -> float:
    """The rate that this share of keys stay under, if a normal lean gives their rates this mean and variance."""
    if variance <= 0 or mean >= 1:
        return mean
    threshold = -float(special.ndtri(mean))
    low, high = 0.0, 1.0
    for _ in range(30):
        overlap = (low + high) / 2
        if _both_pass(threshold, overlap) < mean**2 + variance:
            low = overlap
        else:
            high = overlap
    lean = math.sqrt(overlap) * special.ndtri(share)
    return float(special.ndtr((lean - threshold) / math.sqrt(1 - overlap)))
