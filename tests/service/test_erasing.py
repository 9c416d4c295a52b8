"""Erasing on the live service: it harms no bag, overlooks no record, and nothing brings a record back."""

import base64
import json
import subprocess

from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, TOY_PROFILE, sigstream
from tests.support.loads import labelled, logged_twice, toy_lesson, weak_documents
from tests.support.texts import DATA, ROOT


def sources(site, documents):
    return [verdict.get("source", {}).get("id") for verdict in site.judge(documents)]


def bag(site, *arguments):
    return sigstream("bag", *arguments, "-c", site.config)


def outputs(count, seed=0):
    return labelled(weak_documents(count, seed), "watermarked")


def latest_head(site):
    return [message for message in site.messages("signatures") if message.key.endswith(b"head")][-1]


def test_erasing_a_record_that_was_sent_again_with_its_group_holds_through_a_restart_and_a_replay(site):
    site.configure("profiles.default.bag", group_size=3, max_wait=3600)
    worker = site.start().ready()
    records = logged_twice(3)
    site.send("labelled", records)
    site.wait_until_learned(worker, signatures=1, texts=4)
    assert bag(site, "forget", "w0-0").status == 0
    eventually(lambda: sources(site, records) == [None, "w0-1", "w0-2"] * 2, 20)
    assert site.events("refused") == []

    worker.stop()
    site.start().ready()
    site.send("labelled", records + outputs(2, seed=2))
    eventually(lambda: sources(site, outputs(2, seed=2)) == ["w2-0", "w2-1"])
    assert sources(site, records) == [None, "w0-1", "w0-2"] * 2
    eventually(lambda: sum(event["figures"]["records"] for event in site.events("refused")) == 2)
    assert site.events("records_lost") == []
    assert "w0-0" not in json.dumps(site.read("events")) + site.logs()

    assert bag(site, "forget", "w0-0", "--allow-again").status == 0
    site.send("labelled", records[3:])
    eventually(lambda: sources(site, [records[0], records[3]]) == [None, "w0-0"])


def test_a_request_does_not_overtake_records_that_wait(site):
    site.configure("profiles.default.bag", group_size=100, max_wait=1)
    site.start("learner").ready().stop()
    records = outputs(1500)
    site.send("labelled", records)
    ids = ["w0-5", "w0-700", "w0-1499"]
    forget = [*SIGSTREAM, "bag", "forget", *ids, "absent", "-c", site.config]
    with subprocess.Popen(forget, cwd=ROOT, stderr=subprocess.PIPE, text=True) as command:
        eventually(lambda: any(b"/request/" in message.key for message in site.messages("signatures")))
        site.start().ready()
        assert "forgot 3 of 4 records" in command.stderr.read()
    eventually(lambda: sources(site, records[1498:1499]) == ["w0-1498"])
    assert [record["id"] for record, source in zip(records, sources(site, records), strict=True) if not source] == ids


def test_every_profile_is_covered(site):
    site.configure("profiles.other", **TOY_PROFILE)
    for name in ("default", "other"):
        site.configure(f"profiles.{name}.bag", group_size=3)
    worker = site.start().ready()
    records = outputs(3) + [output | {"profile": "other"} for output in outputs(3, seed=1)]
    site.send("labelled", records)
    site.wait_until_learned(worker, signatures=2, texts=6)
    assert bag(site, "forget", "w0-0", "w1-1").status == 0
    eventually(lambda: sources(site, records) == [None, "w0-1", "w0-2", "w1-0", None, "w1-2"])
    site.send("labelled", [records[0] | {"profile": "other"}])
    assert eventually(lambda: site.events("refused"))[0]["profile"] == "other"

    del site.tables["profiles.other"], site.tables["profiles.other.bag"]
    partly = bag(site, "forget", "w1-2")
    assert (partly.status, "still in the bag under the keys other/" in partly.err) == (1, True)


