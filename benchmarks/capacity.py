"""Learning and using a bag file of millions of logged outputs, on one core: make benchmark-capacity"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.large_log import CALIBRATION, FRESH_SEED, THOUSAND, LargeLog, Plan
from benchmarks.material import PeakMemory, cpu_seconds, forget_pages, memory_mib, row, texts_of
from benchmarks.source_cases import copies_of, rows_in
from benchmarks.sources import rates
from sigcore import Detector, load_bags, save_bags
from sigcore.detector import engine_of
from stream.demo.samples import write_config
from tests.support.texts import human_texts

ADDED = 50_000
ROUNDS = 9


def learning(log: LargeLog) -> None:
    plan = log.plan
    log.learned(1)  # loads the kernels
    before = memory_mib("RssAnon")
    tenth = plan.thousands // 10
    _, short = log.learned(tenth)
    with PeakMemory() as peak:
        bag, long = log.learned(plan.thousands)
        saving = cpu_seconds(save_bags, plan.file, {"default": bag})
    row(f"Learning {tenth * THOUSAND:,} outputs; {plan.thousands * THOUSAND:,}", f"{short:.1f} s; {long:.1f} s")
    row("The second against the first", f"{long / short:.1f} x the time")
    row("Own memory that it added at its peak", f"{peak.mib - before:,.0f} MiB")
    index = sum(len(segment.blob) for segment in bag.segments())
    row("The bag", f"{len(bag.signatures):,} signatures, {bag.size:,} tokens")
    row("Its file; the index in it", f"{plan.file.stat().st_size / 2**20:,.0f} MiB; {index / 2**20:,.0f} MiB")
    row("Saving it", f"{saving:.1f} s")


def _command_seconds(log: LargeLog, *arguments: object) -> float:
    started = time.monotonic()
    command = [Path(sys.executable).with_name("sigstream"), *map(str, arguments)]
    subprocess.run(command, cwd=log.plan.folder, capture_output=True, check=True)
    return time.monotonic() - started


def starting(log: LargeLog) -> None:
    document = log.plan.folder / "document.jsonl"
    document.write_text(json.dumps({"text": log.samples[0]}))
    with_bag = ("detect", "--bag", log.plan.file, document)
    _command_seconds(log, *with_bag)
    without, warm = _command_seconds(log, "detect", document), _command_seconds(log, *with_bag)
    forget_pages(log.plan.file)
    cold = _command_seconds(log, *with_bag)
    row(
        "`sigstream detect` on one text: no bag; with it; from the disk", f"{without:.1f} s; {warm:.1f} s; {cold:.1f} s"
    )


def accuracy(log: LargeLog) -> None:
    detector = log.detector
    detector.use(load_bags(log.plan.file)["default"])
    for title, documents in (
        ("oldest samples", log.thousand(0)),
        ("walks in the middle", log.thousand(log.plan.thousands // 2)),
        ("newest walks", log.thousand(log.plan.thousands - 1)),
        ("newest samples", log.newest_samples()),
    ):
        verdicts = detector.detect_many(documents)
        flagged = np.mean([verdict.watermarked for verdict in verdicts])
        named = np.mean([bool(verdict.source and verdict.source.id == verdict.id) for verdict in verdicts])
        row(f"The {len(documents):,} {title}: flagged; rightly named", f"{flagged:.1%}; {named:.1%}")
    row("The gate", str(log.engine.rule.thresholds.gate))
    for title, texts in (
        ("unmarked news by the same model", log.natural[CALIBRATION:]),
        ("pieces of unmarked code by the same model", texts_of("code-natural")),
        ("pieces of human prose", [*human_texts("prose").calibration, *human_texts("prose").test]),
        ("pieces of human code", [*human_texts("code").calibration, *human_texts("code").test]),
        ("fresh unmarked walks", log.unmarked.texts(10_000, FRESH_SEED)),
        ("fresh marked walks", log.marked.texts(10_000, FRESH_SEED)),
    ):
        verdicts = detector.detect_many(texts)
        flagged = np.mean([verdict.watermarked for verdict in verdicts])
        sources = sum(bool(verdict.source) for verdict in verdicts)
        row(f"{len(texts):,} {title}: flagged; given a source", f"{flagged:.2%}; {sources}")
    if log.real:
        for title, cases in [*copies_of(detector, log.real).items(), *rows_in(log.config, log.plan.judged)]:
            found = rates(detector, log.real, cases)
            claim = "rightly named" if cases[0].sources else "given a source"
            row(f"Real logs, {title} ({len(cases):,}): flagged; {claim}", f"{found.flagged:.1%}; {found.named:.1%}")


def _wall_seconds(detector: Detector, documents: Sequence[Any]) -> float:
    started = time.monotonic()
    detector.detect_many(documents)
    return time.monotonic() - started


def _bare(log: LargeLog) -> Detector:
    bare = Detector(log.detector.profile)
    engine_of(bare).scorer = log.engine.scorer
    return bare


def speed(log: LargeLog) -> None:
    """Each round has other walks, so that the bag is not in the CPU's cache."""
    before = memory_mib("RssAnon")
    bag = load_bags(log.plan.file)["default"]
    blobs = [*(blob for group in bag.groups for blob in group.blobs()), *(own.blob for own in bag.segments())]
    assert all(blob.is_sound() for blob in blobs)  # as a worker checks them after its start
    log.detector.use(bag)
    bare = _bare(log)
    middle = max(log.plan.thousands // 2 - ROUNDS, 1)
    tokens, offsets = log.tokenizer.encode(log.fresh_samples())
    kinds: dict[str, Callable[[int], Sequence[Any]]] = {
        "fresh samples": lambda _: np.split(tokens, offsets[1:-1]),
        "fresh walks": lambda turn: list(log.marked.texts(THOUSAND, FRESH_SEED + turn)),
        "logged walks": lambda turn: [d.token_ids for d in log.thousand(min(middle + turn, log.plan.thousands - 1))],
    }
    forms = {"text": log.as_text, "token ids": lambda texts: [ids.tolist() for ids in texts]}
    for kind, texts in kinds.items():
        for number, (name, form) in enumerate(forms.items()):
            times = np.empty((ROUNDS, 2))
            for turn in range(ROUNDS):
                documents = form(texts(turn + number * ROUNDS))
                for side, detector in enumerate((bare, log.detector)):
                    times[turn, side] = cpu_seconds(detector.detect_many, documents) / len(documents) * 1e6
            without, within = np.median(times, axis=0)
            ratio = np.median(times[:, 1] / times[:, 0])
            row(f"{kind} as {name}: with the bag; without", f"{within:.0f} µs; {without:.0f} µs: {ratio:.2f} x")
    row("Own memory that the bag added to this detector", f"{memory_mib('RssAnon') - before:.0f} MiB")


def cold(log: LargeLog) -> None:
    documents = log.fresh_samples()
    bare = _bare(log)
    bare.detect_many(documents)
    without = _wall_seconds(bare, documents) / len(documents)
    forget_pages(log.plan.file)
    log.detector.use(load_bags(log.plan.file)["default"])
    for start, end in ((0, 10), (10, 100), (100, len(documents))):
        within = _wall_seconds(log.detector, documents[start:end]) / (end - start)
        row(
            f"From the disk, fresh samples {start + 1} to {end}",
            f"{1000 * within:.1f} ms each: {within / without:.0f} x",
        )


def going_on(log: LargeLog) -> None:
    labelled = log.plan.folder / "labelled.jsonl"
    with labelled.open("w") as out:
        marked = log.as_text(log.marked.texts(ADDED, seed=time.time_ns()))
        for number, text in enumerate([*marked, *log.natural[:CALIBRATION]]):
            label = "watermarked" if number < ADDED else "natural"
            print(json.dumps({"id": f"added-{number:08}", "text": text, "label": label}), file=out)
    afresh = _command_seconds(log, "learn", "--out", "learned.bag", labelled)
    added = _command_seconds(log, "learn", "--bag", log.plan.file, labelled)
    row(f"`sigstream learn` on {ADDED:,} texts: a new bag; added to this one", f"{afresh:.1f} s; {added:.1f} s")


STAGES = {stage.__name__: stage for stage in (learning, accuracy, speed, starting, cold, going_on)}


def run(stage: str, plan: Plan) -> None:
    STAGES[stage](LargeLog(plan))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--texts", type=int, default=10_000_000, help="how many to log, a multiple of 10,000")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="save the bag here")
    parser.add_argument("--log", type=Path, nargs="+", default=[], help="real outputs, which are logged first")
    parser.add_argument("--judge", type=Path, nargs="+", default=[], help="documents, as for benchmarks.sources")
    parser.add_argument("--only", nargs="+", choices=STAGES, help="stages to run, on the bag that was kept")
    arguments = parser.parse_args()
    if arguments.texts <= 0 or arguments.texts % (10 * THOUSAND):
        parser.error("--texts must be a positive multiple of 10,000")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| | |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = write_config(Path(name)).parent
        file = (arguments.keep or folder / "bag").absolute()
        plan = Plan(folder, arguments.texts // THOUSAND, file, arguments.log, arguments.judge)
        for stage in arguments.only or STAGES:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                fresh.submit(run, stage, plan).result()


if __name__ == "__main__":
    main()
