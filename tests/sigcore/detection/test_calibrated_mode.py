"""The false-positive promise, and what signatures add under it."""

import random
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sigcore import BagSettings, DecisionSettings, Detector, Document, Profile, learn
from sigcore.detector import engine_of
from sigcore.evaluation import edits
from tests.support.texts import corpus, flagged, generate, random_texts, sample_texts

NATURAL = ("news-human-test", "news-plain", "code-human-test", "code-plain")


def assert_within(budget, flags):
    assert stats.binomtest(int(flags.sum()), len(flags), budget, "greater").pvalue > 0.02, flags.mean()


def edited(documents, edit):
    chance = random.Random(0)
    return [edit(document.text, chance) for document in documents]


def assert_budget_holds_on_every_kind_and_length(detector, budget):
    for name in NATURAL:
        evidence = engine_of(detector).scorer.usable_evidence(corpus(name))
        cuts = [evidence.take(range(len(evidence)), length) for length in (30, 50)]
        for texts in (evidence, *cuts, *(evidence.recut(length) for length in (400, 1000, 4000, 20_000))):
            assert_within(budget, engine_of(detector).rule.decide(texts).flagged)
    repeated = edited(corpus("news-human-test"), lambda text, _: max(edits.sentences(text), key=len) * 50)
    assert_within(budget, flagged(detector, repeated))


@pytest.mark.parametrize("kind", ["news", "code"])
@pytest.mark.parametrize(("budget", "group"), [(0.01, 1000), (0.01, 100), (0.001, 1000)])
def test_kgw(profile, kind, budget, group):
    seen, unseen = corpus(f"{kind}-kgw-train"), corpus(f"{kind}-kgw-test")
    detector = Detector(
        replace(profile, decision=DecisionSettings(fpr_budget=budget), bag=BagSettings(group_size=group))
    )
    bag = learn(detector, seen, corpus(f"{kind}-human-calibrate"))
    deleted = edited(seen, edits.delete_words)
    detector.use(replace(bag, signatures=()))
    baseline = [flagged(detector, texts).mean() for texts in (deleted, unseen)]
    detector.use(bag)
    assert len(bag.signatures) == 1000 // group
    assert detector.detect(seen[0]).calibrated
    assert_budget_holds_on_every_kind_and_length(detector, budget)
    assert flagged(detector, seen).mean() >= 0.99
    assert flagged(detector, deleted).mean() >= baseline[0] + 0.1
    assert flagged(detector, unseen).mean() >= baseline[1]
    if budget == 0.01:
        assert flagged(detector, edited(seen, edits.scramble)).mean() >= 0.95


@pytest.mark.parametrize(("scheme", "least_seen"), [("unigram", 0.99), ("exp", 0.78)])
def test_other_schemes(profile, scheme, least_seen):
    detector, seen = Detector(replace(profile, scheme=scheme)), corpus(f"news-{scheme}")[:250]
    detector.use(learn(detector, seen, corpus("news-human-calibrate")))
    assert flagged(detector, seen).mean() >= least_seen
    assert_budget_holds_on_every_kind_and_length(detector, 0.01)


def test_the_budget_holds_over_keys_on_a_kind_that_calibration_never_saw(profile):
    rates = []
    for key in range(1, 7):
        detector = Detector(replace(profile, toolkit="sglang", scheme="exp", context_width=1, key=key))
        detector.use(learn(detector, sample_texts("news-watermarked")[:200], sample_texts("news-natural")))
        rates.append(flagged(detector, sample_texts("code-natural") + sample_texts("code-watermarked")).mean())
    assert 0.001 < np.mean(rates) <= 0.01


def test_seen_texts_are_recognised_and_others_are_left_to_the_baseline(detector, news_bag):
    watermarked = sample_texts("news-watermarked")
    detector.use(news_bag)
    assert flagged(detector, watermarked[:1000]).mean() >= 0.99
    others = watermarked[1000:] + sample_texts("news-natural")[400:] + sample_texts("code-natural")
    assert sum(verdict.stage == "signature" for verdict in detector.detect_many(others)) == 0


