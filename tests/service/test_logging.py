"""Every output is named before it is solved, is logged once, and needs the labelled topic no longer."""

import json
import random
import signal
import time
from contextlib import suppress

import psutil
import pytest
from kafka import TopicPartition

from tests.support.brokers import eventually
from tests.support.commands import sigstream
from tests.support.loads import labelled, share_flagged, toy_lesson, weak_documents

ANSWERS = 6  # in one message


def sources(site, documents):
    return [verdict.get("source", {}).get("id") for verdict in site.judge(documents)]


def responses(documents):
    """Messages of several answers, and the ids that those get."""
    messages = []
    for start in range(0, len(documents), ANSWERS):
        choices = [{"text": "an answer", "token_ids": own["token_ids"]} for own in documents[start : start + ANSWERS]]
        messages.append({"id": f"r{start}", "prompt_token_ids": [1, 2], "choices": choices})
    endings = ["", *(f"#{number}" for number in range(2, ANSWERS + 1))]
    return messages, [message["id"] + ending for message in messages for ending in endings]


def read_through(site):
    *_, head = (message for message in site.messages("signatures") if message.key.endswith(b"head"))
    return json.loads(head.value)["through"].get("0")


def solvers_of(worker):
    solvers = []
    for child in psutil.Process(worker.process.pid).children():
        with suppress(psutil.Error):
            solvers += [child] * ("stream.service.solver" in child.cmdline())
    return solvers


def kill_solvers(worker):
    for solver in solvers_of(worker):
        with suppress(psutil.Error):
            solver.kill()


def test_an_output_is_named_while_its_group_is_open_and_a_first_start_has_no_warning(site):
    site.configure("profiles.default.bag", max_wait=3600)
    worker = site.start().ready()
    documents = weak_documents(3)
    site.send("labelled", labelled(documents, "watermarked"))
    eventually(lambda: sources(site, documents) == [own["id"] for own in documents])
    (listed,) = sigstream("bag", "list", "--json", "-c", site.config).lines
    assert (listed["state"], listed["unsolved"], listed["outputs_named"]) == ("waiting", 3, 3)
    assert (site.judge(documents[:1])[0]["source"]["signature"], site.events("learned")) == (listed["id"], [])
    assert "made again" not in worker.log


def test_in_paper_mode_a_backlog_stays_in_the_labelled_topic_while_the_solver_is_behind(site):
    site.configure("profiles.default.decision", mode="paper")
    site.configure("profiles.default.bag", group_size=5, max_wait=3600, time_limit=0.05, max_signatures=1000)
    site.create_topics()
    site.send("labelled", labelled(weak_documents(600), "watermarked"))
    worker = site.start("learner").ready()
    (solver,) = eventually(lambda: solvers_of(worker))
    solver.suspend()
    time.sleep(3)
    held = worker.metric("learner_held_texts", label="watermarked")
    solver.resume()
    assert 0 < held < 300
    site.wait_until_learned(worker, signatures=120, texts=600)


def test_the_answers_of_one_message_survive_a_group_boundary_and_a_kill(site):
    site.configure("profiles.default.bag", group_size=4, max_wait=3600)
    documents = weak_documents(2 * ANSWERS)
    (first, second), ids = responses(documents)
    worker = site.start().ready()
    site.send("labelled", [first])
    site.wait_until_learned(worker, signatures=1, texts=ANSWERS)
    eventually(lambda: read_through(site) == 1)
    worker.stop(signal.SIGKILL)

    site.send("labelled", [second])
    worker = site.start().ready()
    site.wait_until_learned(worker, signatures=3, texts=2 * ANSWERS)
    assert (sources(site, documents), worker.metric("bag_outputs")) == (ids, len(ids))


@pytest.mark.kafka
@pytest.mark.timeout(600)
def test_each_id_is_named_once_through_kills_failing_solves_and_resends(site):
    site.configure("profiles.default.bag", group_size=50, max_wait=2)
    chance = random.Random(0)
    documents = weak_documents(400 * ANSWERS)
    messages, ids = responses(documents)
    detector = site.start("detector")
    site.create_topics()
    site.send("labelled", toy_lesson(0))
    for start in range(0, len(messages), 100):
        learner = site.start("learner").ready()
        for first in range(start, start + 100, 10):
            site.send("labelled", messages[first : first + 10] + chance.sample(messages[: first + 10], 3))
            time.sleep(0.5 * chance.random())
            if chance.random() < 0.5:
                kill_solvers(learner)
        learner.stop(signal.SIGKILL)

    learner = site.start("learner").ready()
    site.send("labelled", messages)
    end = len(site.messages("labelled"))
    eventually(lambda: read_through(site) == end)
    eventually(lambda: not learner.metric("learner_held_texts", label="watermarked"))
    eventually(lambda: detector.metric("bag_version") == learner.metric("bag_version"))
    verdicts = site.judge(documents)
    assert [verdict["source"]["id"] for verdict in verdicts] == ids
    assert detector.metric("bag_outputs") == learner.metric("learner_texts", label="watermarked") == len(ids)
    assert (share_flagged(verdicts) >= 0.99, bool(site.events("solve_failed"))) == (True, True)


@pytest.mark.kafka
def test_after_the_labelled_topic_is_emptied_a_restarted_learner_goes_on_as_before(site):
    site.configure("profiles.default.bag", group_size=40, max_wait=3600)
    lesson = toy_lesson(80)
    worker = site.start().ready()
    site.send("labelled", lesson[:310])
    site.wait_until_learned(worker, signatures=1, texts=310)
    worker.stop(signal.SIGKILL)
    site.admin.delete_records({TopicPartition(site.topic("labelled"), 0): 310})

    worker = site.start().ready()
    site.send("labelled", lesson[310:])
    site.wait_until_learned(worker, signatures=2, texts=330)
    assert (share_flagged(site.judge(weak_documents(80))), site.events("records_lost")) == (1, [])
    assert sigstream("bag", "forget", "n7", "-c", site.config).status == 0
    assert site.events("recalibrated")[-1]["figures"]["texts"] == 249
