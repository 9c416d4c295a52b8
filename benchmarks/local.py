"""The service on a local folder, without its archive: make benchmark-local"""

import argparse
import json
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.large_log import LargeLog, Plan
from benchmarks.material import forget_pages, recombined, row, texts_of
from sigcore import save_bags
from stream import Client
from stream.demo.samples import write_config
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, write_lines
from tests.support.http import ask
from tests.support.loads import as_documents, labelled, use_smollm
from tests.support.local_site import LocalSite
from tests.support.site import Worker

BATCH = 100
PAGES = 300
OUTPUTS_A_PAGE = 2  # of 150 words each
PATIENCE = 1800
_seeds = count(100)


def outputs(number: int) -> list[dict]:
    seed = next(_seeds)
    return labelled(as_documents(recombined(number, seed), f"output-{seed}-"), "watermarked")


def natural_texts() -> list[dict]:
    return labelled(as_documents([*texts_of("news-natural"), *recombined(1400, seed=1)], "natural-"), "natural")


def seconds_for(work: Callable[[], object]) -> float:
    started = time.monotonic()
    work()
    return time.monotonic() - started


def until(condition: Callable[[], bool], pause: float = 0.02) -> None:
    while not condition():
        time.sleep(pause)


def in_batches(records: Sequence[dict]) -> list[bytes]:
    return [json.dumps(records[start : start + BATCH]).encode() for start in range(0, len(records), BATCH)]


def all_solved(server: Worker) -> None:
    """But for the last group, which waits for more outputs."""
    eventually(lambda: server.metric("learner_held_texts", label="watermarked") < 1000, PATIENCE)


def naming(site: LocalSite) -> None:
    delays = []
    for output in outputs(20):
        time.sleep(1)
        started = time.monotonic()
        site.client.log([output])
        until(lambda output=output: site.names([output]))
        delays.append(time.monotonic() - started)
    row("From POST /labelled until named: median; longest of 20", f"{np.median(delays):.2f} s; {max(delays):.2f} s")


class Logging(NamedTuple):
    """Seconds for the same outputs."""

    accepted: float
    named: float
    solved: float
    learn: float
    learn_start: float  # for hardly any outputs


def logging_round(site: LocalSite, server: Worker, number: int) -> Logging:
    def learning(some: list[dict]) -> float:
        file = write_lines(site.home / "labelled.jsonl", natural_texts() + some)
        command = [*SIGSTREAM, "learn", "-c", site.config, "--out", site.home / "learned.bag", file]
        return seconds_for(lambda: subprocess.run(command, capture_output=True, check=True))

    records = outputs(number)
    bodies = in_batches(records)
    learn_start = learning(records[:BATCH])
    learn = learning(records)
    started = time.monotonic()
    for body in bodies:
        assert ask(site.address, body, "gateway", "/labelled").status == 200
    accepted = time.monotonic() - started
    until(lambda: site.names(records[-1:]), pause=0.2)
    named = time.monotonic() - started
    all_solved(server)
    return Logging(accepted, named, time.monotonic() - started, learn, learn_start)


def logging(site: LocalSite, server: Worker, number: int) -> None:
    """The service and the command take turns, and each figure is the median of the rounds."""
    rounds = [logging_round(site, server, number) for _ in range(3)]
    seconds = Logging(*np.median(rounds, axis=0))
    at_work = seconds.learn - seconds.learn_start
    row(
        "Outputs a second of `sigstream learn`: whole; without its start",
        f"{number / seconds.learn:,.0f}; {number / at_work:,.0f}",
    )
    for stage in ("accepted", "named", "solved"):
        own = getattr(seconds, stage)
        row(
            f"Those {stage}, in batches of {BATCH}",
            f"{number / own:,.0f}: {seconds.learn / own:.2f} x; {at_work / own:.2f} x",
        )


def judging_rate(site: LocalSite, bodies: Sequence[bytes]) -> float:
    def judge() -> None:
        for body in bodies:
            assert ask(site.address, body, "asker").status == 200

    return BATCH * len(bodies) / seconds_for(judge)


