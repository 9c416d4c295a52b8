"""Local search: a good solution in a fraction of a second, for HiGHS to start from."""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints, kernel, owners
from sigcore.milp.program import TOLERANCE, Program
from sigcore.watermarks.evidence import totals

_REWARD = 1e-4  # per dropped n-gram: among equal solutions, the one with more n-grams outlasts more edits
_REFOCUS = 15  # sweeps between looks at which texts still fail
# By experiment. Hotter escapes more local optima and needs more sweeps to settle.
_HOT, _COLD = 0.15, 0.01  # in rescued texts
# The penalty's shape (see `_penalty`), by experiment: a high cliff counts rescued texts, a low one shows the way there.
_ANNEALING_CLIFF, _ANNEALING_REACH = 0.8, 0.7
_SETTLING_CLIFF, _SETTLING_REACH = 0.9, 4.0


class _State(NamedTuple):
    ends: Ints
    starts: Ints
    order: int
    text_of: Ints
    counted: Bools
    margins: Floats
    cover: Ints  # per token: the dropped n-grams that cover it
    slack: Floats  # per text
    spare: Floats  # per text: kept tokens above the minimum


@kernel
def _penalty(slack: float, spare: float, cliff: float, reach: float) -> float:
    """0 for a rescued text. Else `cliff`, and up to 1 in all the further the text is from being rescued."""
    deficit = max(-slack - TOLERANCE, 0.0) + max(-spare, 0.0)
    return cliff + (1 - cliff) * deficit / (deficit + reach) if deficit > 0 else 0.0


@kernel
def _flip(state: _State, candidate: int, step: int, cliff: float, reach: float) -> float:
    """Drop (step 1) or keep (step -1) a candidate, and return the fall in the penalty."""
    gain = 0.0
    for end in state.ends[state.starts[candidate] : state.starts[candidate + 1]]:
        text = state.text_of[end]
        margin, count = 0.0, 0
        for i in range(end - state.order + 1, end + 1):
            changes = state.cover[i] == (step < 0)
            state.cover[i] += step
            margin += state.margins[i] * changes
            count += state.counted[i] & changes
        if count:
            gain += _penalty(state.slack[text], state.spare[text], cliff, reach)
            state.slack[text] -= step * margin
            state.spare[text] -= step * count
            gain -= _penalty(state.slack[text], state.spare[text], cliff, reach)
    return gain


@kernel
def _sweep(state: _State, dropped: Bools, movable: Ints, noise: Floats, cliff: float, reach: float) -> int:
    flips = 0
    for n, candidate in enumerate(movable):
        step = -1 if dropped[candidate] else 1
        if _flip(state, candidate, step, cliff, reach) + step * _REWARD + noise[n] > 0:
            dropped[candidate] = step > 0
            flips += 1
        else:
            _flip(state, candidate, -step, cliff, reach)
    return flips


def improve(program: Program, start: Bools, possible: Bools, sweeps: int) -> Bools:
    """Anneal the candidates of the `possible` texts that fail, then settle all. Deterministic."""
    dropped, (ends, starts), text_of = start.copy(), program.occurrences(), owners(program.offsets)
    cover = np.zeros(len(text_of), np.int64)
    for back in range(program.order):
        np.add.at(cover, ends[dropped[program.candidate_at[ends]]] - back, 1)
    margin, kept = totals(program.margins, program.counted & (cover == 0), program.offsets)
    state = _State(
        ends=ends,
        starts=starts,
        order=program.order,
        text_of=text_of,
        counted=program.counted,
        margins=program.margins,
        cover=cover,
        slack=margin - program.intercepts,
        spare=kept - program.min_kept,
    )

    random = np.random.default_rng(0)
    for sweep, progress in enumerate(np.linspace(0, 1, sweeps)):
        if sweep % _REFOCUS == 0:
            failing = possible & ((state.slack < -TOLERANCE) | (state.spare < 0))
            if not failing.any():
                break
            movable = np.unique(program.candidate_at[(program.candidate_at >= 0) & failing[text_of]])
        noise = random.exponential(_HOT * (_COLD / _HOT) ** progress, len(movable))
        _sweep(state, dropped, movable, noise, _ANNEALING_CLIFF * progress, _ANNEALING_REACH)
    everything = np.flatnonzero(np.diff(starts))
    silence = np.zeros(len(everything))
    for _ in range(20):
        if not _sweep(state, dropped, everything, silence, _SETTLING_CLIFF, _SETTLING_REACH):
            break
    return dropped
