"""A person's text is safe although the log has lost it."""

import pytest

from sigcore.hosting import diagnosis
from tests.support import losses
from tests.support.commands import sigstream, write_lines
from tests.support.proofreading import rates_after_loss
from tests.support.texts import DATA, human_texts, sample_texts

pytestmark = pytest.mark.slow

GATEWAYS = DATA / "inputs" / "gateways"


@pytest.fixture
def run(samples, monkeypatch):
    monkeypatch.setattr(diagnosis, "search", lambda *_: [])  # most of the time that `doctor` takes
    return lambda command, *arguments: sigstream(command, "-c", samples / "sigstream.toml", *arguments)


@pytest.fixture
def learn(run, tmp_path):
    natural = [{"text": text, "label": "natural"} for text in sample_texts("news-natural")[:250]]
    others = [{"text": text, "prompt": "Go on."} for text in sample_texts("news-watermarked")[100:120]]
    beside = write_lines(tmp_path / "beside.jsonl", natural + others)

    def learned(log):
        outcome = run("learn", "--label", "watermarked", "--out", tmp_path / "bag", beside, GATEWAYS / log)
        assert outcome.status == 0, outcome.out
        return outcome.err

    return learned


@pytest.fixture
def verdict(run, tmp_path):
    return lambda name: run("detect", "--bag", tmp_path / "bag", GATEWAYS / name).lines[0]


WHOLE = [
    "control.jsonl",
    "litellm-spend.jsonl",
    "openinference.json",
    "vercel-ai.json",
    "open-webui.json",
    "bedrock.jsonl",
    "langsmith.json",
]


@pytest.mark.parametrize("log", WHOLE)
def test_a_whole_prompt_keeps_the_letter_from_having_a_source(learn, verdict, log):
    assert "incomplete" not in learn(log)
    answer, letter = verdict("answer.txt"), verdict("letter.txt")
    assert (answer["source"]["id"], "caveat" in answer["source"]) == ("call-1", False)
    assert (letter["watermarked"], "source" in letter) == (False, False)


@pytest.mark.parametrize(
    ("log", "original", "cause"),
    [
        ("langfuse-truncated.jsonl", "letter.txt", "For 2, the log has no prompt"),
        ("otel-dropped-turns.json", "letter.txt", "For 2, the gateway cut"),
        ("langfuse-input-overflow.jsonl", "words.txt", "For 1, the log has no prompt"),
        ("otlp-cut-input.json", "words.txt", "For 1, the gateway cut"),
    ],
)
def test_a_lost_text_is_not_flagged_and_the_loss_is_told(run, learn, verdict, log, original, cause):
    for said in (learn(log), run("doctor", "--offline", GATEWAYS / log).out):
        assert ("outputs are incomplete" in said, cause in said) == (True, True)
    found = verdict(original)
    assert (found["watermarked"], found["source"]["caveat"]) == (False, "partial_prompt")


def test_fetching_an_earlier_response_adds_nothing(learn, verdict):
    assert "skipped 1 as a span, an event or a call of another kind" in learn("litellm-create-then-fetch.jsonl")
    assert "source" not in verdict("words.txt")


def test_the_answer_inside_langsmiths_envelope_is_judged(run):
    inside, alone = (run("detect", GATEWAYS / name).lines[0] for name in ("langsmith.json", "answer.txt"))
    assert inside == alone | {"id": "call-1"}


def test_vllms_text_log_is_not_learned(run, tmp_path):
    outcome = run("learn", "--label", "watermarked", "--out", tmp_path / "bag", GATEWAYS / "vllm-server.log")
    assert (outcome.status, (tmp_path / "bag").exists()) == (1, False)
    assert "it is vLLM's text log, and not one output" in outcome.lines[0]["error"]


def test_the_count_alone_is_told_too(run, learn, tmp_path):
    records = [
        {"text": text, "prompt": "Go on.", "prompt_tokens": tokens}
        for text, tokens in zip(sample_texts("news-watermarked"), (30, 30, 300), strict=False)
    ]
    log = write_lines(tmp_path / "counted.jsonl", records)
    for said in (learn(log), run("doctor", "--offline", log).out):
        assert "For 1, the server counted more tokens" in said


@pytest.fixture(scope="module")
def originals():
    return human_texts("prose").test[:100]


@pytest.fixture(scope="module")
def unprotected(shared_detector, originals):
    return rates_after_loss(shared_detector, losses.unnoticed, originals)


def test_a_loss_that_nothing_shows_gets_the_originals_flagged(unprotected):
    assert unprotected.originals_flagged > 0.5


@pytest.mark.parametrize("loss", losses.LOSSES)
def test_originals_are_safe_however_they_were_lost(detector, originals, unprotected, loss):
    found = rates_after_loss(detector, loss, originals)
    assert found.originals_flagged <= 0.03
    assert found.outputs_flagged >= max(0.95, unprotected.outputs_flagged - 0.01)
