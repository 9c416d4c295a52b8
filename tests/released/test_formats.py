"""A sample of each stored format, opened as a user would: by the command line and by real workers."""

import base64
import json

import pytest

from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.texts import DATA, json_lines

pytestmark = pytest.mark.parametrize("sample", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)


def stored(sample):
    return json_lines((sample / "verdicts.jsonl").read_text())


def documents_of(sample):
    return [{"token_ids": case["token_ids"]} for case in stored(sample)]


def with_the_fields_of(older, source):
    """A later release may add fields to a source."""
    return {name: source[name] for name in older} if older and source else source


def assert_as_stored(sample, verdicts):
    for verdict, case in zip(verdicts, stored(sample), strict=True):
        assert with_the_fields_of(case.get("source"), verdict.get("source")) == case.get("source")
        if "sources" in case:
            for source, older in zip(verdict["sources"], case["sources"], strict=True):
                assert with_the_fields_of(older, source) == older
    assert [(v["stage"], v["watermarked"], v["calibrated"]) for v in verdicts] == [
        (case["stage"], case["watermarked"], True) for case in stored(sample)
    ]
    assert [verdict["score"] for verdict in verdicts] == pytest.approx([case["score"] for case in stored(sample)])


def states(*source):
    return {line["id"]: line["state"] for line in sigstream("bag", "list", *source, "--json").lines}


def test_a_bag_file_gives_the_stored_verdicts(sample, tmp_path):
    config = write_toml(tmp_path / "sigstream.toml", {"profiles.default": TOY_PROFILE})
    documents = write_lines(tmp_path / "documents.jsonl", documents_of(sample))
    outcome = sigstream("detect", "-c", config, "--bag", sample / "toy.bag", documents)
    assert outcome.status == 0, outcome.err
    assert_as_stored(sample, outcome.lines)


def test_a_signatures_topic_gives_the_stored_verdicts_and_a_learner_carries_on_from_it(sample, site):
    dump = json.loads((sample / "topic.json").read_text())
    site.create_topics()
    site.send("signatures", [(key.encode(), value and base64.b64decode(value)) for key, value in dump])
    detector = site.start("detector").ready()
    assert_as_stored(sample, site.judge(documents_of(sample)))
    before = states("-c", site.config)
    assert sorted(before.values()) == ["active", "active", "retired"]

    learner = site.start("learner").ready()
    assert ("lacks the natural texts" in learner.log) == (sample.name in ("format-1", "format-2", "format-3"))
    (restored,) = eventually(lambda: site.events("restored"))  # the dump holds an open request for this
    assert before[restored["signature"]] == "retired"
    eventually(lambda: detector.metric("bag_signatures") == 3)
    assert states("-c", site.config) == dict.fromkeys(before, "active")
    assert_as_stored(sample, site.judge(documents_of(sample)))


def test_a_bag_file_keeps_its_mutes(sample):
    outcome = sigstream("bag", "mutes", "--bag", sample / "toy.bag", "--json")
    assert outcome.status == 0, outcome.err
    expected = [] if sample.name in ("format-1", "format-2") else [("w5", "pasted")]
    assert [(line["output"], line["natural"]) for line in outcome.lines] == expected
