"""What the sum of a scheme's per-token evidence looks like when the key did not mark the text."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sigcore.base.arrays import Floats

_QUANTILES = 1 << 16


class Null(ABC):
    """The distribution of one token's evidence over random keys. Distinct tokens are independent."""

    mean: float
    variance: float
    skewness: float
    step: float  # distance between neighbouring values of a sum; 0 if it is continuous

    @abstractmethod
    def p_value(self, total: Floats, count: Floats) -> Floats:
        """The exact chance that `count` unmarked tokens sum to `total` or more."""

    @abstractmethod
    def sample(self, count: int, chance: np.random.Generator) -> Floats:
        """The evidence of `count` distinct draws under a random key."""

    def z(self, total: Floats, count: Floats) -> Floats:
        """The score that the scheme's own detector reports; 0 for no tokens."""
        return (total - self.mean * count) / np.sqrt(self.variance * np.maximum(count, 1))

    def total_for(self, z: float, count: Floats) -> Floats:
        """The sum at which `count` tokens score `z`. For z > 1 it is concave in `count`."""
        return self.mean * count + z * np.sqrt(self.variance * count)

    def weighted_z(self, total: Floats, powers: Floats) -> Floats:
        """The normal score of a weighted sum, given the sums of the weights' first three powers as columns."""
        return self.normal_score(total - self.mean * powers[:, 0], powers[:, 1], powers[:, 2])

    def normal_score(self, excess: Floats, squares: Floats, cubes: Floats) -> Floats:
        """For a sum of coefficients times the evidence above its mean, given the sums of their squares and cubes.

        The cube root (Wilson and Hilferty, 1931) takes out the skew, which would else fatten the upper tail.
        """
        spread = np.maximum(squares, 1e-12)
        standard: Floats = excess / np.sqrt(self.variance * spread)
        if self.skewness <= 1e-3:  # with no skew to the right the plain score errs on the safe side
            return standard
        skew = np.maximum(self.skewness * cubes / spread**1.5, 1e-6)
        return np.asarray(6 / skew * (np.cbrt(1 + skew * standard / 2) - 1) + skew / 6)


@dataclass(frozen=True)
class Binomial(Null):
    """Each token is `trials` coins that fall green with chance `share`; its evidence is their mean."""

    share: float
    trials: int = 1

    def __post_init__(self) -> None:
        coin_variance = self.share * (1 - self.share)
        self.__dict__.update(
            mean=self.share,
            variance=coin_variance / self.trials,
            skewness=(1 - 2 * self.share) / math.sqrt(coin_variance * self.trials),
            step=1 / self.trials,
        )

    def p_value(self, total: Floats, count: Floats) -> Floats:
        green = np.rint(total * self.trials)
        tail = special.betainc(np.maximum(green, 1), count * self.trials - green + 1, self.share)
        return np.where(green > 0, tail, 1.0)

    def sample(self, count: int, chance: np.random.Generator) -> Floats:
        return self._quantiles.take(chance.integers(0, _QUANTILES, count, np.uint16))

    @cached_property
    def _quantiles(self) -> Floats:
        """Picking from these is many times faster than tossing the coins."""
        at_most = special.bdtr(np.arange(self.trials), self.trials, self.share)
        return np.asarray(np.searchsorted(at_most, (np.arange(_QUANTILES) + 0.5) / _QUANTILES) / self.trials)


@dataclass(frozen=True)
class Gamma(Null):
    """Evidence with mean 1: one unit exponential, or a mix of two with weights `second` and 1 - `second`.

    The tail of a mix is that of the gamma distribution with the same variance, as in vLLM's detector. With
    `levels`, the uniforms behind the exponentials are multiples of 1 / `levels`, which lowers every moment a little.
    """

    second: float = 0.0
    levels: int = 0

    def __post_init__(self) -> None:
        mean, variance, third_moment = 1.0, 1.0, 2.0
        if self.levels:
            values = -np.log1p(-np.arange(self.levels) / self.levels)
            mean, variance = float(values.mean()), float(values.var())
            third_moment = float(np.mean((values - mean) ** 3))
        variance *= self.second**2 + (1 - self.second) ** 2
        third_moment *= self.second**3 + (1 - self.second) ** 3
        self.__dict__.update(mean=mean, variance=variance, skewness=third_moment / variance**1.5, step=0.0)

    def p_value(self, total: Floats, count: Floats) -> Floats:
        tail = special.gammaincc(np.maximum(count, 1) * self.mean / self._scale, total / self._scale)
        return np.where(count > 0, tail, 1.0)

    def sample(self, count: int, chance: np.random.Generator) -> Floats:
        first = self._exponentials(count, chance)
        return (1 - self.second) * first + self.second * self._exponentials(count, chance) if self.second else first

    def _exponentials(self, count: int, chance: np.random.Generator) -> Floats:
        if self.levels:
            return np.asarray(-np.log1p(-chance.integers(0, self.levels, count) / self.levels))
        return chance.standard_exponential(count)

    def z(self, total: Floats, count: Floats) -> Floats:
        exact = -special.ndtri(self.p_value(total, count))
        rounded_off = (exact > 37) | (exact < -7)  # here the p-value is 0 or 1 in floating point
        if rounded_off.any():
            powers = np.repeat(count[rounded_off, None], 3, axis=1)
            exact[rounded_off] = self.weighted_z(total[rounded_off], powers)
        return np.where(count > 0, exact, 0.0)

    def total_for(self, z: float, count: Floats) -> Floats:
        return np.asarray(self._scale * special.gammainccinv(count * self.mean / self._scale, special.ndtr(-z)))

    @property
    def _scale(self) -> float:
        return self.variance / self.mean
