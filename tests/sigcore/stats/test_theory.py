"""The paper's bounds, WinMax and the two-sample test, against simulation."""

import numpy as np
import pytest
from scipy import special

from sigcore import Document, bounds
from sigcore.detection.winmax import winmax
from sigcore.detector import engine_of
from sigcore.learning.two_sample import same_kind_p_value
from sigcore.stats.nulls import Binomial, Gamma
from sigcore.stats.rates import Rate
from tests.support.texts import random_texts, sample_texts

TRIALS = 400_000


def flips(before, after, z):
    return (after[before < z] >= z).mean()


def simulated(scored, deleted, gamma, z, all_red=False):
    random, null = np.random.default_rng(0), Binomial(gamma)
    kept = random.binomial(scored - deleted, gamma, TRIALS)
    gone = 0 if all_red else random.binomial(deleted, gamma, TRIALS)
    return flips(null.z(kept + gone, np.array(scored)), null.z(kept, np.array(scored - deleted)), z)


@pytest.mark.parametrize(("scored", "kept", "gamma"), [(200, 120, 0.5), (60, 30, 0.25), (64, 16, 0.5)])
def test_exact_flip_probability(scored, kept, gamma):
    expected = simulated(scored, scored - kept, gamma, 2.0)
    assert bounds.exact_flip_probability(scored, kept, gamma, 2.0) == pytest.approx(expected, rel=0.05)


def test_normal_flip_probability():
    assert bounds.normal_flip_probability(20_001, 9001, 2.0) == pytest.approx(
        simulated(20_001, 11_000, 0.5, 2.0), rel=0.06
    )


def test_the_colour_blind_budget_is_safe_linear_and_not_slack():
    budget = bounds.colour_blind_budget(5000, 2.0, 0.02)
    assert 0.007 < simulated(5000, budget, 0.5, 2.0) < 0.02
    assert bounds.colour_blind_budget(50_000, 2.0, 0.02) == pytest.approx(10 * budget, abs=10)
    assert bounds.colour_blind_budget(200, 4.0, 0.01) == 200


def test_adaptive_deletions_are_the_fewest_that_flip_and_grow_as_the_root():
    needed = bounds.adaptive_deletions(10_000, 0.5, 4.0, margin=2.0)
    just_short, enough = Binomial(0.5).z(np.array(5100), 10_000 - np.array([needed - 1, needed]))
    assert just_short < 4 <= enough
    assert bounds.adaptive_deletions(1_000_000, 0.5, 4.0, 2.0) / needed == pytest.approx(10, rel=0.05)


def test_the_correlated_bounds():
    safe, fatal = (
        bounds.correlated_safe_deletions(2500, 0.25, 2.5),
        bounds.correlated_flip_deletions(2500, 0.25, 2.5, 0.1),
    )
    assert 0 < simulated(2500, safe, 0.25, 2.5, all_red=True) <= bounds.correlated_tolerance(2.5)
    # Here the deleted tokens are the red ones of a text that is natural as a whole.
    green, null = np.random.default_rng(0).binomial(2500, 0.25, TRIALS), Binomial(0.25)
    assert flips(null.z(green, np.array(2500)), null.z(green, np.array(2500 - fatal)), 2.5) >= 0.9


def test_the_unigram_bound():
    random = np.random.default_rng(0)
    uses, kept = random.integers(1, 6, 300), random.random(300) < 0.8
    colours, null = random.random((100_000, 300)) < 0.5, Binomial(0.5)
    before, after = (null.z(colours @ part, part.sum()) for part in (uses * 1.0, uses * kept * 1.0))
    assert bounds.unigram_flip_probability(uses, kept, 3.0) == pytest.approx(flips(before, after, 3.0), rel=0.1)
    needed = [bounds.unigram_needed_mass(uses, kept, 3.0, factor * flips(before, after, 3.0)) for factor in (3, 1.5)]
    assert needed[0] < bounds.kept_type_mass(uses, kept) < needed[1]


def test_the_exp_bound():
    random, null = np.random.default_rng(0), Gamma()
    kept, gone = random.gamma(30, size=TRIALS), random.gamma(170, size=TRIALS)
    rate = flips(null.z(kept + gone, np.full(TRIALS, 200.0)), null.z(kept, np.full(TRIALS, 30.0)), -special.ndtri(0.01))
    assert 0.007 < rate <= bounds.exp_flip_bound(0.01)


@pytest.mark.parametrize("null", [Binomial(0.1), Binomial(0.25), Gamma(), Gamma(0.1)], ids=str)
def test_a_weighted_sum_of_skewed_evidence_has_a_normal_upper_tail(null):
    random = np.random.default_rng(0)
    weights, shape = random.uniform(0.2, 1, 40), (200_000, 40)
    if isinstance(null, Binomial):
        values = random.random(shape) < null.share
    else:
        values = null.second * random.exponential(size=shape) + (1 - null.second) * random.exponential(size=shape)
    z = null.weighted_z(values @ weights, np.array([[(weights**power).sum() for power in (1, 2, 3)]]))
    assert 0.0005 < (z > -special.ndtri(0.001)).mean() < 0.00125


def test_the_gamma_score_stays_finite_where_its_p_value_rounds_off():
    assert np.isfinite(Gamma().z(np.array([0.0, 1e6]), np.array([5000.0, 5000.0]))).all()


def test_winmax_is_the_best_of_all_windows(detector):
    evidence = engine_of(detector).scorer.usable_evidence(
        [Document(token_ids=text) for text in random_texts(5, 70, seed=0)]
    )
    for text, found in enumerate(winmax(evidence, Binomial(0.5), shortest=10)):
        one = evidence.take([text])
        values = one.values[one.unique]
        windows = [values[start:end] for end in range(len(values) + 1) for start in range(end - 9)]
        assert found == pytest.approx(
            max((2 * window.sum() - len(window)) / np.sqrt(len(window)) for window in windows)
        )


def test_the_two_sample_test_tells_code_from_news_and_not_news_from_news(detector):
    news, code = (
        engine_of(detector).scorer.usable_evidence(
            [Document(text=text) for text in sample_texts(f"{kind}-watermarked")]
        )
        for kind in ("news", "code")
    )
    assert same_kind_p_value(news, code.take(range(20))) == 0.001
    halves = [np.random.default_rng(seed).permutation(1300)[:60].reshape(2, 30) for seed in range(60)]
    p_values = np.array([same_kind_p_value(news.take(first), news.take(second)) for first, second in halves])
    assert (p_values < 0.05).mean() < 0.12
    assert 0.4 < p_values.mean() < 0.6


def test_clopper_pearson_bounds():
    assert (Rate(10, 1000).lower(), Rate(10, 1000).upper()) == pytest.approx((0.004806, 0.018313), abs=1e-6)
    assert (Rate(0, 0).lower(), Rate(0, 0).upper()) == (0, 1)
