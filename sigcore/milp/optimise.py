"""The best choice of n-grams that can be found in time, with a bound on any choice."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sigcore.base.arrays import Bools, Ints, owners
from sigcore.milp.highs import solve_texts
from sigcore.milp.planning import Plan, plan
from sigcore.milp.program import Program
from sigcore.milp.search import improve
from sigcore.signatures.signature import SolveReport

_SWEEPS = 150  # of annealing. By experiment: more take longer than HiGHS needs for the texts that they would add.
_GAP = 0.01  # close enough to stop; for up to 100 texts that means optimal
_FIRST_PATIENCE = 0.3  # seconds per text, so that one stubborn proof does not use up the time limit


class Solution(NamedTuple):
    dropped: Bools
    objective: int
    bound: int

    @property
    def status(self) -> str:
        if self.objective == self.bound:
            return "optimal"
        return "within_gap" if self.bound - self.objective < _GAP * self.bound else "time_limit"

    def report(self, texts: int, contribution: float = 0.0) -> SolveReport:
        return SolveReport(
            texts=texts,
            objective=self.objective,
            bound=self.bound,
            status=self.status,
            seconds=0.0,
            expected_gain=contribution,
        )


def _independent_parts(program: Program, texts: Bools) -> list[Ints]:
    """The texts in sets that share no candidate, smallest first. Branching over unrelated texts multiplies work."""
    text_of = owners(program.offsets)
    ends = np.flatnonzero(texts[text_of] & (program.candidate_at >= 0))
    nodes = len(texts) + program.candidates
    links = sparse.coo_array(
        (np.ones(len(ends)), (text_of[ends], len(texts) + program.candidate_at[ends])), (nodes, nodes)
    )
    chosen = np.flatnonzero(texts)
    part_of = csgraph.connected_components(links, directed=False)[1][chosen]
    return sorted((chosen[part_of == part] for part in np.unique(part_of)), key=len)


def optimise(program: Program, deadline: float, sweeps: int = _SWEEPS) -> Solution:
    everything = Plan(np.ones(program.candidates, np.bool_), program.rescuable())
    return _search(program, everything, deadline, sweeps, rescued_besides=0)


def optimise_apart(program: Program, deadline: float, sweeps: int = _SWEEPS) -> Solution:
    """For texts that share no candidate. Most are rescued by dropping all of theirs, and the rest start from a plan."""
    is_easy = program.rescued(np.ones(program.candidates, np.bool_))
    rest = program.only(np.flatnonzero(~is_easy))
    return _search(rest, plan(rest), deadline, sweeps, rescued_besides=int(is_easy.sum()))


def _search(program: Program, start: Plan, deadline: float, sweeps: int, rescued_besides: int) -> Solution:
    """Start from a local search, then give HiGHS the texts that it fails.

    Leaving the other texts out relaxes the program, so HiGHS's bound holds for all of it. Texts that its answer
    breaks join the next round, until the bound is met or time is up.
    """
    possible = start.possible
    dropped = improve(program, start.dropped, possible, sweeps)
    rescued = program.rescued(dropped)
    best = Solution(dropped, rescued_besides + int(rescued.sum()), rescued_besides + int(possible.sum()))
    hard, patience = possible & ~rescued, _FIRST_PATIENCE
    while best.status != "optimal" and time.monotonic() < deadline:
        proposed, bound = best.dropped, 0
        parts = _independent_parts(program, hard)
        for done, part in enumerate(parts):
            share = min(max(deadline - time.monotonic(), 0) / min(len(parts) - done, 4), patience * len(part))
            proposed, most = solve_texts(program, part, proposed, share) if share else (proposed, len(part))
            bound += most
        proved = bound == (hard & program.rescued(proposed)).sum()
        broken = possible & ~hard & ~program.rescued(proposed)
        for dropped in (improve(program, proposed, possible, 0), proposed):
            if (objective := rescued_besides + int(program.rescued(dropped).sum())) > best.objective:
                best = Solution(dropped, objective, best.bound)
        bound += rescued_besides + int((possible & ~hard).sum())
        best = best._replace(bound=max(min(best.bound, bound), best.objective))
        if best.status != "time_limit" or (proved and not broken.any()):
            break
        hard, patience = hard | broken, 8 * patience
    return best
