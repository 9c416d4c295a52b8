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
    count, found = len(flags), int(np.sum(flags))
    allowed = stats.binom.isf(FALSE_ALARM, count, budget)
    if not stats.binom.sf(allowed, count, 3 * budget) >= POWER:
        raise TooFewTexts(f"{name}: {count} cannot tell a rate of {budget:g} from three times that")
    if found > allowed:
        raise OverBudget(f"{name}: {found} of {count} flagged, and a budget of {budget:g} allows {allowed:g}")
