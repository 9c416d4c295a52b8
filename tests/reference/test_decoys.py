"""The decoys' rate on real texts, some of which a real model marked, against that of real keys."""

from dataclasses import replace

import numpy as np
import pytest

from sigcore import Document, Profile
from sigcore.hosting import Engine
from sigcore.scoring.scorer import Scorer
from tests.reference.data import corpus, outside, records, reference
from tests.support.decoys import agrees, calibrated_bag, documents_of, flags_by_key, replayed

TEXTS = 200
WIDENING = 1.6  # of a 95% interval, to about three standard errors


def token_ids(profile, documents):
    evidence = Scorer(profile).usable_evidence(documents)
    return np.split(evidence.tokens, evidence.offsets[1:-1])


def check(profile, other_keys, natural, marked, calibration=None):
    engine = Engine(profile)
    if calibration:
        engine.use(calibrated_bag(engine, calibration))
    pool = natural[:TEXTS] + marked[: TEXTS // 2]
    assert engine.judge(documents_of(pool[TEXTS:])).decisions.first_score.mean() > 1
    flags = flags_by_key(other_keys, 40 if calibration else 120, pool, calibration)
    for count in (0, TEXTS // 10, TEXTS // 2):
        traffic = slice(count, count + TEXTS)
        rate = replayed(engine, documents_of(pool[traffic]), seed=count).tally.rate
        assert agrees(rate, np.nanmean(flags[:, traffic], axis=1), WIDENING), (count, rate)
        assert rate.upper < 3 * rate.lower


def test_news_under_unigram_with_a_calibration(profile):
    profile = replace(profile, scheme="unigram")
    natural, marked, calibration = (
        token_ids(profile, corpus(name)[:TEXTS]) for name in ("news-human-test", "news-unigram", "news-human-calibrate")
    )
    check(profile, profile, natural, marked, calibration)


@pytest.mark.parametrize("calibrated", [False, True])
def test_code_under_kgw(profile, calibrated):
    natural, marked, calibration = (
        token_ids(profile, corpus(name)[:TEXTS])
        for name in ("code-human-test", "code-kgw-test", "code-human-calibrate")
    )
    quicker = Profile(scheme="kgw", toolkit="textseal", key=1, context_width=1)  # it shuffles no vocabulary
    check(profile, quicker, natural, marked, calibration if calibrated else None)


def test_chat_under_synthid():
    settings, _ = outside("qwen-synthid")
    profile = Profile(**settings | {"tokenizer": str(reference("outside/qwen-tokenizer.json"))})
    natural, marked = (
        token_ids(profile, [Document(record["text"]) for record in records(f"outside/{name}")[:TEXTS]])
        for name in ("answers-independent", "chat-synthid-log")
    )
    check(profile, profile, natural, marked)
