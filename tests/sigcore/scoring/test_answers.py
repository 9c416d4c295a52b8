import json
import shutil
from dataclasses import replace

import pytest

from sigcore import Detector, Document, Profile
from sigcore.detector import engine_of
from tests.support.commands import TOY_PROFILE
from tests.support.texts import random_texts, sample_texts

PROMPT, ANSWER = sample_texts("news-watermarked")[3], " " + sample_texts("news-natural")[0].strip()


def test_an_echoed_prompt_is_context_in_any_form(detector):
    prompt, answer = (engine_of(detector).tokenizer.encode([text])[0].tolist() for text in (PROMPT, ANSWER))
    echoes = [
        Document(PROMPT + ANSWER, prompt=PROMPT),
        Document(f"<|endoftext|>{PROMPT}{ANSWER}", prompt=PROMPT),
        Document(PROMPT + ANSWER, prompt=prompt),
        Document(token_ids=prompt + answer, prompt=prompt),
        Document(token_ids=[0, 0, *prompt, *answer], prompt=PROMPT),
    ]
    control = detector.detect(Document(ANSWER, prompt=PROMPT))
    assert detector.detect_many(echoes) == [control] * 5
    assert detector.detect(Document((PROMPT + ANSWER).replace(" ", "\xa0"), prompt=PROMPT)).score == control.score
    assert detector.detect(PROMPT + ANSWER).score > control.score + 1


def test_a_short_prompt_that_only_starts_the_first_word_is_no_echo(detector):
    assert detector.detect(Document("History repeats", prompt="Hi")).baseline.scored == 2


def test_entropies_may_cover_the_echo_or_not():
    detector, (prompt, answer) = Detector(Profile(**TOY_PROFILE | {"scheme": "sweet"})), random_texts(2, 40, seed=0)
    entropies = [0.0, 2.0] * 20
    documents = [
        Document(token_ids=prompt + answer, prompt=prompt, entropies=e) for e in (entropies, [9.0] * 40 + entropies)
    ]
    assert [verdict.baseline.scored for verdict in detector.detect_many(documents)] == [20, 20]


@pytest.mark.parametrize("padding", ["<|endoftext|>" * 40, "<|im_end|><|endoftext|>" * 20], ids=["one", "two"])
def test_padding_does_not_count_towards_the_length(detector, padding):
    words = "Today window little rain paper boat summer night market"
    for text in (words + padding, padding + words):
        verdict = detector.detect(text)
        assert (verdict.verdict, verdict.baseline.scored > 40) == ("insufficient_evidence", True)
    assert detector.detect(PROMPT + padding).score == detector.detect(PROMPT).score


def test_padding_is_known_by_its_run_where_there_is_no_tokenizer():
    assert Detector(Profile(**TOY_PROFILE)).detect([*range(100, 112), *[7] * 60]).verdict == "insufficient_evidence"


def test_empty_token_ids_beside_a_text_were_not_given(detector):
    assert detector.detect(Document(PROMPT, token_ids=[])) == detector.detect(PROMPT)


@pytest.mark.parametrize("width", [1, 3])
def test_a_decoder_starts_from_its_own_token_and_not_from_the_prompt(width):
    settings, (prompt, answer) = TOY_PROFILE | {"context_width": width}, random_texts(2, 50, seed=1)
    expected = Detector(Profile(**settings)).detect([5, *answer]).baseline
    documents = [Document(token_ids=ids, prompt=given) for ids in (answer, [5, *answer]) for given in (None, prompt)]
    verdicts = Detector(Profile(**settings, decoder_start_token_id=5)).detect_many(documents)
    assert [verdict.baseline for verdict in verdicts] == [expected] * 4


def test_the_start_token_is_read_from_the_models_configuration(profile, samples, tmp_path):
    shutil.copy(samples / "tokenizer.json", tmp_path)
    (tmp_path / "config.json").write_text(json.dumps({"is_encoder_decoder": True, "decoder_start_token_id": 0}))
    found = Detector(replace(profile, tokenizer=str(tmp_path))).detect_many([ANSWER, f"<|endoftext|>{ANSWER}"])
    assert [verdict.baseline for verdict in found] == [Detector(profile).detect(f"<|endoftext|>{ANSWER}").baseline] * 2
