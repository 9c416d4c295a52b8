"""The false-positive rate under decoy keys. A budget of 10% lets a few texts and keys tell."""

import random
import weakref
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy import stats

from sigcore import DecisionSettings, Detector, Profile
from sigcore.calibration.centring import NO_CONTEXT
from sigcore.calibration.other_keys import OtherKeys, short_draws
from sigcore.detection.decoy_tally import MARGIN
from sigcore.detection.text_sample import LONGEST, Reservoir
from sigcore.hosting import Decoys, DecoyTally, Engine, expected_false_flags
from sigcore.stats.nulls import Binomial, Gamma
from tests.support.decoys import (
    agrees,
    calibrated_bag,
    documents_of,
    evidence_of,
    finish,
    flags_by_key,
    replayed,
    with_key,
)
from tests.support.texts import generate, random_texts

VOCABULARY = 300
WIDENING = 1.6  # of a 95% interval, to about three standard errors
VARIANTS = {
    "kgw": {"scheme": "kgw", "toolkit": "textseal", "context_width": 1},
    "selfhash": {"scheme": "kgw", "toolkit": "lm-watermarking", "seeding": "ff-anchored_minhash_prf-2-True"},
    "sweet": {"scheme": "sweet", "toolkit": "markllm"},
    # A list of fixed size makes a text's colours dependent, if the text has much of the vocabulary.
    "unigram": {"scheme": "unigram", "toolkit": "markllm", "vocab_size": 20_000},
    "exp": {"scheme": "exp", "toolkit": "vllm"},
    "synthid": {"scheme": "synthid", "toolkit": "transformers", "key": [1, 2, 3, 4, 5]},
}


def profile_of(variant, **decision):
    settings = {"key": 1, "vocab_size": VOCABULARY, **VARIANTS[variant]}
    return with_key(Profile(**settings, decision=DecisionSettings(**{"fpr_budget": 0.1, **decision})), 0)


def varied(count, seed=0, length=60):
    return random_texts(count, length, seed, VOCABULARY)


def skewed(count, seed):
    """Texts that share their common tokens, and so lean with the key."""
    chances = 1 / np.arange(1, VOCABULARY + 1)
    return np.random.default_rng(seed).choice(VOCABULARY, (count, 60), p=chances / chances.sum()).tolist()


def rate_of(engine, texts, seed=0):
    return replayed(engine, documents_of(texts), seed).tally.rate


@pytest.mark.parametrize("variant", VARIANTS)
def test_half_marked_traffic_has_the_rate_of_real_keys(variant):
    profile = profile_of(variant)
    detector = Detector(profile)
    marked = generate(detector, 50, 60, seed=1, vocab_size=VOCABULARY)
    assert np.mean([verdict.watermarked for verdict in detector.detect_many(documents_of(marked))]) > 0.7
    texts = varied(50) + marked
    rate = rate_of(Engine(profile), texts)
    assert agrees(rate, flags_by_key(profile, 30, texts).mean(axis=1), WIDENING)
    assert rate.upper / MARGIN < 1.5 * MARGIN * rate.lower


@pytest.mark.parametrize("variant", ["kgw", "unigram"])
def test_calibrated_decoys_have_the_rate_of_keys_with_their_own_calibrations(variant):
    profile = profile_of(variant)
    engine = Engine(profile)
    natural = skewed(200, seed=1)
    texts = skewed(100, seed=2)
    engine.use(calibrated_bag(engine, natural))
    assert engine.rule.calibrated
    assert agrees(rate_of(engine, texts), flags_by_key(profile, 16, texts, natural).mean(axis=1), WIDENING)


def test_paper_mode_has_its_own_first_test():
    profile = profile_of("unigram", mode="paper")
    texts = [text[:20] * 10 for text in varied(100)]  # it counts every repeat
    rate = rate_of(Engine(profile), texts)
    assert agrees(rate, flags_by_key(profile, 40, texts).mean(axis=1), WIDENING)
    assert rate.lower > 0.05


@pytest.mark.parametrize("variant", ["kgw", "unigram"])
def test_centring_for_another_key_is_what_that_key_would_have_learned(variant):
    natural = skewed(200, seed=1)
    own, other = (Engine(with_key(profile_of(variant), seed)) for seed in (1, 2))
    for engine in (own, other):
        engine.use(calibrated_bag(engine, natural))
    context = own.scorer.scheme.keying.context
    seen = evidence_of(other, natural)
    before = np.roll(seen.tokens, 1) if context else np.full_like(seen.tokens, NO_CONTEXT)
    drawn = seen.draws != 0
    values = dict(zip(short_draws(before, seen.tokens)[drawn], seen.values[drawn], strict=True))
    other_keys = OtherKeys(own.rule.calibration, context)
    excess = np.array([values[draw] for draw in other_keys.draws]) - own.scorer.scheme.null.mean
    calibration = other_keys.calibration(excess, np.random.default_rng(0))

    texts = evidence_of(other, skewed(30, seed=2))
    expected = other.rule.decide(texts).first_score
    assert own.rule.first_ruling(texts, calibration).score == pytest.approx(expected, abs=1e-4)
    assert own.rule.first_ruling(texts, own.rule.calibration).score != pytest.approx(expected, abs=0.01)


def test_the_tally_depends_on_the_seed_and_not_on_the_key():
    documents = documents_of(skewed(60, seed=0))
    one, other = (Engine(with_key(profile_of("kgw"), seed)) for seed in (1, 2))
    tally = replayed(one, documents, seed=5).tally
    assert tally == replayed(other, documents, seed=5).tally
    assert tally != replayed(one, documents, seed=6).tally


