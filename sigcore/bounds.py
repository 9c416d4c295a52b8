"""The paper's bounds on a *flip*: a natural text that passes the baseline test and fails the filtered one.

Throughout, a text has `scored` tokens, the threshold is `z`, and probabilities are conditional on passing the
baseline. The colour-blind, Unigram and EXP results assume a filter that was chosen without seeing the key. A learned
signature is not such a filter, so only the square-root bounds hold for it. Calibrated mode relies on none of them.
"""

import math

import numpy as np
import scipy  # which loads integrate, optimize and stats on first use: they would take half of the start-up
from scipy import special

from sigcore.base.arrays import Bools, Ints


def _green_needed(scored: int, gamma: float, z: float) -> int:
    return math.ceil(gamma * scored + z * math.sqrt(gamma * (1 - gamma) * scored) - 1e-9)


def exact_flip_probability(scored: int, kept: int, gamma: float, z: float) -> float:
    """Colour-blind deletion: given the text's green count, that of the kept tokens is hypergeometric."""
    green = np.arange(min(_green_needed(scored, gamma, z), scored + 1))
    chance = scipy.stats.binom.pmf(green, scored, gamma)
    flips = scipy.stats.hypergeom.sf(_green_needed(kept, gamma, z) - 1, scored, green, kept) if kept else 0.0
    return float((chance * flips).sum() / chance.sum())


def _normal_flip(before: float, after: float, correlation: float) -> float:
    """P(Y >= after | X < before) for two standard normals."""
    spread = math.sqrt(max(1 - correlation**2, 1e-18))

    def density(y: float) -> float:
        return float(math.exp(-y * y / 2) / math.sqrt(2 * math.pi) * special.ndtr((before - correlation * y) / spread))

    return float(scipy.integrate.quad(density, after, after + 10, epsabs=1e-15)[0] / special.ndtr(before))


def normal_flip_probability(scored: int, kept: int, z: float) -> float:
    """The large-sample form of `exact_flip_probability`: the two scores have correlation sqrt(kept / scored)."""
    return _normal_flip(z, z, math.sqrt(kept / scored))


def _least_correlation(before: float, after: float, tolerance: float) -> float:
    def excess(correlation: float) -> float:
        return _normal_flip(before, after, correlation) - tolerance / 2  # the other half is for the approximation

    return 0.0 if excess(0) <= 0 else 1.0 if excess(1) >= 0 else float(scipy.optimize.brentq(excess, 0, 1))


def colour_blind_budget(scored: int, z: float, tolerance: float) -> int:
    """Theorem 1: the tokens that may be deleted, blind to colour, with a flip probability within `tolerance`."""
    return math.floor(scored * (1 - _least_correlation(z, z, tolerance) ** 2))


def adaptive_deletions(scored: int, gamma: float, z: float, margin: float) -> int:
    """Theorem 2: the fewest red tokens whose deletion flips a text that is `margin` below `z`. It grows as sqrt(n)."""
    deviation = math.sqrt(gamma * (1 - gamma))
    green = gamma * scored + (z - margin) * deviation * math.sqrt(scored)
    root_of_kept = (math.sqrt((z * deviation) ** 2 + 4 * gamma * max(green, 0)) - z * deviation) / (2 * gamma)
    return max(math.ceil(scored - root_of_kept**2 - 1e-9), 0)


def correlated_safe_deletions(scored: int, gamma: float, z: float) -> int:
    """Theorem 3 (i): even if all of these are red, the flip probability is within `correlated_tolerance`."""
    return math.floor(z / 4 * math.sqrt((1 - gamma) / gamma * scored))


def correlated_tolerance(z: float) -> float:
    return float(4 * special.ndtr(-z) / special.ndtr(2 * z))


def correlated_flip_deletions(scored: int, gamma: float, z: float, tolerance: float) -> int:
    """Theorem 3 (ii): deleting this many red tokens flips all but a share `tolerance` of natural texts."""
    gap = z - float(special.ndtri(tolerance * special.ndtr(z)))
    return math.ceil(2 * math.sqrt((1 - gamma) / gamma * scored) * gap)


def _unigram_thresholds(uses: Ints, kept: Bools, z: float) -> tuple[float, float]:
    before, after = (z * math.sqrt(part.sum() / np.square(part).sum()) for part in (uses, uses[kept]))
    return before, after


def kept_type_mass(uses: Ints, kept: Bools) -> float:
    """Q' / Q, where Q sums the squared `uses` of each token type and `kept` marks the types that stay."""
    return float(np.square(uses[kept]).sum() / np.square(uses).sum())


def unigram_flip_probability(uses: Ints, kept: Bools, z: float) -> float:
    """Unigram, with repeats counted and whole types deleted blind to colour."""
    return _normal_flip(*_unigram_thresholds(uses, kept, z), math.sqrt(kept_type_mass(uses, kept)))


def unigram_needed_mass(uses: Ints, kept: Bools, z: float, tolerance: float) -> float:
    """Theorem 4: the `kept_type_mass` at which the flip probability is within `tolerance`."""
    return _least_correlation(*_unigram_thresholds(uses, kept, z), tolerance) ** 2


def exp_flip_bound(alpha: float) -> float:
    """Theorem 5: for EXP at significance `alpha`, with any filter that does not see the scores."""
    return alpha / (1 - alpha)
