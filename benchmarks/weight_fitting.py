"""Fitting the weights of recognition's tests: the most right sources, while each row of wrong ones stays rare."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sigcore.recognition import policy
from sigcore.recognition.log import Rows, UnitName
from sigcore.recognition.measures import measures_of

# Each test's measures, and the sign that each weight must have. A sign keeps a test sound on texts unlike the fitted,
# and `policy.may_reach_gate` relies on those of the measures that rivals change.
TESTS = {
    "copy": {"faithful": 1, "faithful_to_dictated": 1, "new": -1, "own_words": 1, "own_triples": 1},
    "excerpt": {"run": 1, "own_triples": 1},
    "rewording": {
        **dict.fromkeys(["chain", "steady", "swaps", "aligned", "lead"], 1),
        **dict.fromkeys(["rival_order", "moved", "verbatim", "added", "length"], -1),
    },
    "substitution": {"aligned": 1, "steady": 1, "lead": 1, "moved": -1, "length": -1},
}
WRONG_RATE = 0.008  # leaves a margin under the budget for sets that were not fitted on
_FEWEST_WRONG = 2.2  # documents that a small row may have, lest one odd pair of texts decide
_EXCESS_COST = 3.0
_FEWEST_FOR_A_SCALE = 100  # wrong sources, or the documents that come nearest to one
# How much wrong sources weigh in the regressions that each fit starts from. In many fits one test crowds another out.
_STARTS = np.geomspace(2, 200, 16)
_SMOOTHING = (1e-3, 3e-4, 1e-4, 3e-5)  # penalties on the weights' size, eased in turn so that no poor fit is settled on

Weights = dict[str, dict[str, float]]


class Row(NamedTuple):
    """Documents of one kind against one log."""

    log: str
    title: str
    is_fitted: bool
    documents: int
    matches: Rows  # with their true sources, if they have any
    worth: float  # of naming all of them; negative if any source is wrong
    test: str  # that is meant to name them


class _Problem:
    """A document is named if any test passes for any of its matches. The fit smooths that to a chance."""

    def __init__(self, rows: Sequence[Row], unit: UnitName) -> None:
        verbatim = [np.unique(row.matches["text"][policy.verbatim_support(row.matches) > 0]) for row in rows]
        tested = [row.matches[~np.isin(row.matches["text"], own)] for row, own in zip(rows, verbatim, strict=True)]
        matches = np.concatenate(tested)
        self.sizes = np.array([row.documents for row in rows])
        self.worths = np.array([row.worth for row in rows])
        self.tests = np.array([row.test for row in rows])
        self.verbatim_rates = np.array(list(map(len, verbatim))) / self.sizes
        self.match_rows = np.repeat(np.arange(len(rows)), list(map(len, tested)))
        pairs, self.documents = np.unique([self.match_rows, matches["text"]], axis=1, return_inverse=True)
        self.document_rows = pairs[0]
        self.may_pass = np.column_stack([policy.may_pass(matches, test) for test in TESTS])

        measures = measures_of(matches, unit)._asdict()
        self.means = {name: values.mean() for name, values in measures.items()}
        self.deviations = {name: values.std() for name, values in measures.items()}
        standard = {name: (values - self.means[name]) / self.deviations[name] for name, values in measures.items()}
        self.inputs = [np.column_stack([np.ones(len(matches)), *map(standard.get, own)]) for own in TESTS.values()]
        self.bounds = [
            [(None, None), *((0, None) if sign > 0 else (None, 0) for sign in own.values())] for own in TESTS.values()
        ]
        self.is_measure = np.concatenate([np.arange(len(own)) > 0 for own in self.bounds])

    def by_test(self, weights: np.ndarray) -> list[np.ndarray]:
        return np.split(weights, np.flatnonzero(~self.is_measure)[1:])

    def scores(self, weights: np.ndarray) -> np.ndarray:
        sums = [inputs @ own for inputs, own in zip(self.inputs, self.by_test(weights), strict=True)]
        return np.where(self.may_pass, np.column_stack(sums), -np.inf).clip(-200, 200)

    def regression(self, number: int, test: str, start: float) -> np.ndarray:
        """A logistic one for this test alone, from which the joint fit starts."""
        is_right = self.worths > 0
        of_wrong = start / np.maximum(self.sizes, 1000)
        of_rows = np.where(is_right, self.worths * (self.tests == test) / self.sizes, of_wrong)
        shares = of_rows[self.match_rows] * self.may_pass[:, number]
        signed = self.inputs[number] * np.where(is_right, 1, -1)[self.match_rows, None]

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            margins = signed @ weights
            penalised = _SMOOTHING[0] * np.append(0, weights[1:])
            slope = -signed.T @ (shares * special.expit(-margins))
            return shares @ np.logaddexp(0, -margins) + penalised @ weights, slope + 2 * penalised

        return optimize.minimize(loss, np.zeros(signed.shape[1]), jac=True, bounds=self.bounds[number]).x

    def loss(self, weights: np.ndarray, smoothing: float) -> tuple[float, np.ndarray]:
        odds = np.exp(self.scores(weights))
        document_odds = np.bincount(self.documents, odds.sum(axis=1))
        named = np.bincount(self.document_rows, document_odds / (1 + document_odds), len(self.sizes))
        rates = named / self.sizes + self.verbatim_rates
        is_wrong = self.worths < 0
        allowed = np.maximum(WRONG_RATE, _FEWEST_WRONG / self.sizes)
        excess = np.maximum(rates / allowed - 1, 0) * is_wrong
        penalised = smoothing * self.is_measure * weights

        by_rate = 2 * _EXCESS_COST * excess / allowed - self.worths
        by_document = (by_rate / self.sizes)[self.document_rows] / (1 + document_odds) ** 2
        by_score = odds * by_document[self.documents, None]
        slope = np.concatenate([inputs.T @ own for inputs, own in zip(self.inputs, by_score.T, strict=True)])
        return _EXCESS_COST * excess @ excess - self.worths @ rates + penalised @ weights, slope + 2 * penalised

    def solved(self, start: float) -> optimize.OptimizeResult:
        weights = np.concatenate([self.regression(number, test, start) for number, test in enumerate(TESTS)])
        bounds = [bound for own in self.bounds for bound in own]
        for smoothing in _SMOOTHING:
            found = optimize.minimize(self.loss, weights, (smoothing,), jac=True, bounds=bounds)
            weights = found.x
        return found

    def score_for_a_tenth(self, scores: np.ndarray) -> float:
        """The score of one test that only a tenth of its wrong sources reach."""
        best = np.full(len(self.document_rows), -np.inf)
        np.maximum.at(best, self.documents, scores)
        wrong = np.sort(best[self.worths[self.document_rows] < 0])[::-1]
        passing = max(np.count_nonzero(wrong > 0), _FEWEST_FOR_A_SCALE)
        return float(wrong[passing // 10] - wrong[passing])


def fit(rows: Sequence[Row], unit: UnitName) -> Weights:
    problem = _Problem([row for row in rows if row.is_fitted], unit)
    weights = min(map(problem.solved, _STARTS), key=lambda found: found.fun).x
    fitted = {}
    for test, standard, scores in zip(TESTS, problem.by_test(weights), problem.scores(weights).T, strict=True):
        if scores.max() < 0:  # another test does its work
            continue
        base, *slopes = standard * policy.GATE_PER_TENTH / problem.score_for_a_tenth(scores)
        own = {name: slope / problem.deviations[name] for name, slope in zip(TESTS[test], slopes, strict=True)}
        base += policy.LEAST_GATE - sum(weight * problem.means[name] for name, weight in own.items())
        fitted[test] = {name: round(float(weight), 4) for name, weight in ({"base": base} | own).items()}
    return fitted
