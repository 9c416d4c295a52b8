"""Learning, holding and changing a bag of a million logged texts, on one core: make benchmark-capacity"""

import argparse
import gc
import json
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from benchmarks.material import Walk, cpu_seconds, memory_mib, texts_of
from sigcore import Bag, Detector, Document, learn, load_bags, save_bags
from sigcore.bags.stored import assemble, dismantle
from sigcore.base.arrays import Tokens
from sigcore.detector import engine_of
from stream.config import load_config
from stream.demo.samples import write_config
from tests.support.texts import human_texts

THOUSAND = 1000
CALIBRATION = 300  # half of the natural news
FILE_TEXTS = 50_000
CHANGES = 50
ROUNDS = 9
FRESH_SEED = 10**9  # beyond those of the log


def row(title: str, figure: str) -> None:
    print(f"| {title} | {figure} |", flush=True)


class Bench:
    def __init__(self, folder: Path, thousands: int) -> None:
        self.folder, self.thousands = folder, thousands
        self.detector = Detector(load_config(folder / "sigstream.toml").detector("default").profile)
        self.engine = engine_of(self.detector)
        self.engine.warm_up()
        assert self.engine.tokenizer
        self.tokenizer = self.engine.tokenizer
        self.real, self.natural = texts_of("news-watermarked"), texts_of("news-natural")
        self.marked, self.unmarked = (Walk(self.tokenizer.encode(texts)[0]) for texts in (self.real, self.natural))
        # A service that has run for a while has met every token.
        self.detector.detect_many(np.arange(self.engine.watermark.vocab_size).reshape(-1, 256))

    def thousand(self, number: int) -> list[Document]:
        """Of the log, whose first texts are real."""
        if number == 0:
            return [Document(text, id=f"output-{n:07}") for n, text in enumerate(self.real[:THOUSAND])]
        texts = self.marked.texts(THOUSAND, seed=number)
        return [Document(token_ids=ids, id=f"output-{n:07}") for n, ids in enumerate(texts, number * THOUSAND)]

    def learned(self, thousands: int) -> tuple[Bag, float]:
        """With the CPU time, less that of making the texts up."""
        making = 0.0

        def log() -> Iterator[Document]:
            nonlocal making
            for number in range(thousands):
                started = time.process_time()
                documents = self.thousand(number)
                making += time.process_time() - started
                yield from documents

        started = time.process_time()
        bag = learn(self.detector, log(), self.natural[:CALIBRATION])
        return bag, time.process_time() - started - making

    def as_text(self, walks: Iterable[Tokens]) -> list[str]:
        return [self.tokenizer.decode(ids) for ids in walks]


def learning(bench: Bench, file: Path) -> None:
    bench.learned(1)  # loads the kernels
    tenth = bench.thousands // 10
    short = bench.learned(tenth)[1]
    bag, long = bench.learned(bench.thousands)
    save_bags(file, {"default": bag})
    row(f"Learning {tenth * THOUSAND:,} texts; {bench.thousands * THOUSAND:,}", f"{short:.1f} s; {long:.1f} s")
    row("The second against the first", f"{long / short:.1f} x the time")
    row("Peak memory of the process that learned them", f"{memory_mib():,.0f} MiB")
    row("The bag", f"{len(bag.signatures):,} signatures, {bag.size:,} tokens, {file.stat().st_size / 2**20:.0f} MiB")


