"""Real workers with a large bag, on Apache Kafka: make benchmark-large-service ARGS=FILE

FILE is a bag that `make benchmark-capacity` has kept. Each worker gets one core, and the broker shares them all.
"""

import argparse
import json
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.material import PeakMemory, forget_pages, memory_mib, recombined, row, texts_of
from benchmarks.service import Bench, installation
from sigcore import Bag, load_bags
from sigcore.hosting import Blob, Checkpoint, stored
from sigcore.recognition.segment import Segment
from sigcore.storage.mapping import mapped
from stream.backend.bag_client import request_message
from stream.backend.bag_records import Bookmark, Request, lineage
from stream.backend.bag_writing import publication_of
from stream.demo.samples import write_config
from stream.kafka.bag_topic import BagTopic
from tests.support.brokers import ApacheKafka, eventually
from tests.support.commands import SIGSTREAM
from tests.support.loads import as_documents, labelled
from tests.support.site import Site, Worker

LABELLED = 20_000
PATIENCE = 3600


def publish(site: Site, bag: Bag) -> None:
    """As its learner would have."""
    bag_topic = BagTopic(["default"])
    publication = publication_of(bag_topic, "default", bag, Bookmark(stored.pack(Checkpoint()), {}, None))
    producer = site.producer(batch_size=900_000)
    for number, (key, value) in enumerate(bag_topic.messages_for(publication.blobs)):
        confirmation = producer.send(site.topic("signatures"), value, key)
        if number % 200 == 0:
            confirmation.get(60)
    producer.flush()
    site.send("signatures", publication.head.messages)


def started(site: Site, role: str) -> tuple[Worker, float]:
    """Each role has a core and a folder of its own."""
    cores = sorted(os.sched_getaffinity(0))
    site.configure("storage", folder=str(site.folder / role))
    begun = time.monotonic()
    worker = site.start(role, ["taskset", "--cpu-list", str(cores[-(role == "detector")]), *SIGSTREAM])
    eventually(lambda: worker.get("/readyz")[0] == 200, PATIENCE)
    return worker, time.monotonic() - begun


def own_mib(worker: Worker) -> float:
    return memory_mib("RssAnon", worker.process.pid)


def teach(site: Site, learner: Worker, seed: int) -> float:
    """Returns the outputs that the learner takes in a second."""
    before = learner.metric("learner_texts")
    learner.process.send_signal(signal.SIGSTOP)
    site.send("labelled", labelled(as_documents(texts_of("news-natural")[:300], f"natural-{seed}-"), "natural"))
    site.send("labelled", labelled(as_documents(recombined(LABELLED, seed), f"output-{seed}-"), "watermarked"))
    learner.process.send_signal(signal.SIGCONT)
    marks = []
    for count in (LABELLED // 5, LABELLED):
        eventually(lambda count=count: learner.metric("learner_texts") >= before + count, PATIENCE)
        marks.append((learner.metric("learner_texts"), time.monotonic()))
    texts, seconds = np.subtract(marks[1], marks[0])
    return texts / seconds


def with_an_empty_bag(bench: Bench) -> dict[str, float]:
    detector, _ = started(bench.site, "detector")
    learner, _ = started(bench.site, "learner")
    bench.backlog([detector], 20_000)
    return {"detector": own_mib(detector), "learner": own_mib(learner)}


def with_the_bag(bench: Bench, bag: Bag, empty: dict[str, float]) -> None:
    site = bench.site
    detector, seconds = started(site, "detector")
    row(f"A first start with {detector.metric('bag_outputs'):,.0f} outputs", f"{seconds:.0f} s")
    row("Its copy", f"{detector.metric('storage_used_bytes') / 2**20:,.0f} MiB")
    row("Own memory that the bag has added by then", f"{own_mib(detector) - empty['detector']:.0f} MiB")
    detector.stop()
    begun = time.monotonic()
    subprocess.run([*SIGSTREAM, "bag", "list", "-c", site.config], check=True, capture_output=True)
    row("`sigstream bag list`, which reads the whole topic", f"{time.monotonic() - begun:.0f} s")
    # The learner's first start would only repeat that.
    copy = site.folder / "detector" / site.topic("signatures")
    for file in [file for file in copy.rglob("*") if file.is_file() and file.name != "lock"]:
        twin = site.folder / "learner" / file.relative_to(site.folder / "detector")
        twin.parent.mkdir(parents=True, exist_ok=True)
        twin.hardlink_to(file)
        forget_pages(file)

    detector, cold = started(site, "detector")
    detector.stop()
    detector, warm = started(site, "detector")
    read = detector.metric("signatures_read_bytes")
    row(
        "A detector's restart; with nothing in the page cache", f"{warm:.1f} s; {cold:.1f} s; it read {read:,.0f} bytes"
    )
    eventually(lambda: psutil.Process(detector.process.pid).cpu_percent(3) < 20, PATIENCE)  # it checks its copy
    learner, seconds = started(site, "learner")
    row("The learner's restart", f"{seconds:.1f} s")
    eventually(lambda: psutil.Process(learner.process.pid).cpu_percent(3) < 20, PATIENCE)

    with PeakMemory(detector.process.pid) as detecting, PeakMemory(learner.process.pid) as learning:
        bench.backlog([detector], 20_000)
        row("At 500 documents a second", bench.paced(500, 10))
        row("The learner takes", f"{teach(site, learner, seed=3):,.0f} outputs a second")
        before = detector.metric("bag_signatures")
        site.send("labelled", labelled(as_documents(recombined(10_000, seed=4), "more"), "watermarked"))
        pace = bench.paced(500, 20)
        row(f"The same while it takes up {detector.metric('bag_signatures') - before:.0f} signatures", pace)
        while_merging(bench, bag)
    added = detecting.mib - empty["detector"], learning.mib - empty["learner"]
    row("Own memory that the bag adds at the peak: detector; learner", "{:.0f} MiB; {:.0f} MiB".format(*added))


def while_merging(bench: Bench, bag: Bag) -> None:
    """Erasing an old output makes each worker write its largest segment again, as its largest merge does."""
    site = bench.site
    index = next((site.folder / "detector" / site.topic("signatures")).glob("copy-*/index-*"))
    largest = max(index.iterdir(), key=lambda file: file.stat().st_size)
    size = largest.stat().st_size
    with largest.open("rb") as file:
        members = {member.name for member in Segment(Blob(mapped(file.fileno()))).members}
    group = next(own for own in bag.groups if own.log[0].outline.name in members)
    records = (str(next(group.outputs()).id),)
    site.send(
        "signatures", [request_message(lineage("default", bag), Request(2, "forget", time.time(), records=records))]
    )
    begun = time.monotonic()
    while largest.exists():
        row(f"The same while it writes a segment of {size / 2**20:,.0f} MiB again", bench.paced(500, 20))
    row("From the request until that segment had gone", f"under {time.monotonic() - begun:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", type=Path)
    parser.add_argument("--signatures", type=int, help="use only so many of its signatures")
    arguments = parser.parse_args()
    bag = load_bags(arguments.bag)["default"]
    bag = bag.only(bag.groups[: arguments.signatures])
    values = [json.dumps({"text": text}).encode() for text in recombined(20_000, seed=2) + texts_of("news-natural")]
    print("| | |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as name, ApacheKafka(Path(name, "kafka")) as kafka:
        folder = write_config(Path(name)).parent
        kafka.start()
        with installation(kafka, folder, values) as bench:
            empty = with_an_empty_bag(bench)
        with installation(kafka, folder, values) as bench:
            publish(bench.site, bag)
            with_the_bag(bench, bag, empty)


if __name__ == "__main__":
    main()
