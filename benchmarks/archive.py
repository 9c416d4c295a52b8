"""What the archive costs, and how its history scales: make benchmark-archive"""

import argparse
import random
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import count
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.local import PATIENCE, all_solved, in_batches, natural_texts, outputs, seconds_for, until
from benchmarks.material import recombined, row
from sigcore import Detector, Document, Profile
from sigcore.hosting import Source
from stream.archive import history, verdicts
from stream.archive.checks import FORMAT, Checks, check_of, stamp
from stream.archive.database import Archive
from stream.archive.history import Filters
from stream.config import load_config
from stream.config.archive import ArchiveSettings
from stream.demo.samples import write_config
from stream.records.record import Record
from tests.support.brokers import ApacheKafka, eventually
from tests.support.commands import TOY_PROFILE
from tests.support.http import ask
from tests.support.loads import use_smollm
from tests.support.local_site import LocalSite
from tests.support.postgres import Postgres
from tests.support.site import Site, Worker

TURNS = 5
DAY = 86_400_000  # milliseconds
A_DAY = 30_000  # verdicts, so that ten million take most of a year
CALLERS = ("Kafka", "pipeline", "moderation", "Ada")
_seeds = count(1000)


def all_archived(server: Worker) -> None:
    until(lambda: not server.metric("archive_lag_records") > 0, pause=0.05)


def compare(what: str, number: int, rates: Mapping[str, Callable[[], float]]) -> None:
    """The first is without an archive. They take turns, so that a slow minute of the machine counts against all."""
    _, *turns = [[number / seconds() for seconds in rates.values()] for _ in range(TURNS + 1)]
    by_turn = np.array(turns)
    for name, own in zip(rates, by_turn.T, strict=True):
        ratios = own / by_turn[:, 0]
        spread = f": {np.median(ratios):.2f} x ({ratios.min():.2f} to {ratios.max():.2f})" if ratios.std() else ""
        row(f"{what}, {name}", f"{np.median(own):,.0f}{spread}")


def fresh_documents(texts: Sequence[str]) -> list[dict]:
    """With ids like UUIDs, which are the worst for an index."""
    chance = np.random.default_rng(next(_seeds))
    return [{"id": chance.bytes(16).hex(), "text": text} for text in texts]


def judging_over_http(site: LocalSite, texts: Sequence[str]) -> float:
    bodies = in_batches(fresh_documents(texts))

    def judge() -> None:
        for body in bodies:
            assert ask(site.address, body, "asker").status == 200
        all_archived(site.workers[-1])

    return seconds_for(judge)


def logging_over_http(site: LocalSite, number: int) -> float:
    """Until they are solved and archived. Each has a user, and a prompt as long as itself."""
    records = outputs(number)
    prompts = recombined(number, next(_seeds))
    bodies = in_batches(
        [own | {"prompt": prompts[place], "user": f"user-{place % 1000}"} for place, own in enumerate(records)]
    )

    def log() -> None:
        for body in bodies:
            assert ask(site.address, body, "gateway", "/labelled").status == 200
        until(lambda: site.names(records[-1:]), pause=0.2)
        all_solved(site.workers[-1])
        if site.tables["archive"].get("url") != "off":
            until(lambda: ask(site.address, None, "reviewer", f"/outputs/{records[-1]['id']}", "GET").status == 200)

    return seconds_for(log)


