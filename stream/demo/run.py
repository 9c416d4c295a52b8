"""sigstream demo: a broker, the real service in a process of its own, and a client that tells a story with them."""

import json
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
from rich.console import Console, RenderableType
from rich.live import Live

from sigcore import SigstreamError, Verdict
from stream.config import Config, load_config
from stream.demo import view
from stream.demo.hand_ins import HandIn, hand_ins
from stream.demo.samples import LOGGED, sample, write_config
from stream.kafka.clients import TopicReader, producer, reader
from stream.kafka.embedded import child_process, embedded_broker, free_address
from stream.kafka.sending import send_records
from stream.logs import set_up_logging
from stream.records.record import Record, encode_record

_PATIENCE_SECONDS = 150
_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_ADDRESSES = """
[kafka]
bootstrap_servers = "{broker}"
partitions = 2
[metrics]
listen = "{metrics}"
[http]
listen = "{http}"
"""


class _Client:
    def __init__(self, config: Config, service: "subprocess.Popen[bytes]", live: Live, stack: ExitStack) -> None:
        self._config = config
        self._service = service
        self._live = live
        self._published = self._labelled = self._bag = 0
        self._verdicts: dict[str, dict[str, Any]] = {}
        self._readers: dict[str, TopicReader] = {}
        self._wait("starting the service (the first run compiles its kernels)", lambda: self._metric("ready") == 1)
        self._producer = stack.enter_context(producer(config))
        self._readers = {kind: stack.enter_context(reader(config, kind)) for kind in ("verdicts", "events")}

    def label(self, records: Sequence[Record]) -> None:
        """Returns once the detector has a bag learned from them all."""
        self._send(self._config.kafka.topic("labelled"), records)
        self._labelled += len(records)

        def learned() -> bool:
            done = self._metric("learner_texts") == self._labelled
            return (
                done
                and not self._metric('learner_held_texts{label="watermarked"')
                and (self._metric("bag_version") or 0) >= self._bag
            )

        self._wait("learning", learned)
        self._wait("learning", learned)  # the last events may have come in after they were read

    def judge(self, kind: str, texts: str, measure: str, records: Sequence[Record]) -> view.Result:
        self._send(self._config.kafka.documents[0], records)
        self._wait("detecting", lambda: all(record.id in self._verdicts for record in records))
        return view.result(kind, texts, measure, [self._verdicts[str(record.id)] for record in records])

    def check(self, file: HandIn) -> Verdict:
        address = f"http://{self._config.http_table['listen']}/detect?id={file.name}"
        request = urllib.request.Request(address, file.content, {"Content-Type": file.media_type})
        try:
            with _WITHOUT_PROXY.open(request, timeout=_PATIENCE_SECONDS) as answer:
                return msgspec.json.decode(answer.read(), type=Verdict)
        except OSError as error:
            raise self._stuck(f"checking {file.name} ({error})") from None

    def _send(self, topic: str, records: Sequence[Record]) -> None:
        if failures := send_records(self._producer, self._config.kafka, topic, records):
            raise SigstreamError(failures[0].error)
        self._published += len(records)

    def _metric(self, start: str) -> float | None:
        try:
            with _WITHOUT_PROXY.open(f"http://{self._config.metrics.listen}/metrics", timeout=5) as page:
                lines = page.read().decode().splitlines()
        except OSError:
            return None
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"sigstream_{start}"))

    def _wait(self, doing: str, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            self._read()
            flagged = sum(verdict["watermarked"] for verdict in self._verdicts.values())
            self._live.update(view.status(doing, self._published, len(self._verdicts), flagged))
            if done():
                return
            if self._service.poll() is not None or time.monotonic() > deadline:
                raise self._stuck(doing)
            time.sleep(0.1)

    def _stuck(self, doing: str) -> SigstreamError:
        log = self._config.path.with_name("service.log").read_text()[-3000:]
        return SigstreamError(f"the demo got stuck while {doing}. The service's log ends:\n{log}")

    def _read(self) -> None:
        for kind, source in self._readers.items():
            for message in chain.from_iterable(source.to_end()):
                record = json.loads(message.value or b"")
                if kind == "verdicts":
                    self._verdicts[record["id"]] = record
                elif record["event"] != "used":
                    self._bag = max(self._bag, record["bag"])
                    self._live.console.print(view.event_line(record))


def _learn_and_judge(client: _Client, kind: str, calibrating: int) -> list[view.Result]:
    watermarked = sample(f"{kind}-watermarked")
    natural = sample(f"{kind}-natural")
    client.label(natural[:calibrating] + watermarked[:LOGGED])
    return [
        client.judge(kind, "watermarked, seen", "recall", watermarked[:LOGGED]),
        client.judge("", "watermarked, unseen", "recall", watermarked[LOGGED:]),
        client.judge("", "natural", "FPR", natural[calibrating:]),
    ]


def _story(client: _Client, console: Console) -> list[RenderableType]:
    """Prints the service's events as they come, and returns what sums the run up."""
    console.print("Labelled news arrives, with a weak KGW watermark (δ = 0.5)", style="bold", highlight=False)
    news = _learn_and_judge(client, "news", calibrating=300)
    # The files hold news, so they are checked before the shift makes its signature stale.
    checked = [view.findings(file, client.check(file)) for file in hand_ins()]
    console.print("The stream shifts from news to code", style="bold", highlight=False)
    code = _learn_and_judge(client, "code", calibrating=100)
    return [view.table(news + code), *checked]


def demo() -> int:
    console, broker = Console(), free_address()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sigstream-demo-")))
        stack.enter_context(embedded_broker(broker))
        addresses = _ADDRESSES.format(broker=broker, metrics=free_address(), http=free_address())
        config = load_config(
            write_config(folder, addresses, "[profiles.default.bag]\nmax_wait = 3\nretire_after_unused = 0\n")
        )
        set_up_logging(config.logging, service=False)
        log = stack.enter_context((folder / "service.log").open("wb"))
        command = [sys.executable, "-P", "-m", "stream", "serve", "-c", str(config.path)]
        service = stack.enter_context(child_process(command, stdout=log, stderr=log))
        console.print(
            f"Broker at {broker}, metrics at http://{config.metrics.listen}/metrics", style="dim", highlight=False
        )
        live = stack.enter_context(Live(console=console, transient=True))
        summary = _story(_Client(config, service, live, stack), console)
    for part in summary:
        console.print()
        console.print(part)
    return 0


def _json_lines(records: Sequence[Record]) -> bytes:
    return b"".join(encode_record(record) + b"\n" for record in records)


def export_samples(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    watermarked, natural = sample("news-watermarked"), sample("news-natural")
    contents = {
        "labelled.jsonl": _json_lines(watermarked[:LOGGED] + natural[:400]),
        "held-out.jsonl": _json_lines(watermarked[LOGGED:] + natural[400:]),
        **{file.name: file.content for file in hand_ins()},
    }
    names = ["sigstream.toml", "tokenizer.json", *contents]
    if present := [name for name in names if (folder / name).exists()]:
        raise FileExistsError(f"{folder / present[0]} exists: choose another folder")
    write_config(folder)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    print(f"wrote {', '.join(names)} in {folder}", file=sys.stderr)
    return 0
