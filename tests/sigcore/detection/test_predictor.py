"""The predictor, with a tiny model that is built here and that also writes the texts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sigcore import ConfigError, DecisionSettings, Detector, Document, Profile
from sigcore.detection.predicted import _as_sampled, predicted_scores
from sigcore.detector import engine_of
from tests.support.commands import sigstream, write_lines, write_toml
from tests.support.rates import assert_within
from tests.support.texts import flagged

KGW = {"scheme": "kgw", "toolkit": "transformers", "key": 777, "vocab_size": 500, "gamma": 0.5}


@pytest.fixture(scope="module")
def made(tiny_model):
    """Marked and unmarked texts after prompts of five tokens."""
    import torch
    import transformers

    def documents(count, watermark):
        prompts = torch.randint(2, 500, (count, 5))
        texts = tiny_model.model.generate(
            prompts,
            attention_mask=torch.ones_like(prompts),
            do_sample=True,
            max_new_tokens=100,
            watermarking_config=watermark,
        )
        return [Document(token_ids=text[5:], prompt=text[:5]) for text in texts.tolist()]

    torch.manual_seed(1)
    return documents(100, transformers.WatermarkingConfig(0.5, bias=0.8, hashing_key=777)), documents(700, None)


def predicting(tiny_model, **changes):
    return Detector(Profile(**KGW | changes, decision=DecisionSettings(predictor=str(tiny_model.folder))))


def test_it_finds_more_within_the_budget_and_is_asked_about_few_natural_texts(tiny_model, made):
    (marked, natural), alone, helped = made, Detector(Profile(**KGW)), predicting(tiny_model)
    assert (~flagged(helped, marked)).sum() < 0.75 * (~flagged(alone, marked)).sum()
    verdicts = helped.detect_many(natural)
    assert_within(0.01, [verdict.watermarked for verdict in verdicts])
    assert 0.05 < np.mean([verdict.stage == "predictor" for verdict in verdicts]) < 0.18
    assert [verdict.baseline for verdict in verdicts] == [verdict.baseline for verdict in alone.detect_many(natural)]


def scores(detector, documents):
    scorer = engine_of(detector).scorer
    scored = scorer.score(documents)
    return predicted_scores(scorer, scored.evidence, scored.batch, np.arange(len(documents)))


@pytest.mark.parametrize(
    "scheme",
    [{}, {"scheme": "unigram", "toolkit": "markllm"}, {"scheme": "exp", "toolkit": "vllm", "gamma": None}],
    ids=str,
)
def test_a_repetitive_text_longer_than_the_context_is_standard_normal_over_keys(tiny_model, made, scheme):
    text = Document(token_ids=made[1][0].token_ids * 3)
    found = [scores(predicting(tiny_model, **scheme, key=1000 + 7919 * key), [text])[0] for key in range(60)]
    assert stats.kstest(found, "norm").pvalue > 1e-3


def test_the_prompt_is_used_and_the_batch_makes_no_difference(tiny_model, made):
    detector, marked = predicting(tiny_model), made[0]
    together = scores(detector, marked)
    assert together[:10] == pytest.approx([scores(detector, [document])[0] for document in marked[:10]], abs=2e-3)
    assert (
        together.mean()
        > scores(detector, [Document(token_ids=d.token_ids, prompt=d.prompt[-1:]) for d in marked]).mean()
    )


def test_a_missing_model_or_another_vocabulary_stops_start_up(tiny_model, profile, samples, tmp_path):
    documents = write_lines(tmp_path / "d.jsonl", [{"token_ids": [1]}])
    tables = {"profiles.default": KGW, "profiles.default.decision": {"predictor": "./absent"}}
    outcome = sigstream("detect", "-c", write_toml(tmp_path / "c.toml", tables), documents)
    assert (outcome.status, f"predictor: cannot load {tmp_path / 'absent'}" in outcome.err) == (2, True)
    with pytest.raises(ConfigError, match="another vocabulary than the profile: 500 tokens, not 49152"):
        Detector(replace(profile, decision=DecisionSettings(predictor=str(tiny_model.folder))))
    with pytest.raises(ConfigError, match="predictor conflicts with mode"):
        DecisionSettings(predictor="any", mode="paper")


def test_a_vocabulary_of_the_same_size_with_other_tokens_is_refused(tiny_model, tmp_path):
    import tokenizers

    tiny_model.model.save_pretrained(tmp_path / "model")
    for path, order in ((tmp_path / "ours.json", 1), (tmp_path / "model/tokenizer.json", -1)):
        vocabulary = dict(zip(map(str, range(500)), range(500)[::order], strict=True))
        tokenizers.Tokenizer(tokenizers.models.WordLevel(vocabulary, unk_token="0")).save(str(path))
    with pytest.raises(ConfigError, match="only 0% of the tokens have the same id"):
        Detector(
            Profile(
                **KGW,
                tokenizer=str(tmp_path / "ours.json"),
                decision=DecisionSettings(predictor=str(tmp_path / "model")),
            )
        )


def test_each_text_gets_the_chances_of_the_temperature_that_it_was_sampled_at():
    chance = np.random.default_rng(0)
    listed = -np.sort(-chance.dirichlet(np.full(20, 0.2), 1200), axis=1)
    temperatures = np.repeat([0.4, 1.0], 600)[:, None]
    true = listed ** (1 / temperatures) / (listed ** (1 / temperatures)).sum(axis=1, keepdims=True)
    is_taken = np.array([chance.multinomial(1, row) for row in true], np.bool_)
    assert _as_sampled(listed, is_taken, np.array([0, 600, 600, 1200])) == pytest.approx(true, abs=0.01)
