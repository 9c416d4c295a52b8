"""What a running service says of itself, on one machine and on Kafka."""

import math
import signal
import time
from importlib.metadata import version

from sigcore import Detector, Profile
from stream.kafka.embedded import free_address
from tests.support.archives import InSqlite
from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE, sigstream
from tests.support.http import ask
from tests.support.loads import labelled, toy_documents, toy_lesson
from tests.support.texts import generate

OTHER_PROFILE = TOY_PROFILE | {"key": 1234567891011}


def answers(count, seed, profile=TOY_PROFILE, strength=1.0):
    texts = generate(Detector(Profile(**profile)), count, 120, seed, strength)
    return [{"id": f"a{seed}-{number}", "token_ids": text} for number, text in enumerate(texts)]


def status_at(address, path="/status"):
    reply = ask(address, None, "reviewer", path, "GET")
    assert reply.status == 200, reply.body
    return reply.json


def problems_at(address):
    return {own["code"]: own for own in status_at(address)["problems"] if own["profile"] != "other"}


def codes_of_command(config):
    outcome = sigstream("status", "--json", "-c", config)
    codes = {own["code"] for own in outcome.lines[0]["problems"]}
    assert outcome.status == bool(codes)
    return codes


def test_a_lost_mark_and_a_swapped_key_are_named_outlive_a_restart_and_clear(local):
    local.configure("profiles.other", **OTHER_PROFILE)
    worker = local.start().ready()
    assert problems_at(local.address).keys() == {"uncalibrated"}
    local.client.log(toy_lesson(0) + answers(100, seed=0))
    eventually(lambda: not problems_at(local.address))

    local.client.log(answers(100, seed=1, strength=0))
    missing = eventually(lambda: problems_at(local.address).get("mark_missing"))
    assert "WARNING stream.service.monitoring.raised: default: mark_missing" in worker.log
    assert worker.metric("problem", code="mark_missing", profile="default") == 1
    eventually(lambda: "mark_missing" in codes_of_command(local.config))
    assert missing["advice"] in " ".join(local.run("status").out.split())

    local.client.log(answers(100, seed=2, profile=OTHER_PROFILE))
    eventually(lambda: problems_at(local.address).keys() == {"wrong_key"})
    eventually(lambda: worker.metric("bag_outputs") == 300)
    worker.stop(signal.SIGKILL)
    assert codes_of_command(local.config) == {"service_down"}
    worker = local.start().ready()
    swapped = problems_at(local.address)["wrong_key"]
    assert ("profile other" in swapped["message"], swapped["since"]) == (True, missing["since"])

    local.client.log(answers(100, seed=3))
    eventually(lambda: not problems_at(local.address))
    assert ("wrong_key has ended" in worker.log, worker.metric("problem", code="wrong_key")) == (True, 0)
    said = local.logs() + worker.get("/metrics")[1] + (local.folder / "status.json").read_text()
    assert not any(str(own["key"]) in said for own in (TOY_PROFILE, OTHER_PROFILE))


def test_the_rate_under_decoys_needs_no_labels_and_the_history_outlives_a_restart(local):
    assert codes_of_command(local.config) == {"service_down"}
    local.configure("http", verdict_token="public")
    worker = local.start().ready()
    public = ask(local.address, toy_documents(100), "public").json
    time.sleep(1)  # in which they would have been scored, had they been held
    assert math.isnan(worker.metric("decoy_fpr", bound="estimate"))
    verdicts = local.client.detect_all(toy_documents(300, length=120) + answers(300, seed=0))
    flags = sum(verdict.watermarked for verdict in verdicts) + sum(own["watermarked"] for own in public)
    eventually(lambda: 0.002 < worker.metric("decoy_fpr", bound="estimate") < 0.015)
    figures = status_at(local.address)["profiles"]["default"]
    assert (figures["recent_documents"], figures["recent_flags"]) == (700, flags)
    assert 0.3 < figures["expected_false_flags"] < 7 < 290 < flags
    assert figures["live_fpr"] is None

    local.client.log(toy_lesson(0) + answers(40, seed=1))
    eventually(lambda: worker.metric("bag_outputs") == 40)
    eventually(lambda: not codes_of_command(local.config))
    assert worker.stop() == 0
    local.start().ready()

    def totals(span):
        periods = status_at(local.address, f"/status/history?span={span}")["periods"]
        return [sum(own[name] for own in periods) for name in ("documents", "flagged", "outputs")]

    eventually(lambda: totals("hour") == totals("day") == totals("month") == [700, flags, 40])


def test_on_kafka_any_detector_and_the_command_tell_of_the_whole_installation(site):
    addresses = [free_address(), free_address()]
    detectors = []
    for address in addresses:
        site.configure("http", listen=address, case_token="reviewer")
        detectors.append(site.start("detector"))
    for detector in detectors:
        detector.ready()
    eventually(lambda: problems_at(addresses[0]).keys() == {"learner_down", "uncalibrated"})

    learner = site.start("learner").ready()
    site.send("labelled", toy_lesson(0) + labelled(answers(100, seed=0), "watermarked"))
    eventually(lambda: not codes_of_command(site.config))
    site.judge(toy_documents(400))
    eventually(lambda: status_at(addresses[0])["profiles"]["default"]["recent_documents"] >= 400)
    assert sorted(own["roles"] for own in status_at(addresses[1])["workers"]) == [["detector"]] * 2 + [["learner"]]
    assert {own["version"] for own in status_at(addresses[1])["workers"]} == {version("sigstream")}

    began = time.time()
    site.send("labelled", [*labelled(answers(100, seed=1, strength=0), "watermarked"), (b"odd", b"no JSON")])
    eventually(lambda: all(problems_at(own).keys() == {"mark_missing", "logs_refused"} for own in addresses))
    assert codes_of_command(site.config) == {"mark_missing", "logs_refused"}
    assert problems_at(addresses[0])["mark_missing"]["since"] == problems_at(addresses[1])["mark_missing"]["since"]
    assert problems_at(addresses[0])["logs_refused"]["since"] >= began

    assert [detector.stop() for detector in detectors] == [0, 0]
    assert codes_of_command(site.config) == {"mark_missing", "logs_refused", "detector_down"}
    assert learner.stop() == 0
    assert codes_of_command(site.config) == {"service_down"}


def test_a_server_with_no_backend_tells_of_its_archive_and_of_logs_that_it_cannot_take(local):
    place = InSqlite(local.home / "archive.db")
    local.configure("archive", url=place.url)
    worker = local.start("--offline").ready()
    assert ask(local.address, {"text": "an output"}, "gateway", "/labelled").status == 501
    assert problems_at(local.address).keys() == {"uncalibrated", "logs_refused"}
    place.file.unlink(missing_ok=True)
    place.file.mkdir()
    eventually(lambda: "archive_down" in problems_at(local.address))
    place.file.rmdir()
    local.client.detect_all(toy_documents(3))
    assert worker.stop() == 0
    assert (place.count("verdicts"), place.count("samplers")) == (3, 1)
