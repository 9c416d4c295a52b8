"""One detector from Kafka to Kafka, beside `sigstream detect` on the same documents: make benchmark-kafka

Both are held to one core. The broker and the sender may use any.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

from benchmarks.chats import WATERMARKS, Chats, add_options
from benchmarks.material import recombined, texts_of
from benchmarks.service import Bench, installation
from sigcore import Detector, learn, save_bags
from stream.demo.samples import write_config
from tests.support.brokers import ApacheKafka, eventually
from tests.support.commands import SIGSTREAM, sigstream

CORE = {min(os.sched_getaffinity(0))}
TURNS = 3


class Case(NamedTuple):
    name: str
    texts: list[str]
    documents: int
    profile: dict[str, object] | None = None  # else the samples'
    bag: Path | None = None


def file_rate(bench: Bench, case: Case) -> float:
    """By the clock, between the same shares of the verdicts as `Bench.backlog`, which leaves out the start-up."""
    site = bench.site
    file = site.folder / "documents.jsonl"
    with file.open("w") as opened:
        texts = islice(cycle(case.texts), 2 * case.documents)  # the first half warms it up
        opened.writelines(json.dumps({"id": number, "text": text}) + "\n" for number, text in enumerate(texts))
    command = [*SIGSTREAM, "detect", "-c", site.config, file, *(["--bag", case.bag] if case.bag else [])]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, preexec_fn=lambda: os.sched_setaffinity(0, CORE)
    ) as process:
        times = [time.monotonic() for _ in process.stdout]
    first, last = case.documents * 11 // 10, case.documents * 18 // 10
    return (last - first) / (times[last] - times[first])


def compare(bench: Bench, case: Case) -> None:
    site = bench.site
    if case.profile:
        site.tables["profiles.default"] = case.profile
    pinned = ["taskset", "-c", str(min(CORE)), *SIGSTREAM]
    detector = site.start("detector", command=pinned).ready()
    if case.bag:
        learner = site.start("learner").ready()
        assert sigstream("bag", "import", "-c", site.config, case.bag).status == 0
        eventually(lambda: detector.metric("bag_signatures") > 0)
        learner.stop()
    bench.backlog([detector], case.documents // 2)
    turns = [(file_rate(bench, case), bench.backlog([detector], case.documents)[0]) for _ in range(TURNS)]
    from_file, from_kafka = map(max, zip(*turns, strict=True))
    print(f"| {case.name} | {from_file:,.0f} | {from_kafka:,.0f} | {from_kafka / from_file:.2f} |", flush=True)


def cases(chats: Chats, folder: Path) -> list[Case]:
    watermark = next(iter(WATERMARKS))
    bag = learn(Detector(chats.profile(watermark)), chats.log, texts_of("news-natural"))
    save_bags(folder / "chat.bag", {"default": bag})
    return [
        Case("News under KGW, without a log", recombined(20_000, seed=2), 80_000),
        Case(f"Chat under {watermark}", chats.half_copies(), 30_000, chats.settings(watermark), folder / "chat.bag"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, ApacheKafka(Path(name, "kafka")) as kafka:
        folder = write_config(Path(name)).parent
        all_cases = cases(Chats.of(options, folder), folder)
        kafka.start()
        print("| Documents | A second, from a file | From Kafka to Kafka | Ratio |\n|---|---|---|---|")
        for case in all_cases:
            with installation(kafka, folder, [json.dumps({"text": text}).encode() for text in case.texts]) as bench:
                compare(bench, case)


if __name__ == "__main__":
    main()
