"""The documented order of an upgrade, with real workers of an earlier release: detectors first, then the learner."""

import subprocess

import pytest
from kafka import TopicPartition

from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.http import unstamped
from tests.support.loads import labelled, share_flagged, toy_lesson, weak_documents
from tests.support.releases import FORMAT_1_RELEASE, FORMAT_2_RELEASE, FORMAT_3_RELEASE, released_command
from tests.support.texts import json_lines


@pytest.mark.kafka
def test_detectors_first_and_then_the_learner(site, tmp_path):
    released = released_command(FORMAT_1_RELEASE, tmp_path)
    site.configure("profiles.default.bag", group_size=30, max_wait=3600)
    lesson, documents = toy_lesson(60), weak_documents(60)
    old_learner, old_detector = site.start("learner", released), site.start("detector", released)
    old_learner.ready()
    site.send("labelled", lesson[:290])
    eventually(lambda: old_detector.metric("bag_signatures") == 1 and old_learner.metric("learner_texts") == 290)
    before = site.judge(documents[:30])
    assert share_flagged(before) == 1

    detector = site.start("detector").ready()
    old_detector.stop()
    after = site.judge(documents[:30])
    assert [unstamped(verdict) | {"id": ""} for verdict in after] == [verdict | {"id": ""} for verdict in before]
    for action in ("retire", "restore"):
        assert sigstream("bag", action, site.events("learned")[0]["signature"], "-c", site.config).status == 0

    old_learner.stop()
    site.start("learner")
    site.send("labelled", lesson[290:])
    eventually(lambda: detector.metric("bag_signatures") == 2)
    verdicts = site.judge(documents)
    assert share_flagged(verdicts) == 1
    assert [v.get("source", {}).get("id") for v in verdicts] == [None] * 30 + [d["id"] for d in documents[30:]]

    straggler = site.start("detector", released).ready()
    assert "upgrade sigstream" in eventually(lambda: site.events("refused"))[0]["reason"]
    assert straggler.metric("bag_refused") == 1


def source_ids(verdicts):
    return [verdict.get("source", {}).get("id") for verdict in verdicts]


@pytest.mark.kafka
def test_a_bag_of_format_2_keeps_its_sources_and_mutes(site, tmp_path):
    released = released_command(FORMAT_2_RELEASE, tmp_path)
    site.configure("profiles.default.bag", group_size=30, max_wait=3600)
    documents = weak_documents(60)
    ids = [document["id"] for document in documents]
    lesson = [documents[0] | {"id": "pasted", "label": "natural"}, *toy_lesson(60)]
    old_learner = site.start("learner", released).ready()
    old_detector = site.start("detector", released)
    site.send("labelled", lesson[:291])
    eventually(lambda: old_detector.metric("bag_signatures") == 1 and old_learner.metric("learner_texts") == 291)
    before = site.judge(documents[:30])
    assert source_ids(before) == [None, *ids[1:30]]

    def bag(*arguments):
        outcome = sigstream("bag", *arguments, "-c", site.config)
        assert outcome.status == 0, outcome.err
        return outcome

    def mutes():
        return [(line["output"], line["natural"]) for line in bag("mutes", "--json").lines]

    detector = site.start("detector").ready()
    old_detector.stop()
    after = site.judge(documents[:30])
    assert source_ids(after) == source_ids(before)
    assert [verdict["watermarked"] for verdict in after] == [verdict["watermarked"] for verdict in before]
    assert {verdict["source"]["kind"] for verdict in after[1:]} == {"copy"}
    assert mutes() == [(ids[0], None)]
    bag("forget", ids[1])  # which the old learner has to understand

    old_learner.stop()
    site.start("learner")
    site.send("labelled", lesson[291:])
    eventually(lambda: detector.metric("bag_signatures") == 2)
    verdicts = site.judge(documents)
    assert source_ids(verdicts) == [None, None, *ids[2:]]
    assert share_flagged(verdicts[2:]) == 1

    assert mutes() == [(ids[0], "pasted")]  # the new learner has found the cause among the texts that it holds
    bag("forget", "pasted")
    eventually(lambda: source_ids(site.judge(documents[:1])) == ids[:1])

    straggler = site.start("detector", released).ready()
    assert "upgrade sigstream" in eventually(lambda: site.events("refused"))[0]["reason"]
    assert straggler.metric("bag_refused") == 1


