"""The demo's client of the service. While it waits for anything, it sends what is due and prints the events."""

import json
import math
import subprocess
import time
import urllib.request
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any, NoReturn, TypeVar

import msgspec
from rich.live import Live

from sigcore import SigstreamError, Verdict
from stream.config import Config
from stream.demo import view
from stream.demo.flow import Flow, Pace
from stream.demo.hand_ins import HandIn
from stream.kafka.clients import TopicReader, producer, reader
from stream.kafka.sending import send_records
from stream.records.record import Record
from stream.status.answers import DecoyFpr, Status

_Answer = TypeVar("_Answer")

_PATIENCE_SECONDS = 150
_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Client:
    def __init__(
        self, config: Config, service: "subprocess.Popen[bytes]", pace: Pace, live: Live, stack: ExitStack
    ) -> None:
        self.documents = Flow(pace.documents)
        self._labels = Flow(pace.labels)
        self._config = config
        self._service = service
        self._live = live
        self._published = self._labelled = self._judged = self._flagged = self._bag = 0
        self._awaited: dict[str, dict[str, Any] | None] = {}
        self._readers: dict[str, TopicReader] = {}
        self._wait("starting the service (the first run compiles its kernels)", lambda: self._metric("ready") == 1)
        self._producer = stack.enter_context(producer(config))
        self._readers = {kind: stack.enter_context(reader(config, kind)) for kind in ("verdicts", "events")}

    def label(self, records: Sequence[Record]) -> None:
        """Returns once the detector has a bag learned from them all."""
        self._labels.queue(records)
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

    def judge(self, records: Sequence[Record]) -> dict[str, dict[str, Any]]:
        """The verdicts by id."""
        self._awaited = dict.fromkeys(str(record.id) for record in records)
        self.documents.queue(records)
        self._wait("detecting", lambda: all(self._awaited.values()))
        return {name: verdict for name, verdict in self._awaited.items() if verdict}

    def check(self, file: HandIn) -> Verdict:
        return self._ask(f"/detect?id={file.name}", Verdict, {"Content-Type": file.media_type}, file.content)

    def decoy_fpr(self, case_token: str) -> DecoyFpr:
        def latest() -> DecoyFpr | None:
            status = self._ask("/status", Status, {"Authorization": f"Bearer {case_token}"})
            return status.profiles["default"].decoy_fpr

        return self._wait("scoring under decoy keys", latest)

    def let_flow(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        self._wait("detecting", lambda: time.monotonic() >= until)

    def stay(self) -> NoReturn:
        while True:
            self._wait("staying up (Ctrl-C ends it)", lambda: False, patience=math.inf)

    def _ask(self, path: str, kind: type[_Answer], headers: dict[str, str], body: bytes | None = None) -> _Answer:
        request = urllib.request.Request(f"http://{self._config.http_table['listen']}{path}", body, headers)
        try:
            with _WITHOUT_PROXY.open(request, timeout=_PATIENCE_SECONDS) as answer:
                return msgspec.json.decode(answer.read(), type=kind)
        except OSError as error:
            raise self._stuck(f"asking for {path} ({error})") from None

    def _metric(self, start: str) -> float | None:
        try:
            with _WITHOUT_PROXY.open(f"http://{self._config.metrics.listen}/metrics", timeout=5) as page:
                lines = page.read().decode().splitlines()
        except OSError:
            return None
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"sigstream_{start}"))

    def _wait(self, doing: str, outcome: Callable[[], _Answer | None], patience: float = _PATIENCE_SECONDS) -> _Answer:
        deadline = time.monotonic() + patience
        while True:
            self._send(self._config.kafka.topic("labelled"), self._labels.due())
            self._send(self._config.kafka.documents[0], self.documents.due())
            self._read()
            self._live.update(view.status(doing, self._published, self._judged, self._flagged))
            if found := outcome():
                return found
            if self._service.poll() is not None or time.monotonic() > deadline:
                raise self._stuck(doing)
            time.sleep(0.1)

    def _stuck(self, doing: str) -> SigstreamError:
        log = self._config.path.with_name("service.log").read_text()[-3000:]
        return SigstreamError(f"the demo got stuck while {doing}. The service's log ends:\n{log}")

    def _send(self, topic: str, records: Sequence[Record]) -> None:
        if records and (failures := send_records(self._producer, self._config.kafka, topic, records)):
            raise SigstreamError(failures[0].error)
        self._published += len(records)

    def _read(self) -> None:
        for kind, source in self._readers.items():
            for message in chain.from_iterable(source.to_end()):
                record = json.loads(message.value or b"")
                if kind == "verdicts":
                    self._note_verdict(record)
                elif record["event"] != "used":
                    self._bag = max(self._bag, record["bag"])
                    self._live.console.print(view.event_line(record))

    def _note_verdict(self, verdict: dict[str, Any]) -> None:
        self._judged += 1
        self._flagged += verdict["watermarked"]
        if verdict["id"] in self._awaited:
            self._awaited[verdict["id"]] = verdict
