"""What the shipped texts cannot show: human news, and a real model's output under the other schemes."""

from dataclasses import replace

import pytest

from sigcore import DecisionSettings, Detector, learn
from sigcore.evaluation import edits
from tests.reference.data import corpus
from tests.support.rates import assert_within
from tests.support.texts import edited, flagged, recut, repeat_a_sentence, token_ids

pytestmark = pytest.mark.reference

NATURAL = (("news-human-test",), ("news-plain",), ("code-human-test", "code-plain"))


def texts(*names):
    return [document.text for name in names for document in corpus(name)]


def assert_budget_holds_on_every_kind_and_length(detector):
    for names in NATURAL:
        assert_within(0.01, flagged(detector, texts(*names)), names)
    ids = token_ids(detector.profile, texts(*(name for names in NATURAL for name in names)))
    for length in (30, 50):
        assert_within(0.01, flagged(detector, [text[:length] for text in ids]), f"{length} tokens")
    assert_within(0.01, flagged(detector, recut(ids, 800)), "800 tokens")
    assert_within(0.01, flagged(detector, edited(texts("news-human-test"), repeat_a_sentence)), "repeats")


@pytest.mark.parametrize("kind", ["news", "code"])
def test_kgw(detector, kind):
    seen = corpus(f"{kind}-kgw-train")
    detector.use(learn(detector, seen, corpus(f"{kind}-human-calibrate")))
    assert flagged(detector, seen).mean() >= 0.99
    assert flagged(detector, edited(texts(f"{kind}-kgw-train"), edits.scramble)).mean() >= 0.95
    assert_budget_holds_on_every_kind_and_length(detector)


@pytest.mark.parametrize("kind", ["news", "code"])
def test_kgw_at_a_budget_of_one_in_a_thousand(profile, kind):
    detector, seen = (
        Detector(replace(profile, decision=DecisionSettings(fpr_budget=0.001))),
        corpus(f"{kind}-kgw-train"),
    )
    detector.use(learn(detector, seen, corpus(f"{kind}-human-calibrate")))
    assert detector.detect(seen[0]).calibrated
    assert flagged(detector, seen).mean() >= 0.99
    ids = token_ids(profile, texts(*(name for names in NATURAL for name in names)))
    assert_within(0.001, flagged(detector, recut(ids, 80)))


@pytest.mark.parametrize(("scheme", "least_seen"), [("unigram", 0.99), ("exp", 0.78)])
def test_other_schemes(profile, scheme, least_seen):
    detector, seen = Detector(replace(profile, scheme=scheme)), corpus(f"news-{scheme}")[:250]
    detector.use(learn(detector, seen, corpus("news-human-calibrate")))
    assert flagged(detector, seen).mean() >= least_seen
    assert_budget_holds_on_every_kind_and_length(detector)


def test_sweet(profile):
    detector, seen = Detector(replace(profile, scheme="sweet")), corpus("code-sweet")
    detector.use(learn(detector, seen, corpus("code-human-entropies")))
    assert detector.detect(seen[0]).calibrated
    assert flagged(detector, seen).mean() >= 0.99
