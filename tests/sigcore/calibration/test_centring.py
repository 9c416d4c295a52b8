"""The kernels against the coefficients written out, over a vocabulary small enough to hold densely."""

import numpy as np
import pytest

from sigcore.base.arrays import offsets_of
from sigcore.calibration import centring
from sigcore.calibration.centring import ANY_TOKEN, NO_CONTEXT, sums_over_pairs, sums_over_tokens, uncentred_sums
from sigcore.calibration.expectations import NO_TABLE

SIZE = 12
LENGTHS = (40, 0, 1, 25, 90, 8, 30, 60)
KINDS = np.array([0, 0, 1, -1, 1, 0, 1, 0])


def chances(chance, *shape):
    """For two kinds, and zeros for kind -1."""
    found = chance.dirichlet(np.ones(SIZE), (3, *shape)) * (chance.random((3, *shape, SIZE)) < 0.7)
    found[-1] = 0
    return found * np.reshape([0.3, 1, 0], (3, *[1] * (len(shape) + 1)))  # so that some fits are capped


def table_of(expected, excess, contexts):
    entries = {}
    for kind in (0, 1):
        for context, q, values in zip(contexts, expected[kind], excess, strict=True):
            entries |= {(kind, context, token): (q[token], 0, 0) for token in np.flatnonzero(q)}
            entries[kind, context, ANY_TOKEN] = q @ values, (q**2).sum(), (q**3).sum()
    return centring.table_of(np.array(list(entries), np.int32), np.array(list(entries.values())))


def run(kernel, texts, excess_of, table):
    offsets, new, first = offsets_of(LENGTHS), [], []
    for start, text in zip(offsets, map(list, texts), strict=False):
        pairs = list(zip([None, *text], text, strict=False))
        new += [0 < at == pairs.index(pair) for at, pair in enumerate(pairs)]
        first += [start + text.index(token) for token in text]
    tokens = np.concatenate(texts).astype(np.int32)
    return kernel(tokens, offsets, excess_of(np.roll(tokens, 1), tokens), np.array(new), np.array(first), KINDS, table)


def pairs_in(text):
    seen = np.zeros((SIZE, SIZE))
    seen[text[:-1], text[1:]] = 1
    return seen


def sums(coefficients, excess):
    return (coefficients * excess).sum(), (coefficients**2).sum(), (coefficients**3).sum()


def centred(seen, expected):
    return seen - min((seen * expected).sum() / (expected**2).sum(), 1) * expected if expected.any() else seen


@pytest.fixture(params=range(3))
def chance(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def texts(chance):
    return [chance.integers(0, SIZE, length) for length in LENGTHS]


def test_colours_without_a_context(chance, texts):
    q, excess = chances(chance, 1), chance.normal(size=SIZE)
    found = run(sums_over_tokens, texts, lambda _, tokens: excess[tokens], table_of(q, [excess], [NO_CONTEXT]))
    for text, (own,), row in zip(texts, q[KINDS], found, strict=True):
        uses = pairs_in(text).sum(axis=0)
        seen = np.where(own > 0, uses, uses > 0)
        assert row == pytest.approx((*sums(centred(seen, seen.sum() * own), excess), seen.sum()))


def test_colours_that_depend_on_the_token_before(chance, texts):
    q = chances(chance, SIZE)
    excess = chance.normal(size=(SIZE, SIZE))
    weight_of = chance.uniform(0.5, 1, (SIZE, SIZE))

    def weighted(tokens, offsets, excess, new_pair, *others):
        return sums_over_pairs(tokens, offsets, excess, new_pair * weight_of[np.roll(tokens, 1), tokens], *others)

    found = run(weighted, texts, lambda *pair: excess[pair], table_of(q, excess, range(SIZE)))
    for text, own, row in zip(texts, q[KINDS], found, strict=True):
        seen = pairs_in(text) * weight_of
        assert row == pytest.approx(sums(centred(seen, seen.sum(axis=1)[:, None] * own), excess))


def test_with_nothing_expected_the_uncentred_sums_are_the_same_to_the_bit(chance, texts):
    def both(tokens, offsets, excess, new_pair, *others):
        weights = new_pair * chance.random(len(tokens))
        return uncentred_sums(offsets, excess, weights), sums_over_pairs(tokens, offsets, excess, weights, *others)

    excess = chance.normal(size=(SIZE, SIZE))
    uncentred, centred_on_nothing = run(both, texts, lambda *pair: excess[pair], NO_TABLE)
    assert uncentred.tolist() == centred_on_nothing.tolist()