def test_only_sufficient_texts_count():
    engine = Engine(profile_of("kgw"))
    decoys = replayed(engine, documents_of(varied(49) + varied(600, length=5)), seed=0)
    assert decoys.tally.rate is None
    decoys.offer(engine.judge(documents_of(varied(1, seed=1))).decisions)
    assert finish(decoys, engine).tally.rate.texts == 50


def test_old_traffic_and_an_old_calibration_age_out():
    engine = Engine(profile_of("unigram"))
    decoys = replayed(engine, documents_of(varied(1) * 200), seed=0)
    assert decoys.tally.rate.highest > 0.5  # a key flags all copies or none

    decoys.offer(engine.judge(documents_of(skewed(600, seed=2))).decisions)
    uncalibrated = finish(decoys, engine).tally.rate
    assert uncalibrated.texts == 512
    assert 2 * uncalibrated.estimate < uncalibrated.highest < 0.5

    engine.use(bag := calibrated_bag(engine, skewed(400, seed=1)))
    calibrated = finish(decoys, engine).tally.rate
    assert calibrated.highest / calibrated.estimate < 0.75 * uncalibrated.highest / uncalibrated.estimate

    engine.use(replace(bag, version=bag.version + 1))
    assert not decoys.work(engine)


def simulated(overlap, seed, texts=256):
    chance = np.random.default_rng(seed)
    scores = overlap**0.5 * chance.normal(size=(256, 1)) + (1 - overlap) ** 0.5 * chance.normal(size=(256, texts))
    thresholds = np.full(scores.shape, stats.norm.isf(0.005))
    return DecoyTally.of(scores >= thresholds, scores, thresholds)


@pytest.mark.parametrize("overlap", [0, 0.2, 0.7, 1])
def test_the_interval_holds_however_alike_the_texts_are(overlap):
    rates = [simulated(overlap, seed, texts=64).rate for seed in range(200)]
    assert np.mean([rate.lower <= 0.005 <= rate.upper for rate in rates]) >= 0.92


def test_the_spread_shows_differences_between_keys_and_not_noise():
    alike = DecoyTally.pooled(simulated(0, seed) for seed in range(40)).rate
    assert 0.004 < alike.lowest <= alike.highest < 0.006  # single decoys flag from 0 to over 1%
    leaning = DecoyTally.pooled(simulated(0.2, seed) for seed in range(40)).rate
    true_spread = stats.norm.sf((stats.norm.isf(0.005) - 0.2**0.5 * stats.norm.ppf([0.05, 0.95])) / 0.8**0.5)
    assert [leaning.lowest, leaning.highest] == pytest.approx(true_spread, rel=0.3)
    assert simulated(0.2, 0, texts=64).rate.highest is None


def test_tallies_travel_and_pool():
    tallies = [simulated(0.1, seed) for seed in range(4)]
    messages = [msgspec.json.encode(tally) for tally in [*tallies, DecoyTally()]]
    assert max(map(len, messages)) < 1000
    pooled = DecoyTally.pooled(msgspec.json.decode(message, type=DecoyTally) for message in messages).rate
    singles = [tally.rate for tally in tallies]
    assert pooled.texts == 4 * 256
    assert pooled.estimate == pytest.approx(np.mean([rate.estimate for rate in singles]))
    width, *widths = (rate.upper / MARGIN - rate.lower * MARGIN for rate in (pooled, *singles))
    assert width < 0.6 * np.mean(widths)
    assert DecoyTally.pooled([]) == DecoyTally()
    assert DecoyTally().rate is None


def test_every_text_is_as_likely_to_be_sampled_whatever_its_batch():
    evidence = evidence_of(Engine(profile_of("unigram")), [[number] for number in range(100)])
    reservoir = Reservoir(10, random.Random(0))
    sampled = []
    for _ in range(1000):
        for batch in np.split(np.arange(100), [1, 2, 40, 40, 41, 99]):
            reservoir.add(evidence, batch)
        sampled += [text.tokens[0] for text in reservoir.drain()]
    assert len(sampled) == 10_000
    assert stats.chisquare(np.bincount(sampled, minlength=100)).pvalue > 0.001


def test_a_batch_is_not_kept_and_long_texts_make_a_smaller_sample():
    engine = Engine(profile_of("unigram"))
    decoys = Decoys(0)
    decisions = engine.judge(documents_of(varied(70, length=LONGEST + 500))).decisions
    tokens = weakref.ref(decisions.evidence.tokens)
    decoys.offer(decisions)
    del decisions
    assert tokens() is None
    while decoys.work(engine) and not decoys.tally.rate:
        pass
    assert decoys.tally.texts == 64


@pytest.mark.parametrize("null", [Binomial(0.25), Binomial(0.49, 30), Gamma(), Gamma(0.3), Gamma(0.5, 16)], ids=str)
def test_samples_have_the_moments_of_their_null(null):
    values = null.sample(400_000, np.random.default_rng(0))
    assert values.mean() == pytest.approx(null.mean, abs=4 * (null.variance / len(values)) ** 0.5)
    assert values.var() == pytest.approx(null.variance, rel=0.02)
    assert stats.skew(values) == pytest.approx(null.skewness, abs=0.05)


def test_expected_false_flags():
    assert expected_false_flags(0.01, 2000, 1010) == pytest.approx(10)  # 990 passed, of 1,000 natural ones
    assert expected_false_flags(0.01, 1000, 3) == 3
    assert expected_false_flags(0.01, 50, 50) == 0
    assert expected_false_flags(1.0, 50, 20) == 20
