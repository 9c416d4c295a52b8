"""The commands on a local folder, beside its service and without one."""

import subprocess
import threading

import pytest

from stream.local.folder import LocalFolder
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, TOY_PROFILE, sigstream, write_lines
from tests.support.loads import labelled, toy_lesson, weak_documents
from tests.support.texts import random_texts


def test_without_a_service_records_are_published_erased_and_exported(local, tmp_path):
    documents = [own | {"id": f"{own['id']}!"} for own in weak_documents(5)]
    published = local.run("publish", "--labelled", write_lines(tmp_path / "log", labelled(documents, "watermarked")))
    assert (published.status, "no service is running" in published.err) == (0, True)
    assert "5 labelled records wait" in local.run("doctor").out
    assert local.run("bag", "forget", documents[0]["id"]).status == 0
    assert (local.holds(documents[0]["id"].encode()), LocalFolder(local.folder).has_learner) == (False, False)
    assert "it names 4 outputs" in local.run("bag", "list").out
    local.start().ready()
    assert local.sources(documents) == [None, *(own["id"] for own in documents[1:])]


def test_a_commands_learner_gives_way_to_a_server(local, tmp_path):
    outputs = [{"id": n, "token_ids": text} for n, text in enumerate(random_texts(40_000, 60, seed=0))]
    assert local.run("publish", "--label", "watermarked", write_lines(tmp_path / "log", outputs)).status == 0
    with subprocess.Popen([*SIGSTREAM, "bag", "export", "--out", tmp_path / "out.bag", "-c", local.config]) as export:
        eventually(lambda: LocalFolder(local.folder).has_learner)
        local.start().ready()
        assert export.wait(200) == 0
    assert "it names 40,000 outputs" in sigstream("bag", "list", "--bag", tmp_path / "out.bag").out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["publish", "-"], "takes documents over HTTP only"),
        (["tail"], "keeps no verdicts"),
        (["bag", "list"], "nothing has been kept"),
        (["backup", "--out", "x"], "nothing has been kept"),
        (["serve", "--embedded"], "--embedded is for Kafka"),
        (["serve", "--role", "detector"], "--role detector is for Kafka"),
    ],
)
def test_what_a_folder_cannot_do_is_refused_with_the_cause(local, command, cause, monkeypatch):
    monkeypatch.chdir(local.home)
    outcome = local.run(*command)
    assert (outcome.status, cause in outcome.err) == (2, True)
    assert [own.name for own in local.home.iterdir()] == ["local.toml"]


def test_each_backup_of_a_busy_service_has_all_that_was_acknowledged_before_it(local, tmp_path):
    local.configure("profiles.default.bag", group_size=50, max_wait=0.2)
    server = local.start().ready()
    acknowledged = []
    done = threading.Event()

    def log():
        while not done.wait(0.01):
            first = len(acknowledged)
            batch = [{"id": n, "token_ids": text} for n, text in enumerate(random_texts(10, 80, seed=first), first)]
            local.client.log(batch)
            acknowledged.extend(batch)

    (logger := threading.Thread(target=log)).start()
    counts = []
    try:
        for number in range(3):
            eventually(lambda number=number: len(local.events("learned")) > 3 * number)
            counts.append(len(acknowledged))
            assert local.run("backup", "--out", tmp_path / f"backup-{number}").status == 0
    finally:
        done.set()
        logger.join()
    assert "exists" in local.run("backup", "--out", tmp_path / "backup-0").err

    for number, count in enumerate(counts):
        server.stop()
        server = local.start("--local", tmp_path / f"backup-{number}").ready()
        eventually(lambda count=count: local.names(acknowledged[:count]))


