"""The weights of tokens, and what a log adds to them."""

from dataclasses import replace

import numpy as np
import pytest

from sigcore import BagSettings, Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.batch import Batch
from sigcore.calibration.expectations import Recurrence
from sigcore.calibration.weighing import Weighing
from sigcore.detector import engine_of
from sigcore.learning.learner import Learner
from sigcore.learning.offline import numbered
from sigcore.log import word_counts
from tests.support.rates import assert_within
from tests.support.texts import flagged, random_texts, sample_texts

VOCABULARY = 400
CHOICES = 6
HARDLY_SOLVED = BagSettings(batch_size=1, group_size=100_000)


class Language:
    """A token decides which few can follow it. After most tokens one of those is nearly certain."""

    def __init__(self):
        chance = np.random.default_rng(0)
        self.followers = np.array([chance.choice(VOCABULARY, CHOICES, replace=False) for _ in range(VOCABULARY)])
        is_open = chance.random((VOCABULARY, 1)) < 0.2
        self.chances = np.where(is_open, 1 / CHOICES, [0.98, *[0.02 / (CHOICES - 1)] * (CHOICES - 1)])

    def write(self, count, length, seed, marked_for=None):
        chance = np.random.default_rng(seed)
        texts = chance.integers(0, VOCABULARY, (count, length))
        for at in range(4, length):
            candidates = self.followers[texts[:, at - 1]]
            uniforms = chance.random(candidates.shape)
            if marked_for:
                ngrams = np.column_stack([np.repeat(texts[:, at - 4 : at], CHOICES, axis=0), candidates.ravel()])
                values = engine_of(marked_for).scorer.scheme.evidence(Batch.of(ngrams, None)).values[4::5]
                uniforms = -np.expm1(-values.reshape(candidates.shape))
            chosen = (np.log(uniforms) / self.chances[texts[:, at - 1]]).argmax(axis=1)
            texts[:, at] = candidates[np.arange(count), chosen]
        return texts.tolist()


def gumbel(key=42, **settings):
    return Detector(Profile(scheme="exp", toolkit="vllm", key=key, bag=HARDLY_SOLVED, **settings))


def first_scores(detector, texts):
    return engine_of(detector).judge([Document(token_ids=ids) for ids in texts]).decisions.first_score


def weights_of(detector, text, bag=None):
    scorer = engine_of(detector).scorer
    evidence = scorer.usable_evidence([Document(text)])
    weights = Weighing.of(scorer, bag.groups if bag else ()).weights(evidence, Recurrence.of(evidence))
    return dict(zip(map(scorer.tokenizer.decode, evidence.tokens[:, None]), weights, strict=True))


def test_a_log_finds_more_of_the_texts_that_it_lacks():
    language = Language()
    detector = gumbel()
    unseen = language.write(400, 30, seed=1, marked_for=detector)
    without = flagged(detector, unseen).mean()
    detector.use(learn(detector, language.write(500, 100, seed=2), []))
    assert flagged(detector, unseen).mean() > without + 0.05


@pytest.mark.slow
def test_a_log_under_the_same_key_keeps_natural_texts_to_the_budget_although_whole_contexts_recur():
    language = Language()
    natural = language.write(300, 60, seed=1)
    scores, flags = [], []
    for key in range(1, 41):
        detector = gumbel(key)
        detector.use(learn(detector, language.write(300, 60, seed=key + 1, marked_for=detector), []))
        scores.append(first_scores(detector, natural).mean())
        flags += flagged(detector, natural).tolist()
    assert np.mean(scores) < 0.05
    assert_within(0.01, flags)


def test_an_output_that_is_logged_many_times_is_found_as_well_as_before():
    detector = gumbel()
    (output,) = Language().write(1, 200, seed=1, marked_for=detector)
    before = first_scores(detector, [output])
    detector.use(learn(detector, [[*output, ending] for ending in range(100)], []))
    assert first_scores(detector, [output]) == pytest.approx(before, rel=0.15)


def test_punctuation_and_the_rest_of_a_word_count_for_less_and_so_does_what_the_log_foresees(profile):
    detector = gumbel(tokenizer=profile.tokenizer)
    text = "One two three four five six seven eight nine ten in the United States, xylophones"
    alone = weights_of(detector, text)
    assert alone[" States"] == alone[" United"] > alone[","] > alone["ophones"] > 0

    with_log = weights_of(detector, text, learn(detector, sample_texts("news-watermarked"), []))
    assert with_log[" States"] < 0.3 * with_log[" United"]