def on_a_folder(samples: Path, number: int) -> None:
    settings = {"without an archive": {"url": "off"}, "with SQLite": {}, "keeping documents": {"documents": True}}
    with ExitStack() as stack:
        sites = {}
        first = outputs(5000)
        for name, table in settings.items():
            site = sites[name] = stack.enter_context(LocalSite(Path(tempfile.mkdtemp(dir=samples))))
            use_smollm(site, samples)
            site.configure("archive", **table)
            server = site.start().ready()
            site.client.log(natural_texts() + first)
            eventually(partial(site.names, first[-1:]), PATIENCE)
            all_solved(server)
        texts = recombined(number, next(_seeds))
        judging = {name: partial(judging_over_http, site, texts) for name, site in sites.items()}
        compare("Documents a second over HTTP, in batches of 100", number, judging)
        sites.popitem()[1].close()
        logging = {name: partial(logging_over_http, site, number // 2) for name, site in sites.items()}
        compare("Outputs logged a second", number // 2, logging)


def judging_on_kafka(site: Site, texts: Sequence[str]) -> float:
    """A backlog, from its first verdict until the last is archived."""
    worker = site.workers[-1]
    before = worker.metric("verdicts_total")
    with ExitStack() as paused:
        worker.process.send_signal(signal.SIGSTOP)
        paused.callback(worker.process.send_signal, signal.SIGCONT)
        site.send("documents", fresh_documents(texts))
    wanted = before + len(texts)

    def judge() -> None:
        until(lambda: worker.metric("verdicts_total") >= wanted, pause=0.1)
        if settings := load_config(site.config).archive():
            with closing(Archive(settings)) as archive:
                until(lambda: page_of(archive, Filters()).totals.verdicts >= wanted, pause=0.05)

    return seconds_for(judge)


def on_kafka(samples: Path, postgres: Postgres, number: int) -> None:
    with ExitStack() as stack:
        kafka = stack.enter_context(ApacheKafka(samples / "kafka")).start()
        first = outputs(5000)
        sites = {}
        for name, url in {"without an archive": "off", "with PostgreSQL": postgres.new_database()}.items():
            site = sites[name] = stack.enter_context(Site(kafka.address, Path(tempfile.mkdtemp(dir=samples))))
            use_smollm(site, samples)
            site.configure("kafka", session_timeout=120)
            site.configure("archive", url=url)
            worker = site.start().ready()
            site.send("labelled", natural_texts() + first)
            eventually(lambda worker=worker: worker.metric("bag_signatures") == 5, PATIENCE)
        texts = recombined(number, next(_seeds))
        judging = {name: partial(judging_on_kafka, site, texts) for name, site in sites.items()}
        compare("Documents a second from Kafka to Kafka", number, judging)


def made_up_checks(numbers: range, first_time: int) -> Iterator[Checks]:
    """A tenth are flagged and have a source, only the first few have too little text, and one caller soon leaves."""
    chance = random.Random(numbers.start)
    verdict = Detector(Profile(**TOY_PROFILE)).detect(range(100))
    by_caller: dict[str, list] = {}
    for number in numbers:
        verdict.id = chance.randbytes(16).hex() if number % 1000 else "weekly-report"
        verdict.watermarked = number % 10 == 1
        verdict.verdict = "watermarked" if verdict.watermarked else "not_detected"
        if number < 60:
            verdict.verdict = "insufficient_evidence"
        verdict.source = Source(f"output-{number // 1000}", "0" * 16, 50, 0, 100) if verdict.watermarked else None
        verdict.sources = [verdict.source] if verdict.source else None
        stamp(verdict, first_time + number * DAY // A_DAY, chance.randbytes(8), 0)
        check = check_of(
            Record(verdict.id, None, Document(str(number)), None), msgspec.json.encode(verdict), 0.01, False
        )
        by_caller.setdefault("former" if number < 1000 else CALLERS[number % 7 % 4], []).append(check)
    return (Checks(FORMAT, caller, checks) for caller, checks in by_caller.items())


def page_of(archive: Archive, filters: Filters, before: str | None = None) -> history.HistoryPage:
    with archive.reading() as sql:
        return history.page(sql, filters, before)


def fill(archive: Archive, number: int, first_time: int) -> None:
    for start in range(0, number, 20_000):
        with archive.writing() as sql:
            verdicts.store(sql, list(made_up_checks(range(start, min(start + 20_000, number)), first_time)))


def history_pages(name: str, urls: Sequence[str], sizes: Sequence[int]) -> None:
    first_time = int(time.time() * 1000) - max(sizes) * DAY // A_DAY
    early = first_time / 1000 + 12_345.678
    with ExitStack() as stack:
        archives = [stack.enter_context(closing(Archive(ArchiveSettings(url=url)))) for url in urls]
        seconds = [seconds_for(partial(fill, *own, first_time)) for own in zip(archives, sizes, strict=True)]
        row(f"{name}: verdicts made and stored a second", "; ".join(f"{own:,.0f}" for own in np.divide(sizes, seconds)))
        deep = page_of(archives[0], Filters(until=early)).next
        asked = {
            "the newest": (Filters(), None),
            "far back": (Filters(), deep),
            "flagged, of one caller": (Filters(verdict="watermarked", caller="Ada"), None),
            "of a rare verdict": (Filters(verdict="insufficient_evidence"), None),
            "of a caller who has left": (Filters(caller="former"), None),
            "between two times": (Filters(since=early, until=time.time() - 4321.5), None),
            "of one source": (Filters(source="output-7"), None),
            "of an id that recurs": (Filters(id="weekly-report"), None),
        }
        for what, question in asked.items():
            assert all(len(page_of(archive, *question).verdicts) == history.PAGE for archive in archives)
            turns = [[seconds_for(partial(page_of, archive, *question)) for archive in archives] for _ in range(30)]
            few, many = 1000 * np.median(turns, axis=0)
            row(f"{name}: a page {what}", f"{few:.1f} ms; {many:.1f} ms: {many / few:.2f} x")


def main() -> None:
    parts = ("folder", "kafka", "sqlite", "postgres")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--documents", type=int, default=40_000, help="for each turn")
    parser.add_argument("--verdicts", type=int, default=10_000_000, help="in the larger history")
    arguments = parser.parse_args()
    sizes = (100_000, arguments.verdicts)
    print("| | |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as name, Postgres(Path(name, "postgres")) as postgres:
        samples = write_config(Path(name)).parent
        postgres.start()
        if "folder" in arguments.only:
            on_a_folder(samples, arguments.documents)
        if "kafka" in arguments.only:
            on_kafka(samples, postgres, arguments.documents)
        if "sqlite" in arguments.only:
            history_pages("SQLite", [f"sqlite:///{name}/{size}.db" for size in sizes], sizes)
            row("SQLite: bytes a verdict", f"{Path(name, f'{sizes[1]}.db').stat().st_size / sizes[1]:,.0f}")
        if "postgres" in arguments.only:
            history_pages("PostgreSQL", [postgres.new_database() for _ in sizes], sizes)


if __name__ == "__main__":
    main()