@pytest.mark.kafka
def test_a_live_bag_of_format_3_keeps_its_bundles_and_the_texts_that_its_learner_held(site, tmp_path):
    released = released_command(FORMAT_3_RELEASE, tmp_path)
    site.configure("profiles.default.bag", group_size=2, max_wait=3600)
    site.configure("storage", folder=str(tmp_path / "copies"))
    documents = weak_documents(142)
    ids = [document["id"] for document in documents]
    lesson = [documents[7] | {"id": "pasted", "label": "natural"}, *toy_lesson(142)]
    old = site.start("all", released)
    eventually(lambda: old.get("/readyz")[0] == 200, 240)
    site.send("labelled", lesson[:-1])
    eventually(lambda: old.metric("bag_signatures") == 70 and old.metric("learner_texts") == 392, 240)
    eventually(lambda: any(b'{"0":392}' in (message.value or b"") for message in site.messages("signatures")))
    before = site.judge(documents)
    assert source_ids(before) == [*ids[:7], None, *ids[8:140], None, None]
    listing = subprocess.check_output([*released, "bag", "list", "--json", "-c", site.config], text=True)
    old.stop()

    detector = site.start("detector").ready()
    after = [unstamped(own) | {"id": ""} for own in site.judge(documents)]
    # That release left more of the budget unused.
    assert after == [own | {"id": "", "threshold": pytest.approx(own["threshold"] - 0.05, abs=0.05)} for own in before]
    listed = sigstream("bag", "list", "--json", "-c", site.config).lines
    assert listed == [own | {"bundle": None, "unsolved": 0, "profile": "default"} for own in json_lines(listing)]
    assert '"bundle":"' in listing

    learner = site.start("learner").ready()
    eventually(lambda: source_ids(site.judge(documents[140:141])) == ids[140:141])
    learner.stop()
    site.admin.delete_records({TopicPartition(site.topic("labelled"), 0): 392})
    site.send("labelled", lesson[-5:])
    learner = site.start("learner").ready()
    eventually(lambda: detector.metric("bag_signatures") == 71 and learner.metric("learner_texts") == 393)
    verdicts = site.judge(documents)
    assert (source_ids(verdicts), share_flagged(verdicts[8:])) == ([*ids[:7], None, *ids[8:]], 1)
    assert (detector.metric("bag_outputs"), site.events("records_lost")) == (142, [])


@pytest.mark.parametrize("commit", [FORMAT_1_RELEASE, FORMAT_2_RELEASE, FORMAT_3_RELEASE], ids=["1", "2", "3"])
def test_a_released_bag_file_is_used_and_added_to(commit, tmp_path):
    config = write_toml(tmp_path / "sigstream.toml", {"profiles.default": TOY_PROFILE})
    bag = tmp_path / "bag"
    lesson = toy_lesson(30)
    old_outputs = write_lines(tmp_path / "old.jsonl", weak_documents(30))
    new_outputs = write_lines(tmp_path / "new.jsonl", labelled(weak_documents(30, seed=1), "watermarked"))

    def released(*arguments):
        command = [*released_command(commit, tmp_path), *arguments, "-c", config]
        return subprocess.run(command, capture_output=True, text=True)

    def verdicts(file):
        return sigstream("detect", "-c", config, "--bag", bag, file).lines

    assert released("learn", "--out", bag, write_lines(tmp_path / "lesson.jsonl", lesson)).returncode == 0
    before = verdicts(old_outputs)
    assert share_flagged(before) == 1

    natural = write_lines(tmp_path / "natural.jsonl", toy_lesson(0))
    assert sigstream("learn", "-c", config, "--bag", bag, natural, new_outputs).status == 0
    after = verdicts(old_outputs)
    assert (share_flagged(after), source_ids(after)) == (1, source_ids(before))
    assert source_ids(verdicts(new_outputs)) == [document["id"] for document in weak_documents(30, seed=1)]

    refusal = released("bag", "list", "--bag", bag)
    assert refusal.returncode != 0
    assert ("is corrupt" if commit == FORMAT_1_RELEASE else "upgrade sigstream") in refusal.stderr
