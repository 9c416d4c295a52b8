"""A group of watermarked texts to a signature."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sigcore.base.arrays import Bools, Ints, owners, piece_offsets
from sigcore.errors import SigstreamError
from sigcore.signatures.filtering import Index
from sigcore.signatures.milp.highs import solve_texts
from sigcore.signatures.milp.program import Goal, Program, build_program
from sigcore.signatures.milp.search import improve
from sigcore.signatures.retest import contributions, retest
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence

_SWEEPS = 150  # of annealing. By experiment: more take longer than HiGHS needs for the texts that they would add.
_GAP = 0.01  # close enough to stop; for up to 100 texts that means optimal
_FIRST_PATIENCE = 0.3  # seconds per text, so that one stubborn proof does not use up the time limit
_CONTRIBUTION_SAMPLE = 1000  # texts; more would only raise an estimate that is meant to be low
_PASSAGE = 256  # tokens; a longer one would share more n-grams with any text by chance


class Solution(NamedTuple):
    dropped: Bools
    objective: int
    bound: int

    @property
    def status(self) -> str:
        if self.objective == self.bound:
            return "optimal"
        return "within_gap" if self.bound - self.objective < _GAP * self.bound else "time_limit"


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
    """Start from a local search, then give HiGHS the texts that it fails.

    Leaving the other texts out relaxes the program, so HiGHS's bound holds for all of it. Texts that its answer
    breaks join the next round, until the bound is met or time is up.
    """
    possible = program.rescuable()
    dropped = improve(program, np.ones(program.candidates, np.bool_), sweeps)
    rescued = program.rescued(dropped)
    best = Solution(dropped, int(rescued.sum()), int(possible.sum()))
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
        for dropped in (improve(program, proposed, 0), proposed):
            if (objective := int(program.rescued(dropped).sum())) > best.objective:
                best = Solution(dropped, objective, best.bound)
        best = best._replace(bound=max(min(best.bound, bound + int((possible & ~hard).sum())), best.objective))
        if best.status != "time_limit" or (proved and not broken.any()):
            break
        hard, patience = hard | broken, 8 * patience
    return best


def _signature(group: Evidence, program: Program, dropped: Bools, goal: Goal, report: SolveReport) -> Signature:
    ends = np.flatnonzero(np.append(dropped, False)[program.candidate_at])
    passages = np.zeros_like(ends) if goal.paper else owners(piece_offsets(group.offsets, _PASSAGE))[ends]
    # Candidates are numbered by hash, so this order does not spell out the text.
    _, first = np.unique(passages * program.candidates + program.candidate_at[ends], return_index=True)
    ngrams = group.tokens[ends[first, None] + np.arange(1 - goal.order, 1)]
    return Signature.of(ngrams, np.unique(passages[first], return_counts=True)[1], report)


def _expected_contribution(group: Evidence, null: Null, goal: Goal, report: SolveReport) -> float:
    """A low estimate: all candidates of four fifths of a sample of the group, tried on the other fifth."""
    group = group.take(np.arange(0, len(group), max(-(-len(group) // _CONTRIBUTION_SAMPLE), 1)))
    held_out = np.arange(len(group)) % 5 == 4
    if held_out.sum() < 4:
        return 0.0
    rest = group.take(np.flatnonzero(~held_out))
    program = build_program(rest, null, goal)
    trial = _signature(rest, program, np.ones(program.candidates, np.bool_), goal, report)
    found = contributions(Index([trial]), group.take(np.flatnonzero(held_out)), null)[:, 0]
    return max(float(found.mean() - found.std() / np.sqrt(len(found))), 0.0)


def _distinct(group: Evidence) -> Evidence:
    texts = {group.tokens[group.offsets[i] : group.offsets[i + 1]].tobytes(): i for i in range(len(group))}
    return group.take(sorted(texts.values()))


def learn_signature(group: Evidence, null: Null, goal: Goal) -> Signature:
    """Solve, and check the result with the filter that detectors run."""
    started = time.monotonic()
    group = group if goal.paper else _distinct(group)
    program = build_program(group, null, goal)
    solution = optimise(program, started + goal.time_limit)
    figures = {"texts": len(group), "objective": solution.objective, "bound": solution.bound}
    draft = SolveReport(**figures, status=solution.status, seconds=0.0)
    signature = _signature(group, program, solution.dropped, goal, draft)

    z, kept = retest(Index([signature]), group, program.counted, null)
    failed = program.rescued(solution.dropped) & ((z[:, 0] < goal.z - 1e-4) | (kept[:, 0] < program.min_kept))
    if failed.any():
        raise SigstreamError(f"the filter does not confirm {failed.sum()} texts that the solver counts as rescued")
    contribution = _expected_contribution(group, null, goal, draft)
    seconds = round(time.monotonic() - started, 3)
    return Signature(
        signature.blob, SolveReport(**figures, status=solution.status, seconds=seconds, expected_gain=contribution)
    )
