"""No labelled text is lost or counted twice, and no detector sees half a bag."""

import json
import signal
import time
from contextlib import suppress

import psutil
import pytest

from sigcore.hosting import stored
from stream.kafka.topics import cleanup_policy
from tests.support.brokers import eventually
from tests.support.loads import labelled, share_flagged, toy_documents, toy_lesson, weak_documents
from tests.support.processes import has_ended

pytestmark = pytest.mark.kafka


def frozen_solver(worker):
    """Catch the next solver as it starts, and stop it there."""
    deadline = time.monotonic() + 90
    while time.monotonic() < deadline:
        for child in psutil.Process(worker.process.pid).children():
            with suppress(psutil.Error):
                if "stream.service.solver" in child.cmdline() and child.status() != psutil.STATUS_STOPPED:
                    child.suspend()
                    return child
        time.sleep(0.01)
    raise AssertionError("no solver started")


def assert_learned_once(site, worker, groups, size):
    site.wait_until_learned(worker, signatures=groups, texts=250 + groups * size)
    assert worker.metric("learner_texts", label="watermarked") == groups * size
    assert worker.metric("learner_texts", label="natural") == 250
    assert [event["figures"]["texts"] for event in site.events("learned")] == [size] * groups
    assert share_flagged(site.judge(weak_documents(groups * size))) >= 0.99


def test_a_learner_killed_mid_solve(site):
    site.configure("profiles.default.bag", group_size=50, max_wait=3600)
    first, lesson = site.start().ready(), toy_lesson(100)
    site.send("labelled", lesson[:320])
    eventually(
        lambda: any(
            json.loads(m.value)["through"] == {"0": 320} for m in site.messages("signatures") if m.key.endswith(b"head")
        )
    )
    site.send("labelled", lesson[320:])
    solver = frozen_solver(first)
    assert len(site.judge(toy_documents(200))) == 200  # verdicts go on during a solve
    first.stop(signal.SIGKILL)
    solver.resume()
    eventually(lambda: has_ended(solver))
    assert_learned_once(site, site.start().ready(), groups=2, size=50)


def test_a_learner_killed_mid_publish_of_a_signature_larger_than_a_message(site):
    site.configure("profiles.default.bag", group_size=1000, max_wait=3600)
    site.create_topics()
    site.alter("signatures", {"max.message.bytes": "40000"})
    learner, detector = site.start("learner"), site.start("detector").ready()
    site.send("labelled", toy_lesson(1000))
    eventually(lambda: "cannot write" in learner.get("/readyz")[1])
    learner.stop(signal.SIGKILL)
    assert (detector.metric("bag_signatures"), detector.metric("bag_refused"), site.events("refused")) == (0, 0, [])

    site.alter("signatures", {"max.message.bytes": "65000"})
    successor = site.start("learner").ready()
    eventually(lambda: detector.metric("bag_signatures") == 1)
    assert_learned_once(site, successor, groups=1, size=1000)
    assert sum(len(m.value or b"") for m in site.messages("signatures") if b"/blob/" in m.key) > 2 * 65_000


def test_a_second_learner_stands_by_and_a_deposed_one_publishes_nothing(site):
    site.configure("profiles.default.bag", group_size=50, max_wait=3600)
    site.admin.create_topics({site.topic("labelled"): {"num_partitions": 3, "replication_factor": 1}})
    workers = [worker.ready() for worker in (site.start(), site.start())]
    lesson = toy_lesson(100)
    site.send("labelled", lesson[:250])
    active = eventually(lambda: [worker for worker in workers if worker.metric("learner_texts") == 250])[0]
    (standby,) = (worker for worker in workers if worker is not active)
    assert (active.metric("learner_active"), standby.metric("learner_active")) == (1, 0)

    site.send("labelled", lesson[250:])
    solver = frozen_solver(active)
    active.process.send_signal(signal.SIGSTOP)
    solver.resume()
    eventually(lambda: standby.metric("bag_signatures") == 2)
    active.process.send_signal(signal.SIGCONT)
    eventually(lambda: active.metric("bag_signatures") == 2)
    time.sleep(5)
    owner = eventually(lambda: [worker for worker in workers if worker.metric("learner_active")])[0]
    assert_learned_once(site, owner, groups=2, size=50)
    versions = [
        json.loads(m.value)["manifest"]["version"] for m in site.messages("signatures") if m.key.endswith(b"head")
    ]
    assert versions == sorted(versions)


def test_a_solver_that_crashes_or_hangs_costs_only_that_solve(site):
    site.configure("profiles.default.bag", group_size=50, time_limit=1)
    site.configure("limits", solver_grace=20)
    worker = site.start().ready()
    site.send("labelled", toy_lesson(50))
    crashed = frozen_solver(worker)
    crashed.kill()
    crashed.wait(90)  # until it is gone, it would pass for the next one
    hung = frozen_solver(worker)
    assert_learned_once(site, worker, groups=1, size=50)
    reasons = [event["reason"] for event in site.events("solve_failed")]
    assert ("status -9" in reasons[0], "after its time limit" in reasons[1], hung.is_running()) == (True, True, False)


def test_a_corrupt_or_newer_bag_is_refused_and_the_last_good_one_stays(site):
    site.configure("profiles.default.bag", group_size=30)
    learner, detector = site.start("learner").ready(), site.start("detector").ready()
    site.send("labelled", toy_lesson(30))
    eventually(lambda: detector.metric("bag_signatures"))
    learner.stop()
    head = [message for message in site.messages("signatures") if message.key.endswith(b"head")][-1]
    damaged = json.loads(head.value)
    damaged["manifest"]["groups"][0]["log"][0]["blob"] = "0" * 16
    blob = head.key.replace(b"head", b"blob/" + b"0" * 16 + b"/0"), b"noise"
    for value, cause in (
        (b"\x00", "corrupt"),
        (json.dumps({"format": stored.FORMAT + 1}).encode(), "newer"),
        (json.dumps(damaged).encode(), "0000 of the bag is corrupt"),
    ):
        site.send("signatures", [blob, (head.key, value)])
        eventually(lambda cause=cause: any(cause in event["reason"] for event in site.events("refused")))
        assert (detector.metric("bag_refused"), share_flagged(site.judge(weak_documents(30)))) == (1, 1)
    assert site.start("detector").ready().metric("bag_signatures") == 1
    site.start("learner")
    eventually(lambda: not detector.metric("bag_refused"))


def test_the_signatures_topic_does_not_grow_without_limit(site):
    site.configure("profiles.default.bag", group_size=10, max_signatures=2, max_retired=1)
    worker = site.start("learner").ready()
    site.send("labelled", labelled(weak_documents(60), "watermarked"))
    eventually(lambda: len(site.events("retired")) == 4)

    def live_keys():
        return [key for key, value in {m.key: m.value for m in site.messages("signatures")}.items() if value]

    eventually(lambda: len(live_keys()) == 1 + 2 + 1)
    assert worker.metric("bag_signatures") == 2
    assert cleanup_policy(site.admin, site.topic("signatures")) == "compact"