def judging(site: LocalSite) -> None:
    """The two servers take turns, so that a slow minute of the machine counts against both."""
    bag = site.home / "exported.bag"
    assert site.run("bag", "export", "--out", bag).status == 0
    bodies = in_batches(as_documents(recombined(10_000, next(_seeds)), "document-"))
    (home := site.home / "from-file").mkdir()
    with LocalSite(home) as other:
        other.tables["profiles.default"] = site.tables["profiles.default"]
        other.start("--bag", bag).ready()
        _, *rounds = [(judging_rate(site, bodies), judging_rate(other, bodies)) for _ in range(6)]
    local, from_file = np.median(rounds, axis=0)
    row(
        f"Documents a second in batches of {BATCH}; with `serve --bag`",
        f"{local:,.0f}; {from_file:,.0f}: {local / from_file:.2f} x",
    )


def beside_a_long_document(site: LocalSite, server: Worker, seconds: float) -> None:
    pages = outputs(PAGES * OUTPUTS_A_PAGE)
    site.client.log(pages)
    until(lambda: site.names(pages[-1:]))
    all_solved(server)
    long_times = []

    def judge_long_ones() -> None:
        with Client(f"http://{site.address}", "other") as client:
            while sum(long_times) < seconds:
                long_times.append(seconds_for(lambda: client.detect("\n\n".join(page["text"] for page in pages))))

    (other_caller := threading.Thread(target=judge_long_ones)).start()
    delays = []
    for text in recombined(20_000, next(_seeds)):
        if not other_caller.is_alive():
            break
        delays.append(seconds_for(lambda text=text: site.client.detect(text)))
        time.sleep(0.05)
    row(f"A document of {PAGES} pages, all of them logged", f"{np.median(long_times):.1f} s")
    figures = "{:.3f} s; {:.3f} s; {:.3f} s".format(*np.percentile(delays, [50, 99, 100]))
    row(f"Another caller's {len(delays):,} small texts meanwhile: median; 99th percentile; longest", figures)


def restarting(site: LocalSite, samples: Path, thousands: int) -> None:
    file = site.home / "large.bag"
    log = LargeLog(Plan(samples, thousands, file))
    save_bags(file, {"default": log.learned(thousands)[0]})
    probes = [{"id": own.id, "token_ids": own.token_ids.tolist()} for own in log.thousand(thousands // 2)[:10]]
    server = site.start().ready()
    assert site.run("bag", "import", file).status == 0
    eventually(lambda: site.names(probes), PATIENCE)
    backup = seconds_for(lambda: site.run("backup", "--out", site.home / "backup"))
    for source in ("the page cache", "the disk"):
        assert server.stop() == 0
        for own in filter(Path.is_file, site.folder.rglob("*")) if source == "the disk" else ():
            forget_pages(own)
        started = time.monotonic()
        server = site.start().ready()
        row(f"A restart with {thousands * 1000:,} outputs, from {source}", f"{time.monotonic() - started:.1f} s")
        assert site.names(probes)
    naming(site)
    row("A backup of that", f"{backup:.1f} s")
    row("The folder", f"{sum(own.stat().st_size for own in site.folder.rglob('*')) / 1e9:.2f} GB")


def main() -> None:
    parts = ("naming", "logging", "judging", "callers", "restart")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--outputs", type=int, default=60_000, help="for the rate of logging")
    parser.add_argument("--thousands", type=int, default=1000, help="of outputs, for the restart")
    arguments = parser.parse_args()
    print("| | |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as name:
        samples = write_config(Path(name)).parent
        with LocalSite(samples) as site:
            use_smollm(site, samples)
            site.configure("archive", url="off")
            server = site.start().ready()
            site.client.log(natural_texts() + (first := outputs(5000)))  # loads the kernels and the green lists
            eventually(lambda: site.names(first[-1:]), PATIENCE)
            all_solved(server)
            if "naming" in arguments.only:
                naming(site)
            if "logging" in arguments.only:
                logging(site, server, arguments.outputs)
            if "judging" in arguments.only:
                judging(site)
            if "callers" in arguments.only:
                beside_a_long_document(site, server, seconds=40)
        if "restart" in arguments.only:
            (home := samples / "large").mkdir()
            with LocalSite(home) as site:
                use_smollm(site, samples)
                site.configure("archive", url="off")
                restarting(site, samples, arguments.thousands)


if __name__ == "__main__":
    main()
