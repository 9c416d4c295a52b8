"""What signatures add in calibrated mode, and how calibration meets awkward natural text."""

import random
from dataclasses import replace

import pytest

from sigcore import BagSettings, DecisionSettings, Detector, Profile, learn
from sigcore.evaluation import edits
from tests.support.rates import assert_within
from tests.support.texts import edited, flagged, generate, human_texts, random_texts, recut, sample_texts


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "human", "group"), [("news", "prose", 100), ("code", "code", 300)])
def test_signatures_recognise_seen_texts_after_edits_and_cost_unseen_ones_nothing(profile, kind, human, group):
    seen, unseen = (sample_texts(f"{kind}-watermarked")[part] for part in (slice(300), slice(1000, None)))
    detector, natural = Detector(replace(profile, bag=BagSettings(group_size=group))), human_texts(human)
    bag = learn(detector, seen, natural.calibration)
    deleted = edited(seen, edits.delete_words)
    detector.use(bag.only(()))
    baseline = [flagged(detector, texts).mean() for texts in (deleted, unseen)]
    detector.use(bag)
    assert len(bag.signatures) == 300 // group
    assert flagged(detector, seen).mean() >= 0.98
    assert flagged(detector, edited(seen, edits.scramble)).mean() >= 0.93
    assert flagged(detector, deleted).mean() >= baseline[0] + 0.1
    assert flagged(detector, unseen).mean() >= baseline[1] >= 0.15
    assert_within(0.01, flagged(detector, natural.test))
    assert_within(0.01, flagged(detector, sample_texts("news-natural") + sample_texts("code-natural")))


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
    detector.use(news_bag.importing(learn(detector, more, [])))
    verdicts = detector.detect_many(more)
    assert {(verdict.stage, verdict.note.partition(";")[0]) for verdict in verdicts} == {
        ("baseline", "1 signatures are not used until the bag is calibrated again")
    }


@pytest.mark.slow
def test_a_few_wrong_labels_do_not_wreck_it(detector):
    watermarked, unseen = sample_texts("news-watermarked")[:300], sample_texts("news-watermarked")[1000:]
    (natural, held_out), strong = human_texts("prose"), generate(detector, 10, 200, seed=0)
    detector.use(learn(detector, watermarked, natural))
    clean = flagged(detector, unseen[5:]).mean()
    detector.use(learn(detector, watermarked + natural[:5], natural + watermarked[:3] + unseen[:2] + strong))
    assert flagged(detector, watermarked).mean() >= 0.99
    assert flagged(detector, unseen[5:]).mean() >= 0.7 * clean
    assert not flagged(detector, natural[:5]).any()
    assert_within(0.01, flagged(detector, held_out))


def toy(**decision):
    settings = {"scheme": "kgw", "toolkit": "tgi", "key": 99991, "vocab_size": 1000}
    return Detector(Profile(**settings, decision=DecisionSettings(**decision)))


@pytest.mark.slow
def test_natural_text_that_leans_green_raises_the_threshold_by_length():
    detector = toy()
    leaning, long = (
        generate(detector, 2500, 200, seed=1, strength=0.1),
        recut(generate(detector, 6000, 200, seed=2, strength=0.1), 2000),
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
