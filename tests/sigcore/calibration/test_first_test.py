"""The centred first test over keys, and on kinds of text that the calibration does and does not know."""

import numpy as np
import pytest
from scipy import stats

from sigcore import Detector, Document, Profile, learn
from sigcore.detector import engine_of
from tests.support.texts import generate, human_texts, random_texts, recut, sample_texts, token_ids

VOCAB_SIZE = 503
SCHEMES = {
    "unigram": {"scheme": "unigram", "toolkit": "markllm", "vocab_size": VOCAB_SIZE},
    # Under MarkLLM's seeding, all keys would share the same few green lists of so small a vocabulary.
    "kgw": {"scheme": "kgw", "toolkit": "transformers", "gamma": 0.5, "vocab_size": VOCAB_SIZE},
    "exp": {"scheme": "exp", "toolkit": "sglang", "context_width": 2},
}
UNFAMILIAR = "unlike those of the calibration"


@pytest.fixture(scope="module")
def prose(profile):
    return [ids % VOCAB_SIZE for ids in token_ids(profile, human_texts("prose").calibration)]


def calibrated(scheme, natural, keys):
    for key in np.random.default_rng(0).integers(1, 2**31, keys).tolist():
        detector = Detector(Profile(key=key, **SCHEMES[scheme]))
        detector.use(learn(detector, [], natural))
        yield detector


def byte_script(count, seed, alphabet=60):
    """Like a script that the tokenizer spells out: one of two lead bytes, and a letter."""
    chance, frequencies = np.random.default_rng(seed), 1 / np.arange(3, alphabet + 3)
    letters = chance.choice(alphabet, (count, 100), p=frequencies / frequencies.sum())
    return np.stack([100 + letters % 2, 200 + letters], axis=2).reshape(count, -1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_score_of_a_text_is_standard_normal_over_keys(prose, scheme):
    texts = prose[200:240] + byte_script(1, seed=0)
    scores = np.array([[v.score for v in d.detect_many(texts)] for d in calibrated(scheme, prose[:200], 30)])
    assert abs(scores[:, :-1].mean()) < 0.15
    assert scores[:, :-1].std() == pytest.approx(1, abs=0.08)
    assert min(stats.kstest(own, "norm").pvalue for own in scores.T) > 0.01 / len(texts)


@pytest.mark.parametrize("scheme", ["unigram", "kgw"])
def test_an_unfamiliar_kind_gets_a_higher_threshold_and_a_note_until_it_is_labelled(prose, scheme):
    (detector,), strange = calibrated(scheme, prose[:400], 1), byte_script(100, seed=1, alphabet=300)
    usual, before = detector.detect_many(prose[400:500]), detector.detect_many(strange)
    detector.use(learn(detector, [], prose[:400] + byte_script(200, seed=2, alphabet=300)))
    after = detector.detect_many(strange)
    noted, thresholds = (
        [np.mean(list(map(figure, verdicts))) for verdicts in (usual, before, after)]
        for figure in (lambda v: UNFAMILIAR in (v.note or ""), lambda v: v.threshold)
    )
    assert noted[1] == 1
    assert max(noted[0], noted[2]) <= 0.1
    assert thresholds[1] > thresholds[0] + 0.3
    assert thresholds[1] > thresholds[2]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["unigram", "kgw"])
def test_few_keys_flag_a_byte_script_at_three_times_the_budget_as_many_would_at_a_fixed_threshold(prose, scheme):
    texts, over, over_if_fixed = byte_script(400, seed=3), 0, 0
    for detector in calibrated(scheme, prose[:200], 50):
        verdicts = detector.detect_many(texts)
        over += np.mean([v.watermarked for v in verdicts]) > 0.03
        over_if_fixed += np.mean([v.score >= stats.norm.isf(0.01) for v in verdicts]) > 0.03
    assert over <= 1 < over_if_fixed


@pytest.mark.slow
def test_a_long_record_counts_once(prose):
    (detector,) = calibrated("kgw", recut(prose * 3, 1500)[:250], 1)
    assert detector.bag.calibration.texts == 250
    assert max(found.texts for found in detector.bag.calibration.measurement.lengths) == 250


def test_watermarked_texts_never_change_the_expectations(prose):
    (detector,) = calibrated("kgw", prose[:200], 1)
    marked = generate(detector, 40, 100, seed=0, vocab_size=VOCAB_SIZE)
    bag = learn(detector, marked, prose[:200])
    assert bag.signatures
    assert bag.calibration.table.name == detector.bag.calibration.table.name
    assert learn(detector, [], prose[:200] + marked).calibration.table.name != bag.calibration.table.name


def test_synthids_weighted_evidence_keeps_the_mean_and_variance_of_the_null():
    keys = np.random.default_rng(0).choice(1000, 30, replace=False).tolist()  # evenly spaced ones correlate the layers
    profile = Profile(scheme="synthid", toolkit="transformers", key=keys, vocab_size=1000)
    scorer = engine_of(Detector(profile)).scorer
    evidence = scorer.usable_evidence([Document(token_ids=ids) for ids in random_texts(200, 200, seed=0)])
    weighted, plain = evidence.weighted[evidence.unique], evidence.values[evidence.unique]
    assert weighted.mean() == pytest.approx(scorer.scheme.null.mean, abs=0.002)
    assert weighted.var() == pytest.approx(scorer.scheme.null.variance, rel=0.03)
    assert np.corrcoef(weighted, plain)[0, 1] < 0.95


def test_a_bag_changes_the_score_and_leaves_the_baseline(detector):
    texts = sample_texts("news-watermarked")[1000:1100]
    before = detector.detect_many(texts)
    detector.use(learn(detector, [], sample_texts("news-natural")[:400]))
    after = detector.detect_many(texts)
    assert [v.baseline for v in after] == [v.baseline for v in before]
    assert np.mean([new.score != old.score for new, old in zip(after, before, strict=True)]) > 0.9


def test_in_a_wide_context_an_unknown_kind_gets_a_margin_only_if_the_seeding_makes_texts_lean(profile):
    def thresholds(**settings):
        detector = Detector(Profile(key=42, tokenizer=profile.tokenizer, vocab_size=profile.vocab_size, **settings))
        code = sample_texts("code-natural")[:100]
        alone = detector.detect_many(code)
        detector.use(learn(detector, [], sample_texts("news-natural")))
        return [np.median([own.threshold for own in verdicts]) for verdicts in (alone, detector.detect_many(code))]

    alone, calibrated = thresholds(scheme="exp", toolkit="vllm")
    assert 0.0085 < stats.norm.sf(alone) < 0.01
    assert calibrated < alone + 0.25
    alone, calibrated = thresholds(scheme="kgw", toolkit="lm-watermarking", seeding="minhash", device="cuda")
    assert calibrated > alone + 0.45


def test_in_a_wide_context_a_labelled_template_gets_the_margin_that_its_whole_overlap_needs(prose):
    (header,) = random_texts(1, 150, seed=0)
    letters = [header + ids[:100].tolist() for ids in prose[300:350]]
    (detector,) = calibrated("exp", prose[:300] + letters[:30], 1)
    overlap = 0.5  # and more, as the header is over half of each letter
    one_key_in_10_000 = 3.75 * overlap**0.5 + stats.norm.isf(0.1) * (1 - overlap) ** 0.5
    assert np.median([verdict.threshold for verdict in detector.detect_many(letters[30:])]) > one_key_in_10_000
