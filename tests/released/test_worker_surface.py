"""The released routes, metrics, records and events of a running worker."""

from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

import sigcore
from stream.backend.losses import Loss
from stream.kafka.embedded import free_address
from tests.released.surface import RELEASED, field_names, missing
from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE, sigstream
from tests.support.loads import labelled, toy_documents, toy_lesson, weak_documents
from tests.support.site import get
from tests.support.texts import generate, json_lines

FIELDS = RELEASED["fields"]


def strong_documents(count, seed):
    texts = generate(sigcore.Detector(sigcore.Profile(**TOY_PROFILE)), count, 150, seed)
    return [{"id": f"s{seed}-{n}", "token_ids": text} for n, text in enumerate(texts)]


def assert_has_its_metrics(worker):
    metrics = defaultdict(set)
    values = defaultdict(set)
    for family in text_string_to_metric_families(worker.get("/metrics")[1]):
        for sample in family.samples:
            metrics[sample.name].update(sample.labels)
            for label, value in sample.labels.items():
                values[label].add(value)
    assert not RELEASED["metrics"].keys() - metrics.keys()
    for name, labels in RELEASED["metrics"].items():
        assert not missing(labels, metrics[name]), name
    for label, released in RELEASED["label values"].items():
        assert not missing(released, values[label]), label


def test_a_running_worker_has_its_routes_metrics_and_records(site):
    address = free_address()
    site.configure("http", listen=address)
    site.configure("logging", format="json")
    site.configure("profiles.default.bag", group_size=40)
    worker = site.start().ready()
    site.send("labelled", toy_lesson(40))
    site.send("documents", [(b"broken", b"{")])
    (verdict,) = site.judge(toy_documents(1))
    site.wait_until_learned(worker, signatures=1, texts=290)
    (letter,) = eventually(lambda: site.read("dead-letter"))
    assert get(address, "/unknown")[0] == 404  # the route `other` is not counted before that

    assert not missing(FIELDS["verdict"], field_names(verdict))
    assert not missing(FIELDS["dead letter"], letter)
    assert not missing(FIELDS["log line"], json_lines(worker.log.partition("\n")[0])[0])
    assert {route: worker.get(route)[0] for route in RELEASED["routes"]} == dict.fromkeys(RELEASED["routes"], 200)
    assert_has_its_metrics(worker)


def test_events_have_their_fields_and_figures(site):
    site.configure("profiles.default.bag", group_size=400, max_wait=3600, time_limit=1)
    worker = site.start().ready()
    missed = weak_documents(200)
    site.send("labelled", toy_lesson(0))
    site.send("labelled", labelled(strong_documents(200, seed=1) + missed, "watermarked"))
    eventually(lambda: worker.metric("bag_signatures"))
    site.judge(missed)
    eventually(lambda: site.events("used"))
    assert sigstream("bag", "forget", missed[0]["id"], "-c", site.config).status == 0
    site.send("labelled", labelled(strong_documents(20, seed=2) + toy_documents(2500, "later"), "natural"))

    # The embedded broker never deletes a record, so it cannot cause the last kind.
    figures = {"records_lost": list(Loss("documents", partition=0, start=0, end=5).event().figures)}
    for kind in RELEASED["figures"].keys() - figures.keys():
        events = eventually(lambda kind=kind: site.events(kind))
        assert not missing(FIELDS["event"], events[0])
        figures[kind] = [name for event in events for name in event["figures"]]
    for kind, released in RELEASED["figures"].items():
        assert not missing(released, figures[kind]), kind
