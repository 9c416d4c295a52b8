import time
from itertools import islice, product

import numpy as np
import pytest

from sigcore import Document, SigstreamError
from sigcore.base.arrays import offsets_of
from sigcore.detector import engine_of
from sigcore.log.scored_texts import ScoredTexts
from sigcore.milp import solve
from sigcore.milp.highs import solve_texts
from sigcore.milp.learnable import learnable
from sigcore.milp.optimise import optimise, optimise_apart
from sigcore.milp.planning import plan
from sigcore.milp.program import Goal, Program, calibrated_program, paper_program, paper_ratio
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.retest import retest
from sigcore.stats.nulls import Binomial, Gamma
from sigcore.watermarks.evidence import Evidence
from tests.support.texts import sample_texts

PAPER = Goal(paper=True, order=2, z=4.0, min_kept=30, time_limit=60)


def small_programs(null, paper):
    """Few token types, so that texts share n-grams and pull them opposite ways."""
    for seed in range(400):
        random = np.random.default_rng(seed)
        texts, types = (9, 4) if paper else (2, 3)
        tokens, offsets = random.integers(0, types, texts * 14).astype(np.int32), offsets_of([14] * texts)
        values = (
            random.exponential(1.5, len(tokens))
            if isinstance(null, Gamma)
            else 1.0 * (random.random(len(tokens)) < 0.55)
        )
        every = np.ones(len(tokens), np.bool_)
        goal = Goal(paper, order=2, z=1.3, min_kept=4, time_limit=60)
        group = Evidence(tokens, offsets, values, every.astype(np.uint64), every, every)
        allowed = learnable(ScoredTexts.numbered(group, order=3), null, goal.order)
        program = paper_program(group, null, goal) if paper else calibrated_program(group, allowed, null, goal)
        if 3 <= program.candidates <= 9:
            yield program


@pytest.mark.parametrize("paper", [True, False])
@pytest.mark.parametrize("null", [Binomial(0.5), Gamma()], ids=["colours", "exp"])
def test_highs_reaches_and_proves_the_brute_force_optimum(null, paper):
    improved = 0
    for program, _ in zip(small_programs(null, paper), range(25), strict=False):
        choices = map(np.array, product((False, True), repeat=program.candidates))
        best = max(program.rescued(choice).sum() for choice in choices)
        nothing = np.zeros(program.candidates, np.bool_)
        alone, bound = solve_texts(program, np.arange(len(program.intercepts)), nothing, 10)
        assert program.rescued(alone).sum() == bound == best
        solution = optimise(program, time.monotonic() + 10, sweeps=0)
        assert (solution.objective, solution.bound, solution.status) == (best, best, "optimal")
        improved += best > program.rescued(nothing).sum()
    assert improved >= 5


def rescued_by_any_choice(program):
    choices = map(np.array, product((False, True), repeat=program.candidates))
    return np.any([program.rescued(choice) for choice in choices], axis=0)


@pytest.mark.parametrize("null", [Binomial(0.5), Gamma()], ids=["colours", "exp"])
def test_texts_that_are_solved_apart_reach_the_brute_force_optimum(null):
    repeating = 0
    for program in islice(small_programs(null, paper=False), 60):
        possible = rescued_by_any_choice(program)
        assert plan(program).possible[possible].all()
        solution = optimise_apart(program, time.monotonic() + 10, sweeps=0)
        assert solution.objective == solution.bound == possible.sum() == program.rescued(solution.dropped).sum()
        repeating += (program.candidate_at >= 0).sum() > program.candidates
    assert repeating >= 10


def unrepeating_program(seed, length=12):
    random = np.random.default_rng(seed)
    order = 2 + seed % 3
    is_candidate = (random.random(length) < 0.6) & (np.arange(length) >= order - 1)
    counted = random.random(length) < 0.9
    return Program(
        order=order,
        min_kept=np.array([4.0]),
        offsets=offsets_of([length]),
        counted=counted,
        margins=random.normal(size=length) * counted,
        intercepts=np.array([1.5]),
        candidate_at=np.where(is_candidate, np.cumsum(is_candidate) - 1, -1),
        candidates=int(is_candidate.sum()),
    )


def test_a_plan_is_exact_for_texts_that_repeat_nothing():
    beyond_dropping_all = beyond_the_plain_bound = 0
    for program in map(unrepeating_program, range(100)):
        possible = rescued_by_any_choice(program)
        planned = plan(program)
        assert planned.possible.tolist() == program.rescued(planned.dropped).tolist() == possible.tolist()
        beyond_dropping_all += (possible & ~program.rescued(np.ones(program.candidates, np.bool_))).sum()
        beyond_the_plain_bound += (program.rescuable() & ~possible).sum()
    assert min(beyond_dropping_all, beyond_the_plain_bound) >= 5


def test_the_papers_constants():
    assert paper_ratio(Binomial(0.5), PAPER) == 0.87
    assert paper_ratio(Gamma(), Goal(True, 4, 3.719016, 30, 60)) == 1.826


def group_of(detector, count):
    texts = sample_texts("news-watermarked")[:count]
    return engine_of(detector).scorer.usable_evidence([Document(text=text) for text in texts])


def test_paper_mode_drops_only_ngrams_with_more_red_tokens_than_green(detector):
    group = group_of(detector, 60)
    signature = solve.learn_signature(ScoredTexts.numbered(group, order=3), Binomial(0.5), PAPER)
    ngrams, balance = {tuple(row) for row in signature.unpacked()[0].tolist()}, {}
    signs = np.where(group.values > 0, 1, -1) * group.counted
    for end in set(range(len(group.tokens))) - set(group.offsets.tolist()):
        ngram = tuple(group.tokens[end - 1 : end + 1].tolist())
        balance[ngram] = balance.get(ngram, 0) + signs[end - 1] + signs[end]
    assert len(ngrams) > 500
    assert all(balance[ngram] < 0 for ngram in ngrams)


def test_a_solve_that_runs_out_of_time_returns_its_best_and_says_so(detector):
    group = group_of(detector, 1000)
    signature = solve.learn_signature(
        ScoredTexts.numbered(group, order=3), Binomial(0.5), Goal(True, 2, 4.0, 30, time_limit=0.001)
    )
    report = signature.report
    assert report.status == "time_limit"
    assert 600 < report.objective < report.bound
    assert report.gap == (report.bound - report.objective) / report.bound
    assert (retest(NgramIndex([signature]), group, group.counted, Binomial(0.5))[0] >= 4).sum() >= report.objective


def test_calibrated_mode_rescues_a_whole_group(news_bag):
    report = news_bag.signatures[0].report
    assert (report.texts, report.objective, report.bound, report.status) == (1000, 1000, 1000, "optimal")


def test_a_solution_that_the_real_filter_does_not_confirm_is_an_error(detector, monkeypatch):
    def too_lenient(*arguments):
        program = calibrated_program(*arguments)
        return program._replace(intercepts=program.intercepts - 1000)

    monkeypatch.setattr(solve, "calibrated_program", too_lenient)
    with pytest.raises(SigstreamError, match="does not confirm"):
        solve.learn_signature(
            ScoredTexts.numbered(group_of(detector, 20), order=3), Binomial(0.5), Goal(False, 3, 12.0, 30, 5)
        )
