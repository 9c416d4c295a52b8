"""The whole service on a local folder."""

import signal
import socket
import stat

import psutil
import pytest

from stream.kafka.embedded import free_address
from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE, write_lines
from tests.support.loads import labelled, toy_documents, toy_lesson, weak_documents
from tests.support.site import get


def test_it_logs_learns_and_calibrates_and_has_it_all_after_a_kill(local):
    local.configure("profiles.default.bag", group_size=40, max_wait=3600)
    server = local.start().ready()
    documents = weak_documents(45)
    assert local.client.log(toy_lesson(45)).accepted == 295
    eventually(lambda: local.events("learned") and local.names(documents))
    children = psutil.Process(server.process.pid).children
    eventually(lambda: all("stream.service.solver" in child.cmdline() for child in children()))  # once it has compiled
    assert get(local.address, "/")[0] == 200
    server.stop(signal.SIGKILL)

    server = local.start().ready()
    verdicts = local.client.detect_all(documents)
    assert [verdict.source.id for verdict in verdicts] == [own["id"] for own in documents]
    assert all(verdict.calibrated and verdict.watermarked for verdict in verdicts[:40])
    assert (server.metric("bag_outputs"), server.metric("learner_texts"), server.metric("verdicts_total")) == (
        45,
        295,
        45,
    )
    assert eventually(lambda: local.events("used"))
    assert (server.stop(), local.events("records_lost"), "ERROR" in local.logs()) == (0, [], False)


def test_documents_over_http_are_watched_for_drift(local):
    local.start().ready()
    local.client.detect_all(toy_documents(1500, length=150))
    local.client.detect_all(weak_documents(600))
    (drift, *_) = eventually(lambda: local.events("drift"))
    assert (drift["figures"]["monitor"], drift["figures"]["direction"]) == ("score", "up")


def test_only_its_owner_can_read_the_folder_and_a_second_server_is_refused(local):
    local.folder.mkdir(mode=0o755)
    local.start().ready()
    local.client.log(documents := weak_documents(3))
    eventually(lambda: local.names(documents))
    modes = {stat.S_IMODE(own.stat().st_mode) for own in (local.folder, *local.folder.glob("[!i]*"))}
    assert modes == {0o700, 0o600}

    second = local.start()
    assert (second.process.wait(90), "already serving" in second.log) == (2, True)
    assert local.names(documents)


def test_the_flag_overrides_the_setting_and_needs_no_broker(local, tmp_path):
    del local.tables["local"]
    with socket.create_server(("127.0.0.1", 0)) as no_broker:
        no_broker.setblocking(False)
        local.configure("kafka", bootstrap_servers=f"127.0.0.1:{no_broker.getsockname()[1]}")
        local.start("--local", tmp_path / "new" / "folder").ready()
        with pytest.raises(BlockingIOError):
            no_broker.accept()
    assert (tmp_path / "new" / "folder" / "sigstream.db").exists()


def test_another_key_is_refused_once_the_bag_holds_something(local):
    local.configure("profiles.default", key=1)
    assert local.start().ready().stop() == 0
    local.configure("profiles.default", key=TOY_PROFILE["key"])
    server = local.start().ready()
    local.client.log(documents := weak_documents(3))
    eventually(lambda: local.names(documents))
    assert (server.stop(), local.events("refused")) == (0, [])

    local.configure("profiles.default", key=1)
    mistaken = local.start()
    assert (mistaken.process.wait(90), "learned with another key" in mistaken.log) == (2, True)
    assert "FAIL folder" in local.run("doctor").out
    local.configure("profiles.default", key=TOY_PROFILE["key"])
    local.start().ready()
    assert local.names(documents)


def test_a_second_profile_is_added_logged_listed_and_exported(local, tmp_path):
    first, second = weak_documents(3), weak_documents(2, seed=1)
    server = local.start().ready()
    local.client.log(first)
    server.stop()
    local.configure("profiles.second", **TOY_PROFILE | {"key": 5})
    local.start().ready()
    file = write_lines(tmp_path / "second.jsonl", second)
    assert local.run("publish", "--label", "watermarked", "--profile", "secnod", file).status == 2
    assert local.run("publish", "--label", "watermarked", "--profile", "second", file).status == 0

    assert local.run("bag", "export", "--out", tmp_path / "all.bag").status == 0
    for source in ([], ["--bag", tmp_path / "all.bag"]):
        rows = local.run("bag", "list", "--json", *source).lines
        assert [(row["profile"], row["outputs_named"]) for row in rows] == [("default", 3), ("second", 2)]
    eventually(lambda: local.names(first) and local.names(second, "second"))
    assert local.run("bag", "retire", rows[1]["id"]).status == 0
    assert [row["state"] for row in local.run("bag", "list", "--json", "--profile", "second").lines] == ["retired"]
    assert local.events("records_lost") == []


def test_a_record_that_the_learner_cannot_use_is_a_dead_letter(local):
    local.start().ready()
    local.client.log([{"id": "odd", "token_ids": [5000]}, *(documents := weak_documents(1))])
    (letter,) = local.run("tail", "--topic", "dead-letter", "--count", 1).lines
    assert (letter["id"], "outside the vocabulary" in letter["error"]) == ("odd", True)
    eventually(lambda: local.names(documents))
    assert local.holds(b"[5000]")
    assert (local.run("bag", "forget", "odd").status, local.holds(b"[5000]")) == (1, False)


def test_the_embedded_broker_says_that_it_keeps_nothing_and_leaves_a_stored_bag_alone(site):
    site.configure("storage", folder=str(stored := site.folder / "storage"))
    worker = site.start().ready()
    site.send("labelled", labelled(weak_documents(3), "watermarked"))
    eventually(lambda: worker.metric("bag_outputs") == 3)
    worker.stop()
    before = {file: file.read_bytes() for file in stored.rglob("*") if file.is_file()}

    site.configure("kafka", bootstrap_servers=free_address())
    worker = site.start(options=["--embedded"]).ready()
    assert (worker.stop(), "--embedded keeps nothing" in worker.log) == (0, True)
    assert any("blobs" in file.parts for file in before)
    assert {file: file.read_bytes() for file in stored.rglob("*") if file.is_file()} == before
