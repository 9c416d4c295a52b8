"""Documents and outputs under seeded random faults of workers, disks and the broker: `make chaos` and `chaos-short`."""

import math
import os
import random
import shutil
import signal
import time
from contextlib import suppress

import pytest

from tests.support.brokers import ApacheKafka, eventually
from tests.support.loads import labelled, toy_documents, toy_lesson, weak_documents
from tests.support.site import Site

PER_ROUND = 10_000
KINDS_OF_FAULT = {"kill", "stop", "pause", "broker"}


def draw_faults(chance, rounds):
    """One for each round, and drawn again until every kind is among them."""
    assert rounds >= len(KINDS_OF_FAULT), "--chaos-rounds must leave a round for each kind of fault"
    faults = []
    while set(faults) != KINDS_OF_FAULT:
        faults = chance.choices(["kill", "stop", "pause"], [3, 2, 1], k=rounds)
        faults[chance.randrange(rounds // 4, rounds - rounds // 4)] = "broker"
    return faults


@pytest.mark.chaos
@pytest.mark.timeout(1500)
def test_nothing_is_lost(tmp_path, pytestconfig):
    chance = random.Random(int(os.environ.get("SEED", "1")))
    faults = draw_faults(chance, pytestconfig.getoption("chaos_rounds"))
    lesson = toy_lesson(500, 500)
    share = math.ceil(len(lesson) / len(faults))
    with ApacheKafka(tmp_path / "kafka") as kafka, Site(kafka.start().address, tmp_path) as site:
        site.configure("profiles.default.bag", group_size=100, max_wait=3600)
        workers = [site.start().ready(), site.start()]
        sent = []
        for number, fault in enumerate(faults):
            site.send("labelled", lesson[share * number : share * (number + 1)])
            site.send("documents", documents := toy_documents(PER_ROUND, f"{number}-"))
            sent += documents
            time.sleep(chance.random())
            if fault == "broker":
                kafka.stop()
                kafka.start()
                continue
            victim = workers.pop(chance.randrange(2))
            if fault == "pause":
                victim.process.send_signal(signal.SIGSTOP)
                time.sleep(6)  # past its session, so that it wakes up without its partitions
                victim.process.send_signal(signal.SIGCONT)
                workers.append(victim)
            else:
                assert victim.stop(signal.SIGKILL if fault == "kill" else signal.SIGTERM) in (0, -9, -15)
                workers.append(site.start())
                time.sleep(chance.uniform(2, 8))
        verdicts = site.verdicts(sent, seconds=600)
        assert len({verdict["id"] for verdict in verdicts}) == len(faults) * PER_ROUND
        eventually(lambda: all(worker.metric("bag_signatures") == 5 for worker in workers))
        eventually(lambda: sum(worker.metric("learner_texts") for worker in workers) == 1000)
        assert site.read("dead-letter") == []
        print(
            f"\n{' '.join(faults)}\n{len(sent)} documents, {len(site.messages('verdicts')) - len(sent)} repeats, 0 lost"
        )


OUTPUTS_PER_ROUND = 200
DISK_FAULTS = ("kill while writing", "kill while merging", "truncate", "delete")


def is_writing(folder, kind):
    with suppress(OSError):
        return any(folder.glob(f"*/copy-*/{kind}/draft-*"))
    return False


def kill_in_the_middle(worker, folder, kind):
    """It is frozen while a draft is looked for, so that it dies with that draft unfinished. Returns whether it did."""
    deadline = time.monotonic() + 30
    caught = False
    while not caught and time.monotonic() < deadline:
        if is_writing(folder, kind):
            worker.process.send_signal(signal.SIGSTOP)
            os.waitpid(worker.process.pid, os.WUNTRACED)
            if not (caught := is_writing(folder, kind)):
                worker.process.send_signal(signal.SIGCONT)
    worker.stop(signal.SIGKILL)
    return caught


def truncate(folder, chance):
    for file in sorted(folder.rglob("*")):
        with suppress(OSError):
            if chance.random() < 0.5:
                os.truncate(file, chance.randint(0, file.stat().st_size))


@pytest.mark.chaos
@pytest.mark.timeout(1500)
def test_no_output_is_lost_whatever_happens_to_the_copies(tmp_path, pytestconfig):
    """Groups are small, so the workers keep joining parts of the log and merging segments."""
    chance = random.Random(int(os.environ.get("SEED", "1")))
    faults = [DISK_FAULTS[number % len(DISK_FAULTS)] for number in range(pytestconfig.getoption("chaos_rounds"))]
    chance.shuffle(faults)
    outputs = weak_documents(OUTPUTS_PER_ROUND * len(faults))
    with ApacheKafka(tmp_path / "kafka") as kafka, Site(kafka.start().address, tmp_path) as site:
        site.configure("profiles.default.bag", group_size=4, max_wait=3600)

        def start(name):
            site.configure("storage", folder=str(tmp_path / name))
            return site.start(name)

        workers = {name: start(name).ready() for name in ("learner", "detector")}
        sent = []
        caught = 0
        for number, fault in enumerate(faults):
            name = chance.choice(list(workers))
            victim = workers[name].ready()
            folder = tmp_path / name
            site.send("documents", documents := toy_documents(PER_ROUND // 10, f"{number}-"))
            sent += documents
            site.send("labelled", labelled(outputs[OUTPUTS_PER_ROUND * number :][:OUTPUTS_PER_ROUND], "watermarked"))
            if fault.startswith("kill"):
                caught += kill_in_the_middle(victim, folder, "blobs" if fault.endswith("writing") else "index-*")
            else:
                truncate(folder, chance) if fault == "truncate" else shutil.rmtree(folder, ignore_errors=True)
                time.sleep(2 * chance.random())
                victim.stop(signal.SIGKILL)  # unless reading a truncated file has already ended it
            workers[name] = start(name)

        for worker in workers.values():
            eventually(lambda worker=worker: worker.metric("bag_outputs") == len(outputs), 300)
        assert len(site.verdicts(sent, seconds=300)) == len(sent)
        named = [verdict.get("source", {}).get("id") for verdict in site.judge(outputs)]
        assert named == [output["id"] for output in outputs]
        assert (site.read("dead-letter"), site.events("refused"), caught > 0) == ([], [], True)
        print(f"\n{', '.join(faults)}\n{len(outputs)} outputs, {caught} kills in the middle of a file, 0 lost")