def test_the_second_word_of_a_text_is_foreseen_by_the_first_alone(profile):
    detector = gumbel(tokenizer=profile.tokenizer)
    bag = learn(detector, sample_texts("news-watermarked"), [])
    assert weights_of(detector, "In the", bag)[" the"] > 0.05


def test_erasing_leaves_the_scores_of_a_bag_that_never_had_the_outputs():
    phrase = list(range(1000, 1012))
    others = [Document(token_ids=ids, id=number) for number, ids in enumerate(random_texts(30, 50, seed=0))]
    private = [Document(token_ids=ids + phrase, id=f"p{n}") for n, ids in enumerate(random_texts(9, 40, seed=1))]
    probe = [random_texts(1, 30, seed=2)[0] + phrase]
    detector = gumbel()

    def scores_with(bag):
        detector.use(bag)
        return first_scores(detector, probe).tolist()

    whole = learn(detector, others + private, [])
    never = scores_with(learn(detector, others, []))
    assert scores_with(whole) != never
    assert scores_with(whole.erasing([document.id for document in private])) == never


def test_a_stored_bag_gives_the_same_scores(tmp_path):
    language = Language()
    texts = language.write(20, 60, seed=1)
    detector = gumbel()
    detector.use(learn(detector, language.write(100, 60, seed=2), []))
    before = first_scores(detector, texts)
    save_bags(tmp_path / "bag", {"default": detector.bag})
    detector.use(None)

    detector.use(load_bags(tmp_path / "bag")["default"])
    assert first_scores(detector, texts).tolist() == before.tolist()


def test_only_the_latest_words_are_counted(monkeypatch):
    monkeypatch.setattr(word_counts, "MOST_WORDS", 1000)
    detector = Detector(replace(gumbel().profile, bag=BagSettings(batch_size=1, group_size=7)))
    outputs = random_texts(40, 100, seed=0)
    scorer = engine_of(detector).scorer
    of_all = Weighing.of(scorer, learn(detector, outputs, []).groups).counts
    of_latest = Weighing.of(scorer, learn(detector, outputs[-10:], []).groups).counts
    assert 900 < of_all.total <= 1000
    assert of_all.tables.words.tolist() == of_latest.tables.words.tolist()


def test_the_counts_are_not_made_again_while_outputs_join_an_open_group():
    detector = gumbel()
    scorer = engine_of(detector).scorer
    learner = Learner(scorer, "", learn(detector, random_texts(20, 50, seed=0), []))
    before = Weighing.of(scorer, learner.bag.groups).counts
    evidence = scorer.usable_evidence([Document(token_ids=ids) for ids in random_texts(5, 50, seed=1)])
    learner.observe(evidence, numbered(evidence, watermarked=True), now=0.0)

    bag = learner.commit(now=0.0)
    assert bag.output_count == 25
    assert Weighing.of(scorer, bag.groups).counts is before


def test_the_latest_words_are_told_by_their_time_and_not_by_their_place_in_the_bag(monkeypatch):
    monkeypatch.setattr(word_counts, "MOST_WORDS", 1000)
    detector = Detector(replace(gumbel().profile, bag=BagSettings(batch_size=1, group_size=10)))
    scorer = engine_of(detector).scorer
    older, newer = learn(detector, random_texts(20, 100, seed=0), []).groups
    older = replace(older, created=newer.created - 1)
    as_if_restored = Weighing.of(scorer, [newer, older]).counts
    assert as_if_restored is Weighing.of(scorer, [newer]).counts


@pytest.mark.parametrize(
    "scheme", [{"scheme": "unigram"}, {"scheme": "kgw", "context_width": 1}, {"scheme": "kgw", "context_width": 2}]
)
def test_with_a_short_context_a_log_changes_no_first_score(scheme):
    language = Language()
    texts = language.write(20, 60, seed=1)
    detector = Detector(Profile(toolkit="markllm", key=42, vocab_size=VOCABULARY, bag=HARDLY_SOLVED, **scheme))
    before = first_scores(detector, texts)
    detector.use(learn(detector, language.write(100, 60, seed=2), []))
    assert first_scores(detector, texts).tolist() == before.tolist()
