"""How the highest scores of the natural texts raise the thresholds."""

import numpy as np
import pytest
from scipy import stats

from sigcore.calibration.measurement import Measurement
from sigcore.calibration.thresholds import Thresholds
from sigcore.stats.nulls import Gamma

DRAWS = 200
LEANING, NOT_LEANING = 0.03, 0.001  # overlaps


def threshold_after(scores, overlap=LEANING):
    top = tuple((score, DRAWS, overlap) for score in np.sort(scores)[::-1][:300].tolist())
    measured = Measurement(texts=len(scores), lengths=(), top=top, most_shared=0)
    return Thresholds(0.01, Gamma(), 4, measured, 0).at(np.array([DRAWS]), np.array([overlap])).item()


@pytest.mark.parametrize(
    ("texts", "overlap", "most_passing"), [(1000, LEANING, 12), (1000, NOT_LEANING, 16), (10_000, LEANING, 107)]
)
def test_a_few_more_high_scores_than_the_budget_allows_are_luck(texts, overlap, most_passing):
    def with_high(count):
        return threshold_after(np.concatenate([np.full(count, 2.6), np.zeros(texts - count)]), overlap)

    assert with_high(most_passing) == with_high(0) < 2.4
    assert with_high(most_passing + 1) > 2.6


@pytest.mark.parametrize("deviation", [1.0, 1.05, 1.1, 1.15, 1.3])
def test_the_mean_rate_stays_at_the_budget_however_wide_the_scores_really_are(deviation):
    samples = np.random.default_rng(0).normal(0, deviation, (300, 1000))
    thresholds = [threshold_after(scores) for scores in samples]
    assert 0.007 < stats.norm.sf(thresholds, scale=deviation).mean() < 0.0105


def test_with_just_enough_texts_for_the_budget_no_high_score_is_luck():
    assert threshold_after(np.array([2.6, *[0.0] * 99])) > 2.6
