"""The 0-1 program for one group of watermarked texts.

Dropping a candidate n-gram drops every token that it covers. A text is *rescued* when at least `min_kept` of its
tokens are kept and their evidence sums to at least ``slope * kept + intercept``. The objective counts rescued texts.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints, offsets_of, owners, ranges
from sigcore.base.ngrams import NO_NGRAM, ngram_hashes
from sigcore.milp.learnable import Learnable
from sigcore.signatures.retest import fewest_kept
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals

TOLERANCE = 1e-6


class Goal(msgspec.Struct, frozen=True):
    paper: bool
    order: int
    z: float
    min_kept: int
    time_limit: float


class Program(NamedTuple):
    order: int
    min_kept: Floats  # per text
    offsets: Ints  # between texts
    counted: Bools  # per token
    margins: Floats  # per token: its evidence less its text's slope; 0 if it is not counted
    intercepts: Floats  # per text
    candidate_at: Ints  # per token: the candidate that ends there, or -1
    candidates: int

    def only(self, texts: Ints) -> "Program":
        """The program of some texts, with the candidates numbered as before."""
        lengths = np.diff(self.offsets)[texts]
        tokens = ranges(self.offsets[texts], lengths)
        return self._replace(
            min_kept=self.min_kept[texts],
            offsets=offsets_of(lengths),
            counted=self.counted[tokens],
            margins=self.margins[tokens],
            intercepts=self.intercepts[texts],
            candidate_at=self.candidate_at[tokens],
        )

    def covered(self, dropped: Bools) -> Bools:
        ends = np.flatnonzero(np.append(dropped, False)[self.candidate_at])
        covered = np.zeros(len(self.counted), np.bool_)
        for back in range(self.order):
            covered[ends - back] = True
        return covered

    def rescued(self, dropped: Bools) -> Bools:
        margin, kept = totals(self.margins, self.counted & ~self.covered(dropped), self.offsets)
        return (margin >= self.intercepts - TOLERANCE) & (kept >= self.min_kept)

    def rescuable(self) -> Bools:
        """False for a text that fails even if just its harmful tokens could be dropped, each on its own."""
        coverable = self.covered(np.ones(self.candidates, np.bool_))
        best, _ = totals(self.margins, self.counted & ~(coverable & (self.margins < 0)), self.offsets)
        _, count = totals(self.margins, self.counted, self.offsets)
        return (best >= self.intercepts - TOLERANCE) & (count >= self.min_kept)

    def occurrences(self) -> tuple[Ints, Ints]:
        """The positions where candidates end, grouped by candidate, and the offsets between candidates."""
        ends = np.flatnonzero(self.candidate_at >= 0)
        which = self.candidate_at[ends]
        return ends[np.argsort(which, kind="stable")], offsets_of(np.bincount(which, minlength=self.candidates))


def paper_ratio(null: Null, goal: Goal) -> float:
    """The paper's p: the mean evidence that `min_kept` tokens need, rounded up as there (0.87; 1.826 for EXP)."""
    scale = 100 if null.step == 1 else 1000
    return math.ceil(float(null.total_for(goal.z, np.array([goal.min_kept], float))[0]) / goal.min_kept * scale) / scale


def _ngram_sums(per_token: Floats, order: int) -> Floats:
    return np.convolve(np.append(per_token, 0), np.ones(order))[: len(per_token)]


def _unconditioned(group: Evidence, goal: Goal, counted: Bools, useful: Bools, which: Ints) -> Program:
    """A program without its conditions. `which` numbers each token's n-gram, and the `useful` ones are candidates."""
    return Program(
        order=goal.order,
        min_kept=fewest_kept(totals(group.values, counted, group.offsets)[1], goal.min_kept, goal.paper),
        offsets=group.offsets,
        counted=counted,
        margins=group.values,
        intercepts=np.zeros(len(group)),
        candidate_at=np.where(useful, np.cumsum(useful) - 1, -1)[which],
        candidates=int(useful.sum()),
    )


def paper_program(group: Evidence, null: Null, goal: Goal) -> Program:
    """As published: an n-gram is dropped from all texts or none, and must drop more red tokens than green ones."""
    ngrams, ratio = ngram_hashes(group.tokens, group.offsets, goal.order), paper_ratio(null, goal)
    distinct, which = np.unique(ngrams, return_inverse=True)
    balance = _ngram_sums(np.where(group.values < ratio, 1.0, -1.0) * group.counted, goal.order) * (ngrams != NO_NGRAM)
    program = _unconditioned(group, goal, group.counted, np.bincount(which, balance, len(distinct)) > 0.5, which)
    return program._replace(margins=(group.values - ratio) * group.counted)


def calibrated_program(group: Evidence, allowed: Learnable, null: Null, goal: Goal) -> Program:
    """Each passage has candidates of its own, since a detector drops them only from a text that reproduces it."""
    counted = group.unique

    def per_ngram(per_token: Floats) -> Floats:
        return np.bincount(allowed.first, _ngram_sums(per_token * counted, goal.order), len(counted)).astype(np.float64)

    # A token helps the z-score only if it brings more than the threshold grows by with it.
    par = np.diff(null.total_for(goal.z, 2.0 * goal.min_kept + np.arange(2.0)))[0]
    useful = allowed.droppable & (per_ngram(group.values - par) < 0) & (per_ngram(np.ones(len(counted))) > 0)
    program = _unconditioned(group, goal, counted, useful, allowed.first)

    # The sum that z needs is concave in the number of kept tokens, so a line through two neighbouring points of it
    # asks for enough everywhere. It is exact where the solution is expected: with every candidate dropped.
    _, kept = totals(group.values, counted & ~program.covered(np.ones(program.candidates, np.bool_)), group.offsets)
    kept = np.maximum(kept, program.min_kept)
    needed = null.total_for(goal.z, kept)
    slopes = null.total_for(goal.z, kept + 1) - needed
    margins = (group.values - slopes[owners(group.offsets)]) * counted
    return program._replace(margins=margins, intercepts=needed - slopes * kept)