def learning_from_a_file(bench: Bench, _: Path) -> None:
    count, labelled = min(FILE_TEXTS, bench.thousands * THOUSAND), bench.folder / "labelled.jsonl"
    with labelled.open("w") as out:
        marked = bench.as_text(bench.marked.texts(count, FRESH_SEED))
        for number, text in enumerate([*marked, *bench.natural[:CALIBRATION]]):
            label = "watermarked" if number < count else "natural"
            print(json.dumps({"id": f"output-{number:07}", "text": text, "label": label}), file=out)
    command = [Path(sys.executable).with_name("sigstream"), "learn", "--out", "learned.bag", labelled]
    subprocess.run(command, cwd=bench.folder, capture_output=True, check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    row(
        f"`sigstream learn` on {count:,} texts, with start-up",
        f"{count / (used.ru_utime + used.ru_stime):,.0f} a second",
    )


def memory(bench: Bench, file: Path) -> None:
    before, started = memory_mib("VmRSS"), time.process_time()
    bench.detector.use(load_bags(file)["default"])
    row("Loading and indexing the bag", f"{time.process_time() - started:.1f} s")
    for number in range(0, bench.thousands, max(bench.thousands // 20, 1)):
        bench.detector.detect_many(bench.thousand(number))
    row("More memory: resident; peak", f"{memory_mib('VmRSS') - before:.0f} MiB; {memory_mib() - before:.0f} MiB")


def accuracy(bench: Bench) -> None:
    for title, number in (("oldest", 0), ("middle", bench.thousands // 2), ("newest", bench.thousands - 1)):
        verdicts = bench.detector.detect_many(bench.thousand(number))
        flagged = np.array([verdict.watermarked for verdict in verdicts])
        named = np.array([bool(verdict.source and verdict.source.id == verdict.id) for verdict in verdicts])
        row(f"The {title} thousand: flagged; rightly named", f"{flagged.mean():.1%}; {named.mean():.1%}")
    row("The gate", str(bench.engine.rule.thresholds.gate))
    for title, texts in (
        ("unmarked news by the same model", bench.natural[CALIBRATION:]),
        ("pieces of unmarked code by the same model", texts_of("code-natural")),
        ("pieces of human prose", [*human_texts("prose").calibration, *human_texts("prose").test]),
        ("pieces of human code", [*human_texts("code").calibration, *human_texts("code").test]),
        ("fresh unmarked walks", bench.unmarked.texts(10_000, FRESH_SEED)),
    ):
        verdicts = bench.detector.detect_many(texts)
        flagged, sources = np.mean([v.watermarked for v in verdicts]), sum(bool(v.source) for v in verdicts)
        row(f"{len(texts):,} {title}: flagged; given a source", f"{flagged:.2%}; {sources}")
    verdicts = bench.detector.detect_many(bench.marked.texts(10_000, FRESH_SEED))
    row("10,000 fresh walks like the logged ones: given a source", str(sum(bool(v.source) for v in verdicts)))


def speed(bench: Bench) -> None:
    """Each round has other walks, so that the bag is not in the CPU's cache."""
    bare, middle = Detector(bench.detector.profile), max(bench.thousands // 2 - ROUNDS, 1)
    engine_of(bare).scorer = bench.engine.scorer
    tokens, offsets = bench.tokenizer.encode([*bench.natural[CALIBRATION:], *bench.real[THOUSAND:]])
    kinds: dict[str, Callable[[int], Sequence[Any]]] = {
        "fresh samples": lambda _: np.split(tokens, offsets[1:-1]),
        "fresh walks": lambda turn: list(bench.marked.texts(THOUSAND, FRESH_SEED + turn)),
        "logged walks": lambda turn: [d.token_ids for d in bench.thousand(min(middle + turn, bench.thousands - 1))],
    }
    forms = {"text": bench.as_text, "lists": lambda texts: [ids.tolist() for ids in texts], "arrays": list}
    for kind, texts in kinds.items():
        times = np.empty((len(forms), ROUNDS, 2))
        for turn in range(ROUNDS):
            for place, form in enumerate(forms.values()):
                documents = form(texts(turn))
                for side, detector in enumerate((bare, bench.detector)):
                    times[place, turn, side] = cpu_seconds(detector.detect_many, documents) / len(documents) * 1e6
        for name, own in zip(forms, times, strict=True):
            (without, within), ratio = np.median(own, axis=0), np.median(own[:, 1] / own[:, 0])
            row(
                f"A document with the bag and without: {kind} as {name}",
                f"{within:.0f} µs, {without:.0f} µs: {ratio:.2f} x",
            )


def judging(bench: Bench, file: Path) -> None:
    memory(bench, file)
    accuracy(bench)
    speed(bench)


def changes(bench: Bench, file: Path) -> None:
    """The newest signatures arrive one by one as stored, while another thread judges."""
    gc.freeze()  # as the service does
    manifest, blobs = dismantle(load_bags(file)["default"])
    first = max(len(manifest.signatures) - CHANGES, 1)

    def take_up(count: int) -> float:
        started = time.thread_time()
        head = msgspec.structs.replace(manifest, signatures=manifest.signatures[:count])
        bench.detector.use(assemble(head, blobs.get, bench.detector.bag))
        return time.thread_time() - started

    take_up(first)
    documents, done, longest = bench.thousand(0)[:10], threading.Event(), 0.0
    bench.detector.detect_many(documents)

    def judge() -> None:
        nonlocal longest
        last = time.monotonic()
        while not done.is_set():
            bench.detector.detect_many(documents)
            longest, last = max(longest, (now := time.monotonic()) - last), now

    with ThreadPoolExecutor(1) as pool:
        judged = pool.submit(judge)
        try:
            times = [1000 * take_up(count + 1) for count in range(first, len(manifest.signatures))]
        finally:
            done.set()
        judged.result()
    row(f"Taking up a signature, {len(times)} times: median; worst", f"{np.median(times):.0f} ms; {max(times):.0f} ms")
    row("The longest wait for verdicts meanwhile", f"{1000 * longest:.0f} ms")


def run(stage: Callable[[Bench, Path], None], folder: Path, thousands: int, file: Path) -> None:
    stage(Bench(folder, thousands), file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--texts", type=int, default=1_000_000, help="how many to log, a multiple of 10,000")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="save the bag here")
    arguments = parser.parse_args()
    if arguments.texts <= 0 or arguments.texts % (10 * THOUSAND):
        parser.error("--texts must be a positive multiple of 10,000")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| | |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = write_config(Path(name)).parent
        for stage in (learning, learning_from_a_file, judging, changes):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                fresh.submit(run, stage, folder, arguments.texts // THOUSAND, arguments.keep or folder / "bag").result()


if __name__ == "__main__":
    main()
