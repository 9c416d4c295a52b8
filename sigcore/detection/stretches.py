"""Where the mark lies in a text whose windows have passed their test. It decides nothing, so it spends no budget."""

import math
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Floats, Ints, kernel
from sigcore.detection.windows import Excess, Pool, plain_z
from sigcore.stats.nulls import Null

_STRENGTHS = np.array([0.1, 0.16, 0.25, 0.4, 0.6, 0.9])  # of a mark, in standard deviations for each token
_MOST_PER_TOKEN = 3.0  # standard deviations; under EXP a single token could else make a stretch
# A stretch must make the evidence this many times likelier, times the number of places where it could start. By
# experiment: with less, unmarked text beside a marked passage gets stretches of its own.
_ODDS_FOR_A_STRETCH = 3.0


class Stretch(NamedTuple):
    z: float
    start: int  # in the text's tokens
    end: int


class Marked(NamedTuple):
    """The score and threshold of a text's windows, and its stretches in order."""

    z: float
    threshold: float
    stretches: list[Stretch]


@kernel
def _likeliest_runs(scores: Floats, strengths: Floats, cost: float) -> tuple[Ints, Ints]:
    """Viterbi's search for the runs, each at a cost, and the one strength, under which the scores are likeliest."""
    insides = np.full(len(strengths), -np.inf)
    outsides = np.zeros(len(strengths))
    for score in scores:
        for at, strength in enumerate(strengths):  # innermost, since each step has to wait for its own last one
            insides[at] = max(insides[at], outsides[at] - cost) + strength * (score - strength / 2)
            outsides[at] = max(outsides[at], insides[at])
    best_strength = strengths[outsides.argmax()]

    opens = np.zeros(len(scores), np.bool_)
    closes = np.zeros(len(scores), np.bool_)
    inside, outside = -np.inf, 0.0
    for at, score in enumerate(scores):
        opens[at] = outside - cost > inside
        inside = max(inside, outside - cost) + best_strength * (score - best_strength / 2)
        closes[at] = inside > outside
        outside = max(outside, inside)

    edges = np.empty(len(scores) + 1, np.int64)
    found = 0
    is_inside = False
    for at in range(len(scores) - 1, -1, -1):
        if not is_inside and closes[at]:
            edges[found] = at + 1
            found, is_inside = found + 1, True
        if is_inside and opens[at]:
            edges[found] = at
            found, is_inside = found + 1, False
    in_order = edges[:found][::-1]
    return in_order[0::2].copy(), in_order[1::2].copy()


def marked(excess: Excess, text: int, pool: Pool, null: Null) -> Marked:
    """A window of the pool that no likely run touches is a stretch as it is."""
    first, last = excess.offsets[text : text + 2].tolist()
    scores = np.minimum(np.diff(excess.running[first : last + 1]) / math.sqrt(null.variance), _MOST_PER_TOKEN)
    run_starts, run_ends = _likeliest_runs(scores, _STRENGTHS, math.log(_ODDS_FOR_A_STRETCH * len(scores)))
    run_starts += first
    run_ends += first
    untouched = ~((pool.starts[:, None] < run_ends) & (run_starts < pool.ends[:, None])).any(axis=1)
    starts = np.sort(np.concatenate([run_starts, pool.starts[untouched]]))
    ends = np.sort(np.concatenate([run_ends, pool.ends[untouched]]))
    z = plain_z(null, excess.running[ends] - excess.running[starts], ends - starts)
    stretches = map(Stretch, z.tolist(), excess.positions[starts].tolist(), (excess.positions[ends - 1] + 1).tolist())
    return Marked(pool.z, pool.threshold, list(stretches))
