"""The best choice for each text by itself, by dynamic programming.

It lets each occurrence of a candidate be dropped or kept alone. So a text that it cannot rescue is beyond rescue, and
its choice is exact for a text that neither repeats nor shares a candidate.
"""

import math
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints, kernel
from sigcore.milp.program import TOLERANCE, Program

_MOST_STATES = 4_000_000  # of one text, which bounds the memory


class Plan(NamedTuple):
    dropped: Bools  # per candidate
    possible: Bools  # per text: False if no choice rescues it


class _Text(NamedTuple):
    counted: Bools
    margins: Floats
    candidate_at: Ints


@kernel
def _fill(best: Floats, text: _Text) -> None:
    """`best[n, covered, needed]` becomes the highest margin of the first n tokens.

    Their last `covered` are dropped by later n-grams, and they keep at least `needed` counted tokens.
    """
    _, order, needs = best.shape
    for covered in range(order):
        for needed in range(needs):
            best[0, covered, needed] = -np.inf if needed else 0.0
    for at in range(len(text.counted)):
        for needed in range(needs):
            best[at + 1, 0, needed] = text.margins[at] + best[at, 0, max(needed - text.counted[at], 0)]
        for covered in range(1, order):
            for needed in range(needs):
                best[at + 1, covered, needed] = best[at, covered - 1, needed]
        for covered in range(order if text.candidate_at[at] >= 0 else 0):
            for needed in range(needs):
                best[at + 1, covered, needed] = max(best[at + 1, covered, needed], best[at, order - 1, needed])


@kernel
def _choose(best: Floats, text: _Text, dropped: Bools) -> None:
    """Follow the best way back. It drops where that does no harm, and a candidate's first occurrence decides."""
    _, order, needs = best.shape
    covered = 0
    needed = needs - 1
    for at in range(len(text.counted) - 1, -1, -1):
        drops = text.candidate_at[at] >= 0 and best[at, order - 1, needed] >= best[at + 1, covered, needed]
        if text.candidate_at[at] >= 0:
            dropped[text.candidate_at[at]] = drops
        if drops:
            covered = order - 1
        elif covered:
            covered -= 1
        else:
            needed = max(needed - text.counted[at], 0)


def plan(program: Program) -> Plan:
    """All candidates stay dropped for a text that is plainly beyond rescue, or too long to plan."""
    found = Plan(np.ones(program.candidates, np.bool_), program.rescuable())
    for number in np.flatnonzero(found.possible).tolist():
        own = slice(*program.offsets[number : number + 2].tolist())
        text = _Text(program.counted[own], program.margins[own], program.candidate_at[own])
        shape = (len(text.counted) + 1, program.order, int(program.min_kept[number]) + 1)
        if math.prod(shape) <= _MOST_STATES:
            best = np.empty(shape)
            _fill(best, text)
            _choose(best, text, found.dropped)
            found.possible[number] = best[-1, 0, -1] >= program.intercepts[number] - 2 * TOLERANCE
    return found
