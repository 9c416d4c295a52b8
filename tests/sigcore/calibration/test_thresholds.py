"""How the highest scores of the natural texts raise the thresholds."""

import numpy as np
import pytest
from scipy import stats

from sigcore.calibration.measurement import Measurement
from sigcore.calibration.thresholds import Thresholds
from sigcore.stats.nulls import Gamma

DRAWS = 200
OVERLAP = 0.03


def threshold_after(scores):
    top = tuple((score, DRAWS, OVERLAP) for score in np.sort(scores)[::-1][:300].tolist())
    measured = Measurement(texts=len(scores), lengths=(), top=top, most_shared=0)
    return Thresholds(0.01, Gamma(), 4, measured, 0).at(np.array([DRAWS]), np.array([OVERLAP])).item()


def test_a_few_more_high_scores_than_the_budget_allows_are_luck():
    def with_high(count):
        return threshold_after(np.concatenate([np.full(count, 2.6), np.zeros(1000 - count)]))

    assert with_high(12) == with_high(0) < 2.4
    assert with_high(13) > 2.6


@pytest.mark.parametrize("deviation", [1.0, 1.05, 1.1, 1.15, 1.3])
def test_the_mean_rate_stays_at_the_budget_however_wide_the_scores_really_are(deviation):
    samples = np.random.default_rng(0).normal(0, deviation, (300, 1000))
    thresholds = [threshold_after(scores) for scores in samples]
    assert 0.007 < stats.norm.sf(thresholds, scale=deviation).mean() < 0.0105
