"""Gateways' logs on their way to the learner: through output topics, the labelled topic and POST /labelled."""

import gzip
import json

import pytest

from stream.kafka.embedded import free_address
from tests.support import logs, losses
from tests.support.brokers import eventually
from tests.support.http import ask
from tests.support.loads import use_smollm
from tests.support.logs import SHAPES, Call
from tests.support.texts import sample_texts

TEXTS = sample_texts("news-watermarked")
CALLS = {shape: Call(f"of-{shape}", "Go on.", text) for shape, text in zip(SHAPES, TEXTS, strict=False)}
FAILED = logs.litellm(Call("failed", "Go on.", "")) | {"status": "failure"}
THEIRS = logs.litellm(Call("theirs", "Go on.", TEXTS[99], model="theirs"))


@pytest.fixture
def address(site, samples):
    use_smollm(site, samples)
    site.configure("profiles.default.bag", max_wait=0.2)
    site.configure("routing.models", ours="default")
    site.configure("http", listen=(address := free_address()), token="asker", log_token="gateway")
    return address


def sources(address):
    verdicts = ask(address, [{"text": call.answer} for call in CALLS.values()], "asker").json
    return [verdict.get("source", {}).get("id") for verdict in verdicts]


def as_pairs(*values):
    return [(b"k", value if isinstance(value, bytes) else json.dumps(value).encode()) for value in values]


def test_an_output_topic_is_read_as_it_is_and_a_second_copy_does_no_harm(site, address):
    site.configure("kafka", output_topics=[site.topic("gateway")])
    site.create_topics()
    values = [value for shape, call in CALLS.items() for value in SHAPES[shape]([call])]
    site.send("gateway", as_pairs(*values, FAILED, THEIRS, b"not JSON", *values))
    worker = site.start().ready()

    eventually(lambda: worker.metric("skipped_total", reason="repeat") == len(CALLS))
    eventually(lambda: sources(address) == [call.id for call in CALLS.values()])
    assert (worker.metric("bag_outputs"), worker.metric("labelled_without_prompt_total")) == (len(CALLS), 0)
    assert [worker.metric("skipped_total", reason=reason) for reason in ("failed_request", "other_model")] == [1, 1]
    assert [(letter["topic"], letter["value"]) for letter in site.read("dead-letter")] == [
        (site.topic("gateway"), "not JSON")
    ]


def test_posted_logs_are_in_kafka_when_the_answer_comes_and_a_retry_does_no_harm(site, address):
    worker = site.start().ready()
    for attempt in (1, 2):
        for shape, call in CALLS.items():
            body = gzip.compress(b"\n".join(reversed(SHAPES[shape]([call]))))
            reply = ask(address, body, "gateway", "/labelled", headers={"Content-Encoding": "gzip"})
            assert (reply.status, reply.json["accepted"], reply.json["errors"]) == (200, 1, []), shape
        assert len(site.read("labelled")) == attempt * len(CALLS)

    eventually(lambda: worker.metric("skipped_total", reason="repeat") == len(CALLS))
    eventually(lambda: sources(address) == [call.id for call in CALLS.values()])
    assert (worker.metric("bag_outputs"), worker.metric("labelled_without_prompt_total")) == (len(CALLS), 0)

    mixed = [FAILED, THEIRS, {"text": "It has no label."}, {"text": "A person's.", "label": "natural"}]
    taken = ask(address, mixed, "gateway", "/labelled").json
    assert (taken["accepted"], taken["skipped"]) == (1, {"failed_request": 1, "other_model": 1})
    assert ["`label` is missing" in failure["error"] for failure in taken["errors"]] == [True]
    assert ask(address, mixed[2], "gateway", "/labelled").status == 422
    assert ask(address, b"{", "gateway", "/labelled").status == 400
    assert worker.metric("http_logged_total", outcome="error") == 2

    good = json.dumps(mixed[3]).encode()
    for body in (b"[%s, %s]" % (b"[" * 99 + b"]" * 99, good), b"%s\n%s" % (good[:-5], good)):
        taken = ask(address, body, "gateway", "/labelled").json
        assert (taken["accepted"], [failure["id"] for failure in taken["errors"]]) == (1, [0])


def test_each_token_may_do_only_its_own_job(site, address):
    site.start("detector").ready()
    record = {"text": TEXTS[0], "label": "watermarked"}
    assert [ask(address, record, token, "/labelled").status for token in (None, "wrong", "asker")] == [401, 401, 403]
    assert [ask(address, record, "gateway", path).status for path in ("/detect", "/review")] == [403, 403]
    assert site.read("labelled") == []


def test_a_detector_judges_each_answer_and_skips_the_rest(site, address):
    worker = site.start("detector").ready()
    choices = [{"message": {"role": "assistant", "content": text}} for text in TEXTS[:2]]
    site.send("documents", as_pairs(FAILED, {"id": "r", "choices": choices}))
    by_log = site.verdicts([{"id": "r"}, {"id": "r#2"}])
    assert [own["score"] for own in by_log] == [own["score"] for own in site.judge([{"text": t} for t in TEXTS[:2]])]
    assert (site.read("dead-letter"), worker.metric("skipped_total", reason="failed_request")) == ([], 1)


@pytest.mark.parametrize("way", ["POST /labelled", "output topic", "labelled topic"])
def test_an_incomplete_prompt_is_known_whichever_way_it_came(site, address, way):
    site.configure("kafka", output_topics=[site.topic("gateway")])
    site.create_topics()
    calls = [Call(f"r{number}", "Proofread it.", text) for number, text in enumerate(TEXTS[:3])]
    values = [
        losses.whole(calls[0], count=lambda _: 5),
        losses.only_counted(calls[1], count=lambda _: 100),
        losses.attached(calls[2], None),
    ]
    worker = site.start().ready()
    if way == "POST /labelled":
        assert ask(address, values, "gateway", "/labelled").json["accepted"] == 3
    else:
        site.send("gateway" if way == "output topic" else "labelled", as_pairs(*values))

    def found():
        return [own.get("source") for own in ask(address, [{"text": call.answer} for call in calls], "asker").json]

    eventually(lambda: all(found()))
    assert [source.get("caveat") for source in found()] == [None, "partial_prompt", "partial_prompt"]
    counts = [worker.metric("labelled_partial_prompt_total", reason=gap) for gap in ("count", "attachment", "cut")]
    assert counts == [1, 1, 0]
