"""Whether a match names a source, and whether a signature may help to flag it.

Each test is a weighted sum of a few measures. It gives a *support*, scaled so that 1 names a source at a budget of 1%.
docs/method.md describes the tests, and docs/results.md what their weights were fitted on.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints
from sigcore.recognition.counts import LONG_COPY
from sigcore.recognition.kinds import REWORDED, kinds_of
from sigcore.recognition.log import PROMPTED, Rows, UnitName
from sigcore.recognition.measures import measures_of
from sigcore.recognition.pages import PAGE
from sigcore.recognition.weights import WEIGHTS

# A text that holds an output verbatim needs no test, unless the output is so short that anyone may write it.
_FEWEST_TRIPLES = 20  # distinct ones, unless it is a long copy
_VERBATIM_SUPPORT = 2.5  # of a very long one. That of the shortest passes the least gate.
# Of the triples that its words can form. A text with more, such as a list of bits, shares them with any of its kind.
_MOST_TRIPLES_USED = 0.05

_PAGE_COST = 0.05  # of support. A page is the best of many, which gives chance more tries.
_LOOSE_TESTS = ("rewording", "substitution")

_MOST_LOST_AT_EDGES = 1  # n-grams of an output, when it is pasted

LEAST_GATE = 1.0
GATE_PER_TENTH = 0.25  # of the budget
_GATE_PER_TENFOLD = 0.02  # of the bag's size, which gives chance more tries
_GATE_SIZE = 2_000_000  # tokens
WRONG_LABELS = 0.01  # share of the natural texts that may hold an edited output without moving the gate
_MOST_GATE_RISE = 1.4  # by natural texts; an exact copy still passes

_WHOLE_COVERAGE = 0.6  # higher protects longer quotations, and takes more edited copies for excerpts


class Assessment(NamedTuple):
    """One entry for each match."""

    support: Floats
    kind: Ints
    closeness: Ints
    is_template: Bools  # many outputs have most of it
    has_every_triple: Bools
    is_page: Bools  # of a longer output
    kept_share: Floats  # of the output's words


def verbatim_support(match: Rows) -> Floats:
    triples = match["triples"]
    is_long_enough = (match["distinct_triples"] >= _FEWEST_TRIPLES) | (triples >= LONG_COPY)
    support = _VERBATIM_SUPPORT * triples / (triples + (_VERBATIM_SUPPORT - LEAST_GATE) * _FEWEST_TRIPLES)
    return np.where(is_long_enough & (match["missing_triples"] == 0), support, 0.0)


def may_pass(match: Rows, test: str) -> Bools:
    """Anyone's answer to a prompt that dictates it looks like a rewording of the output."""
    is_varied = match["distinct_triples"] <= _MOST_TRIPLES_USED * match["vocabulary"] ** 3.0
    return np.asarray(is_varied & ~(match["dictated"] & (test in _LOOSE_TESTS)))


def supports_of(match: Rows, unit: UnitName, weights: Mapping[str, Mapping[str, float]]) -> dict[str, Floats]:
    """By test."""
    measures = measures_of(match, unit)._asdict() | {"base": 1}
    supports = {}
    for test, own in weights.items():
        support = sum(weight * measures[name] for name, weight in own.items())
        least = verbatim_support(match) if test == "copy" else 0
        supports[test] = np.where(may_pass(match, test), np.maximum(support, least), 0.0)
    return supports


def may_reach_gate(match: Rows, unit: UnitName) -> Bools:
    """For matches that lack rivals. One more can only lower a support, unless it is a twin that was dictated.

    That follows from the signs of the weights, which their fitting keeps.
    """
    either_way = np.stack([match, match])
    either_way["dictated"][1] = True
    supports = supports_of(either_way, unit, WEIGHTS[unit])
    return np.asarray(np.max(list(supports.values()), axis=(0, 1)) >= LEAST_GATE)


def assess(match: Rows, unit: UnitName) -> Assessment:
    supports = supports_of(match, unit, WEIGHTS[unit])
    is_page = match["output_words"] + match["hidden_words"] == PAGE
    return Assessment(
        support=np.max(list(supports.values()), axis=0) - _PAGE_COST * is_page,
        kind=kinds_of(match, supports["copy"] >= LEAST_GATE, unit),
        closeness=match["triples"] + match["kept_words"] - match["output_words"] // 8,
        is_template=2 * match["template_triples"] > match["distinct_triples"],
        has_every_triple=match["missing_triples"] == 0,
        is_page=is_page,
        kept_share=match["kept_words"] / np.maximum(match["output_words"], 1),
    )


def is_any_of_many(sources: Rows) -> Bools:
    """Among thousands of outputs, some have different words with the same hash, so the tokens have to agree too."""
    is_verbatim = sources["has_every_triple"] & (sources["missing"] <= _MOST_LOST_AT_EDGES)
    return np.asarray(sources["is_template"] & ~is_verbatim)


def gate_for(budget: float, bag_size: int, chance_supports: Sequence[float], natural_texts: int) -> float:
    """The support that names a source. `chance_supports` are those of natural texts, from the highest down."""
    stricter = max(math.log10(0.01 / budget), 0)
    larger = math.log10(max(bag_size / _GATE_SIZE, 1))
    least = LEAST_GATE + GATE_PER_TENTH * stricter + _GATE_PER_TENFOLD * larger
    allowed = int((budget + WRONG_LABELS) * natural_texts)
    measured = chance_supports[allowed] + 0.01 if allowed < len(chance_supports) else 0
    return round(min(max(least, measured), _MOST_GATE_RISE * least), 3)


def is_own_words(trust: Ints, coverage: Floats) -> Bools:
    """A part of an output whose prompt is unknown may be a quotation."""
    return np.asarray((trust == PROMPTED) | is_whole(coverage))


def mutes_its_output(kind: Ints, trust: Ints, coverage: Floats) -> Bools:
    """Whether a natural text's match is one that a signature would help to flag."""
    return np.asarray((kind != REWORDED) & is_own_words(trust, coverage))


def is_whole(coverage: Floats) -> Bools:
    return coverage >= _WHOLE_COVERAGE