@pytest.mark.parametrize("natural", [0, 199])
def test_without_enough_natural_texts_the_baseline_decides_and_says_so(detector, natural):
    seen = sample_texts("news-watermarked")[:100]
    before = flagged(detector, seen)
    detector.use(learn(detector, seen, sample_texts("news-natural")[:natural]))
    verdict = detector.detect(seen[0])
    assert (verdict.calibrated, verdict.filtered) == (False, None)
    assert "needs 200 labelled natural texts" in verdict.note
    assert flagged(detector, seen).tolist() == before.tolist()


def test_a_budget_that_the_calibration_is_too_small_for_falls_back(profile, news_bag):
    strict = Detector(replace(profile, decision=DecisionSettings(fpr_budget=0.001)), news_bag)
    assert "needs 999" in strict.detect("text").note


def test_a_signature_that_calibration_has_not_seen_flags_nothing(detector, news_bag):
    more = sample_texts("code-watermarked")[:100]
    detector.use(news_bag.adding(learn(detector, more, []).signatures))
    verdicts = detector.detect_many(more)
    assert {(verdict.stage, verdict.note) for verdict in verdicts} == {
        ("baseline", "1 signatures are not used until the bag is calibrated again")
    }


def test_a_few_wrong_labels_do_not_wreck_it(detector):
    watermarked, natural = corpus("news-kgw-train"), corpus("news-human-calibrate")
    unseen, strong = corpus("news-kgw-test"), generate(detector, 3, 200, seed=0)
    detector.use(learn(detector, watermarked, natural))
    clean = flagged(detector, unseen[5:]).mean()
    detector.use(learn(detector, watermarked + natural[:5], natural + watermarked[:3] + unseen[:2] + strong))
    assert flagged(detector, watermarked).mean() >= 0.99
    assert flagged(detector, unseen[5:]).mean() >= clean - 0.08
    assert not flagged(detector, natural[:5]).any()
    assert_within(0.01, flagged(detector, corpus("news-human-test")))


def toy(**decision):
    settings = {"scheme": "kgw", "toolkit": "tgi", "key": 99991, "vocab_size": 1000}
    return Detector(Profile(**settings, decision=DecisionSettings(**decision)))


def test_natural_text_that_leans_green_raises_the_threshold_by_length():
    detector = toy()
    leaning, long = (
        generate(detector, 2500, 200, seed=1, strength=0.1),
        generate(detector, 100, 2000, seed=2, strength=0.1),
    )
    assert flagged(detector, long).mean() > 0.1
    detector.use(learn(detector, [], leaning[:1000]))
    assert_within(0.01, flagged(detector, leaning[1000:]))
    assert_within(0.01, flagged(detector, long))


def test_a_heavy_tail_raises_the_threshold_too():
    detector = toy()
    mixed = generate(detector, 250, 200, seed=3, strength=0.35) + random_texts(3750, 200, seed=4)
    random.Random(0).shuffle(mixed)
    detector.use(learn(detector, [], mixed[:2000]))
    assert_within(0.01, flagged(detector, mixed[2000:]))


def test_windows_find_the_marked_span_of_a_long_text_within_the_budget():
    detector = toy(windows=True)
    hosts, marked = random_texts(300, 6000, seed=5), generate(detector, 20, 200, seed=6)
    mixed = [host[:4000] + text + host[4000:] for host, text in zip(hosts, marked, strict=False)]
    verdicts = detector.detect_many(mixed)
    assert flagged(toy(), mixed).mean() < 0.3
    assert np.mean([verdict.watermarked for verdict in verdicts]) >= 0.9
    assert np.median([abs(v.span.start - 4000) + abs(v.span.end - 4200) for v in verdicts if v.span]) < 40
    assert_within(0.01, flagged(detector, hosts))


def test_a_span_comes_with_its_characters(profile):
    detector = Detector(replace(profile, decision=DecisionSettings(windows=True)))
    before, marked = " ".join(sample_texts("code-natural")[:12]), " ".join(sample_texts("news-watermarked")[:8])
    span = detector.detect(Document(text=before + marked + before[::-1])).span
    assert abs(span.char_start - len(before)) + abs(span.char_end - len(before + marked)) < len(marked) / 2