def test_an_outdated_bag_is_not_exported_and_a_learner_that_goes_back_to_it_erases_again(site, tmp_path):
    site.configure("profiles.default.bag", group_size=3, max_wait=3600)
    learner = site.start("learner").ready()
    site.send("labelled", outputs(5))
    eventually(lambda: json.loads(latest_head(site).value)["through"] == {"0": 5})
    before = latest_head(site)
    assert bag(site, "forget", "w0-4").status == 0
    learner.stop()
    site.send("signatures", [(before.key, before.value), (before.key, b"{")])

    export = bag(site, "export", "--out", tmp_path / "export")
    assert (export.status, "cannot be read" in export.err, (tmp_path / "export").exists()) == (2, True, False)
    assert "cannot be read" in bag(site, "list").err

    site.start().ready()
    site.send("labelled", outputs(2, seed=1))
    eventually(lambda: sources(site, outputs(5)) == ["w0-0", "w0-1", "w0-2", "w0-3", None], 30)
    assert bag(site, "export", "--out", tmp_path / "export").status == 0


def test_no_change_of_a_profile_brings_an_erased_record_back(site):
    site.configure("profiles.default.bag", group_size=3, max_wait=1)
    site.start("learner").ready().stop()
    site.configure("profiles.default", gamma=0.25)
    learner = site.start("learner").ready()
    site.send("labelled", outputs(3))
    eventually(lambda: site.events("learned"))
    assert bag(site, "forget", "w0-1").status == 0
    learner.stop()

    del site.tables["profiles.default"]["gamma"]
    for name in ("default", "renamed"):  # first back to the bag that has not read the records yet
        for table in ("", ".bag"):
            site.tables[f"profiles.{name}{table}"] = site.tables.pop(f"profiles.default{table}")
        worker = site.start().ready()
        eventually(lambda: sources(site, outputs(3))[0] == "w0-0")
        assert sources(site, outputs(3)) == ["w0-0", None, "w0-2"]
        worker.stop()


def test_a_correction_outlives_a_request_that_waits_and_the_wrong_text_stays_erased(site):
    site.configure("profiles.default.bag", group_size=3, max_wait=1)
    site.start("learner").ready().stop()
    wrong, *_, corrected = logged_twice(1)
    site.send("labelled", [wrong])
    forget = [*SIGSTREAM, "bag", "forget", "--allow-again", "w0-0", "-c", site.config]
    with subprocess.Popen(forget, cwd=ROOT) as command:
        eventually(lambda: any(b"/request/" in message.key for message in site.messages("signatures")))
        command.kill()
    site.send("labelled", [corrected])
    for gamma in (0.5, 0.25):
        site.configure("profiles.default", gamma=gamma)
        worker = site.start().ready()
        eventually(lambda: sources(site, [corrected]) == ["w0-0"])
        assert sources(site, [wrong]) == [None]
        worker.stop()


def test_an_import_leaves_out_erased_records_and_a_natural_one_stays_erased(site, tmp_path):
    site.configure("profiles.default.bag", group_size=3)
    worker = site.start().ready()
    lesson = toy_lesson(3)
    site.send("labelled", lesson)
    site.wait_until_learned(worker, signatures=1, texts=253)
    assert bag(site, "export", "--out", tmp_path / "export").status == 0
    assert bag(site, "forget", "n0", "w0-0", "w0-1", "w0-2").status == 0
    written = len(site.messages("signatures"))
    assert bag(site, "import", tmp_path / "export").status == 0
    assert not any(b"w0-0" in (message.value or b"") for message in site.messages("signatures")[written:])
    site.send("labelled", lesson[:1])
    eventually(lambda: site.events("refused"))
    assert sources(site, outputs(3)) == [None] * 3
    assert worker.metric("learner_held_texts", label="natural") == 249


def test_a_topic_that_an_earlier_release_damaged_opens_and_a_learner_carries_on(site):
    site.configure("profiles.default.bag", group_size=3)
    dump = json.loads((DATA / "twins" / "topic.json").read_text())
    site.create_topics()
    site.send("signatures", [(key.encode(), value and base64.b64decode(value)) for key, value in dump])
    site.start().ready()
    site.send("labelled", outputs(3, seed=2))
    eventually(lambda: sources(site, outputs(3, seed=2)) == ["w2-0", "w2-1", "w2-2"])
    assert sources(site, logged_twice(3)) == [None, "w0-1", "w0-2"] * 2
    assert site.events("refused") == []
