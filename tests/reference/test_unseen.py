"""Recall of the first test, on texts that no signature knows."""

import pytest

from sigcore import DecisionSettings, Detector, Profile, learn
from tests.reference.data import corpus, outside
from tests.support.rates import assert_not_over, assert_within
from tests.support.texts import flagged


def by_label(name, **overrides):
    """A detector, and the token ids of the watermarked texts and of the natural ones."""
    settings, records = outside(name)
    marked, natural = ([r["token_ids"] for r in records if r["label"] == label] for label in ("watermarked", "natural"))
    return Detector(Profile(**settings, **overrides)), marked, natural


@pytest.mark.parametrize(("calibrated", "floor"), [(True, 0.63), (False, 0.5)])
def test_weakly_marked_news(detector, calibrated, floor):
    if calibrated:
        detector.use(learn(detector, [], corpus("news-human-calibrate")))
    assert flagged(detector, corpus("news-kgw-test")).mean() >= floor
    for name in ("news-human-test", "news-plain"):
        assert_within(0.01, flagged(detector, corpus(name)), name)


def test_weakly_marked_code(detector):
    detector.use(learn(detector, [], corpus("code-human-calibrate")))
    assert flagged(detector, corpus("code-kgw-test")).mean() >= 0.3
    assert_within(0.01, flagged(detector, corpus("code-human-test")))
    assert_not_over(0.01, flagged(detector, corpus("code-plain")))


# Over a quarter of these texts are long enough for windows, which take a share of the budget from the whole text.
@pytest.mark.parametrize(("windows", "floor"), [(False, 0.57), (None, 0.56)])
def test_unigram_from_a_large_model(windows, floor):
    detector, marked, natural = by_label("clsa-unigram", decision=DecisionSettings(windows=windows))
    detector.use(learn(detector, [], natural[:200]))
    assert flagged(detector, marked).mean() >= floor
    assert_not_over(0.01, flagged(detector, natural[200:]))


def test_short_synthid_texts():
    detector, marked, natural = by_label("qwen-synthid")
    assert flagged(detector, [ids[:44] for ids in marked]).mean() >= 0.79
    assert_not_over(0.01, flagged(detector, [ids[:44] for ids in natural]))
