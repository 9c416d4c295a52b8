"""Checking a false-positive rate, on sets that are large enough to tell."""

import numpy as np
from scipy import stats

FALSE_ALARM = 0.01  # the chance of failing a rate that equals the budget
POWER = 0.9  # the least chance of failing a rate of three times the budget


class OverBudget(AssertionError):
    pass


class TooFewTexts(ValueError):
    pass


def assert_within(budget, flags, name="natural texts"):
    """`flags` has one entry for each natural text. A budget of 1% takes about 600, and 0.1% ten times as many."""
    count = len(flags)
    if not stats.binom.sf(stats.binom.isf(FALSE_ALARM, count, budget), count, 3 * budget) >= POWER:
        raise TooFewTexts(f"{name}: {count} cannot tell a rate of {budget:g} from three times that")
    assert_not_over(budget, flags, name)


def assert_not_over(budget, flags, name="natural texts"):
    """For a set that is too small for `assert_within` and cannot be enlarged. It shows only a gross excess."""
    count, found = len(flags), int(np.sum(flags))
    if found > (allowed := stats.binom.isf(FALSE_ALARM, count, budget)):
        raise OverBudget(f"{name}: {found} of {count} flagged, and a budget of {budget:g} allows {allowed:g}")
