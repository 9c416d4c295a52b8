import random
import textwrap

import numpy as np
import pytest

from sigcore import DecisionSettings, Document, DocumentError
from sigcore.detector import engine_of
from sigcore.hosting import Engine
from sigcore.scoring import long_prompts
from sigcore.scoring.scorer import Scorer
from tests.support.texts import sample_texts

ANSWERS = sample_texts("news-watermarked")
ARTICLES = sample_texts("news-natural")[:300]
LETTER = " ".join(ARTICLES[150].split())


def prompt_with(letter):
    return "\n\n".join([*ARTICLES[:150], letter, *ARTICLES[151:]])


@pytest.fixture
def scorer(detector):
    return engine_of(detector).scorer


@pytest.mark.parametrize("form", ["text", "no blank lines", "one line", "token ids"])
def test_a_prompt_that_is_read_in_pieces_hides_what_it_would_as_a_whole(scorer, form, monkeypatch):
    """Whether a change is undone is decided for each piece, so none is undone here."""
    scorer = scorer.with_settings(DecisionSettings(undo_changes=False), scorer.profile.bag)
    prompt = prompt_with(LETTER).replace("\n\n", {"no blank lines": "\n", "one line": " "}.get(form, "\n\n"))
    cuts = list(long_prompts.cuts(prompt))
    chance = random.Random(0)
    starts = [cut - 100 for cut in cuts[1:]] + [chance.randrange(len(prompt)) for _ in range(10)]
    given = scorer.tokenizer.encode([prompt])[0].tolist() if form == "token ids" else prompt
    documents = [Document(f"{ANSWERS[n]} {prompt[at : at + 400]}", prompt=given) for n, at in enumerate(starts)]
    documents.insert(1, Document(ANSWERS[99]))

    in_pieces = scorer.usable_evidence(documents, logged=True)
    monkeypatch.setattr(long_prompts.LongPrompts, "shortened", lambda *_: None)
    whole = scorer.usable_evidence(documents, logged=True)
    assert (len(cuts) > 5 or form == "one line") and whole.quoted.mean() > 0.2
    for name in ("tokens", "values", "unique", "quoted", "echoes"):
        assert np.array_equal(getattr(in_pieces, name), getattr(whole, name)), name


def test_a_wrapped_letter_deep_in_a_prompt_is_still_known_as_quoted(scorer):
    document = Document(LETTER, prompt=prompt_with(textwrap.fill(LETTER, 60)))
    assert scorer.usable_evidence([document], logged=True).quoted.mean() > 0.95


def test_a_prompt_is_tokenized_once_and_a_longer_one_only_where_it_is_new(profile, monkeypatch):
    scorer = Scorer(profile)
    characters = []
    encode = scorer.tokenizer.encode
    monkeypatch.setattr(scorer.tokenizer, "encode", lambda texts: characters.extend(map(len, texts)) or encode(texts))

    def cost(prompt):
        characters.clear()
        scorer.usable_evidence([Document(ANSWERS[0], prompt=prompt)], logged=True)
        return sum(characters) / len(prompt)

    prompt = "\n\n".join(ARTICLES * 4)
    assert cost(prompt) >= 0.25
    assert cost(prompt) < 0.02
    assert cost(f"{prompt}\n\nAnd one more question.") < 0.2


def test_a_long_prompt_that_the_text_echoes_is_still_taken_off(scorer):
    prompt = prompt_with(LETTER)
    echoing, plain = (
        scorer.usable_evidence([Document(start + ANSWERS[0], prompt=prompt)], True) for start in (prompt, "")
    )
    assert np.array_equal(echoing.tokens, plain.tokens)


def test_a_long_prompt_with_a_wrong_id_is_an_error(profile):
    with pytest.raises(DocumentError, match="outside the vocabulary"):
        Engine(profile).scorer.usable_evidence([Document("An answer.", prompt=[10**6] + [1] * 10_000)], logged=True)