def test_an_installation_moves_to_kafka_with_nothing_lost(local, site, tmp_path):
    for own in (local, site):
        own.configure("profiles.default.bag", group_size=40, max_wait=3600)
        own.configure("profiles.second", **TOY_PROFILE | {"key": 5})
    documents, of_second, late = weak_documents(90), weak_documents(3, seed=1), weak_documents(3, seed=2)
    server = local.start().ready()
    local.client.log(toy_lesson(90))
    local.client.log(of_second, profile="second")
    retired, _ = eventually(lambda: (learned := local.events("learned")) and len(learned) == 2 and learned)
    assert local.run("bag", "retire", retired["signature"]).status == 0
    assert local.run("bag", "forget", documents[-1]["id"]).status == 0
    server.stop()
    assert local.run("publish", "--label", "watermarked", write_lines(tmp_path / "late", late)).status == 0
    assert local.run("bag", "export", "--out", tmp_path / "all.bag").status == 0

    worker = site.start().ready()
    assert sigstream("bag", "import", tmp_path / "all.bag", "-c", site.config).status == 0
    assert sigstream("bag", "restore", retired["signature"], "-c", site.config).status == 0
    site.send("labelled", labelled(documents[-1:], "watermarked"))
    eventually(lambda: site.events("refused") and worker.metric("bag_outputs") == 95)
    kept = [*documents[:-1], *late, *(own | {"profile": "second"} for own in of_second)]
    *verdicts, erased = site.judge([*kept, documents[-1]])
    assert [verdict["source"]["id"] for verdict in verdicts] == [own["id"] for own in kept]
    assert ("source" in erased, all(verdict["watermarked"] for verdict in verdicts[:80])) == (False, True)


def test_a_waiting_record_stays_for_its_own_profile_whatever_becomes_of_the_configuration(local, tmp_path):
    of_first, of_second = weak_documents(3), weak_documents(2, seed=1)
    local.tables["profiles.first"] = local.tables.pop("profiles.default")
    assert local.run("publish", "--label", "watermarked", write_lines(tmp_path / "first", of_first)).status == 0
    local.configure("profiles.other", **TOY_PROFILE | {"key": 4})
    local.configure("routing", default_profile="other")
    server = local.start().ready()
    assert local.names(of_first, "first")

    second = local.tables["profiles.second"] = TOY_PROFILE | {"key": 5}
    file = write_lines(tmp_path / "second", of_second)
    assert "restart it" in local.run("publish", "--label", "watermarked", "--profile", "second", file).err
    assert "forgot 1 of 1" in local.run("bag", "forget", of_first[1]["id"]).err
    del local.tables["profiles.second"]
    local.client.log(later := weak_documents(1, seed=2))
    eventually(lambda: local.names(later))
    assert "2 labelled records of profile second wait" in local.run("bag", "export", "--out", tmp_path / "bag").err
    assert "2 records wait for profile second" in local.run("bag", "forget", of_first[0]["id"]).err
    assert "warn folder: the folder keeps the outputs of a profile called second" in local.run("doctor").out

    server.stop()
    local.tables["profiles.second"] = second
    del local.tables["profiles.first"]
    server = local.start().ready()
    assert (local.names(of_second, "second"), "a profile called first" in server.log) == (True, True)
    assert local.run("tail", "--topic", "dead-letter", "--idle", 0).out == ""


def test_a_command_for_one_profile_needs_only_that_key_and_a_wrong_one_uses_no_record_up(local, tmp_path):
    documents = [own | {"id": f"{own['id']}!"} for own in weak_documents(3)]
    local.tables["profiles.second"] = {"scheme": "exp", "toolkit": "vllm", "key_env": "NOT_SET"}
    LocalFolder(local.folder).make()
    assert local.run("bag", "export", "--profile", "default", "--out", tmp_path / "empty.bag").status == 0
    assert local.run("publish", "--label", "watermarked", write_lines(tmp_path / "log", documents)).status == 0

    local.configure("profiles.default", key=1)
    assert local.run("bag", "export", "--profile", "default", "--out", tmp_path / "wrong.bag").status == 2
    local.configure("profiles.default", key=TOY_PROFILE["key"])
    assert local.run("bag", "forget", "--profile", "default", documents[0]["id"]).status == 0
    assert [local.holds(own["id"].encode()) for own in documents] == [False, True, True]
