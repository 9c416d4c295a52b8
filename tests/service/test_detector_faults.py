"""Every record gets a verdict at least once, whatever happens to detectors and brokers."""

import signal
import sys
import time
from itertools import pairwise

import pytest

from tests.support.brokers import ApacheKafka, eventually
from tests.support.loads import toy_documents
from tests.support.site import Site, read_to_end

pytestmark = pytest.mark.kafka

REFUSING, ACCEPTING = {"max.message.bytes": "70"}, {"max.message.bytes": "1000000"}


def stuck_mid_batch(site, documents):
    site.create_topics()
    site.alter("verdicts", REFUSING)
    worker = site.start("detector").ready()
    site.send("documents", documents)
    eventually(lambda: "cannot write" in worker.get("/readyz")[1])
    return worker


def test_while_verdicts_are_refused_nothing_is_committed_and_then_work_resumes(site):
    worker = stuck_mid_batch(site, documents := toy_documents(3000))
    time.sleep(2)
    assert (site.committed(), worker.get("/readyz")[0], worker.get("/healthz")[0]) == (0, 503, 200)
    site.alter("verdicts", ACCEPTING)
    site.verdicts(documents)
    worker.ready()
    eventually(lambda: site.committed() == 3000)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 0)], ids=["kill", "term"])
def test_a_detector_that_is_ended_mid_batch_loses_nothing(site, number, status):
    worker = stuck_mid_batch(site, documents := toy_documents(3000))
    assert worker.stop(number) == status
    site.alter("verdicts", ACCEPTING)
    site.start("detector")
    site.verdicts(documents)


def test_a_rebalance_mid_batch_commits_nothing(site):
    first = stuck_mid_batch(site, documents := toy_documents(3000))
    second = site.start("detector")
    eventually(lambda: "cannot write" in second.get("/readyz")[1])
    assert site.committed() == 0
    first.stop(signal.SIGKILL)
    site.alter("verdicts", ACCEPTING)
    site.verdicts(documents)


def test_detectors_join_and_leave_under_load(site):
    sent = []

    def load_until(done):
        while not done():
            site.send("documents", more := toy_documents(100, f"{len(sent)}-"))
            sent.extend(more)
            time.sleep(0.1)

    first, second = site.start("detector").ready(), site.start("detector")
    load_until(lambda: second.metric("verdicts_total"))
    first.process.terminate()
    third = site.start("detector")
    load_until(lambda: third.metric("verdicts_total"))
    second.stop(signal.SIGKILL)
    site.send("documents", last := toy_documents(500, "last"))
    site.verdicts(sent + last)
    assert first.process.poll() == 0


def test_a_broker_that_is_down_at_start_and_restarts_mid_stream(tmp_path):
    with ApacheKafka(tmp_path / "kafka") as kafka, Site(kafka.address, tmp_path) as site:
        worker, leaving = site.start("all"), site.start("detector")
        eventually(lambda: kafka.address in worker.get("/readyz")[1])
        assert (worker.get("/readyz")[0], worker.get("/healthz")[0]) == (503, 200)
        kafka.start()
        worker.ready(), leaving.ready()
        site.send("documents", documents := toy_documents(20_000))
        kafka.stop()
        eventually(lambda: worker.get("/readyz")[0] == 503)
        assert (worker.get("/healthz")[0], leaving.stop()) == (200, 0)
        kafka.start()
        worker.ready()
        site.send("documents", more := toy_documents(500, "after"))
        site.verdicts(documents + more)
        site.send("labelled", [more[0] | {"label": "natural"}])
        eventually(lambda: worker.metric("learner_texts") == 1)


def test_aborted_records_get_no_verdict_and_commits_pass_the_gaps(site):
    site.create_topics()
    producer, kept = site.producer(transactional_id=site.prefix, enable_idempotence=True), []
    producer.init_transactions()
    for number in range(6):
        producer.begin_transaction()
        site.send("documents", documents := toy_documents(50, f"{number}-"), producer)
        (producer.commit_transaction if number % 2 else producer.abort_transaction)()
        kept += documents * (number % 2)
    site.start("detector")
    site.verdicts(kept)
    eventually(lambda: site.committed() == 6 * (50 + 4))  # each transaction ends with a marker in every partition
    assert {verdict["id"] for verdict in site.read("verdicts")} == {document["id"] for document in kept}


def test_compacted_input_and_every_codec(site):
    site.create_topics()
    site.alter("documents", {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"})
    documents = toy_documents(400)
    for number, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        site.send("documents", documents[number::4] + documents[number::8], site.producer(compression_type=codec))
    client, fillers = site.consumer("documents"), 0

    def compacted():
        nonlocal fillers
        site.send("documents", toy_documents(20, "filler"))  # only a closed segment is cleaned
        fillers += 20
        client.seek_to_beginning()
        return sum(message.key.startswith(b"d") for message in read_to_end(client)) == 400

    eventually(compacted)
    site.start("detector")
    site.verdicts(documents)
    eventually(lambda: site.committed() == 600 + fillers)


@pytest.mark.parametrize(
    ("role", "victim"),
    [("detector", "detector_agent.DetectorAgent._judge"), ("learner", "learner_agent.LearnerAgent._learn_from")],
)
def test_a_dead_agent_ends_the_process_and_commits_nothing(site, role, victim):
    script = f"import stream.cli, stream.service.workers; stream.service.{victim} = None; stream.cli.main()"
    worker = site.start(role, command=[sys.executable, "-c", script]).ready()
    for kind in ("documents", "labelled"):
        site.send(kind, [toy_documents(1)[0] | {"label": "natural"}])
    assert worker.process.wait(60) == 1
    assert f"the {role} agent died" in worker.log
    assert site.committed() == 0


def test_work_that_takes_longer_than_the_session_does_not_cost_a_detector_its_partitions(site):
    slowed = "Engine.judge = lambda *given, judge=Engine.judge: time.sleep(0.2 * len(given[1])) or judge(*given)"
    script = f"import time, stream.cli; from sigcore.hosting import Engine; {slowed}; stream.cli.main()"
    site.create_topics()
    site.send("documents", documents := toy_documents(60))
    site.start("detector", command=[sys.executable, "-c", script])
    site.verdicts(documents)
    eventually(lambda: site.committed() == 60)
    stamps = sorted(message.timestamp for message in site.messages("verdicts"))
    assert len(stamps) == 60  # a rebalance would have repeated some
    assert sum(later - earlier > 500 for earlier, later in pairwise(stamps)) >= 2  # the deliveries became smaller
