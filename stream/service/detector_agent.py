"""The detector agent: a delivery of documents in, and a verdict or a dead letter out for each."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from sigcore import Verdict
from stream.archive.checks import KAFKA
from stream.backend.interface import Delivery, Inbox
from stream.backend.messages import Incoming, Outgoing, dead_letter
from stream.receipts.signing import Signer
from stream.records.record import Failure, Record
from stream.records.routing import verdicts_for
from stream.service.archiving.sending import deliver_checks
from stream.service.clerk import Clerk, Filed
from stream.service.intake import Intake
from stream.service.worker import Worker

MAX_VERDICT_BYTES = 900_000  # under Kafka's default limit on a record

_encode = msgspec.json.Encoder().encode


class _Judged(NamedTuple):
    results: list[Verdict | Failure]
    outgoing: list[Outgoing]
    filed: Filed


class DetectorAgent:
    def __init__(self, worker: Worker, inbox: Inbox, signer: Signer | None) -> None:
        self._worker = worker
        self._signer = signer if signer and signer.signs_for_kafka else None
        self.inbox = inbox
        self.outbox = worker.backend.outbox("detectors", worker.health)
        self._clerk = Clerk(worker.config.archive(), worker.detectors, worker.log_lag.behind)
        self._intake = Intake("detector", worker, labelled=False)

    async def close(self) -> None:
        await self.outbox.close()

    async def handle(self, delivery: Delivery) -> None:
        worker, messages = self._worker, delivery.messages
        await worker.events.report_losses(delivery.losses, self.outbox)
        if messages:
            records, messages = await self._intake.read(messages)
            judged = await worker.compute("the detector", lambda: self._judge(messages, records))
            await self.outbox.deliver(judged.outgoing)
            self._count(messages, judged.results)
            if judged.filed.batches:
                worker.metrics.unarchived(await deliver_checks(self.outbox, judged.filed.batches))

    def _judge(self, messages: Sequence[Incoming], records: Sequence[Record | Failure]) -> _Judged:
        config = self._worker.config
        watch = self._worker.traffic.watch
        results = verdicts_for(records, self._worker.detectors, config.routing.default_profile, watch)
        self._clerk.stamp_messages(messages, results)
        if self._signer:
            self._signer.sign(records, results, self._worker.detectors)
        most = min(MAX_VERDICT_BYTES, config.kafka.max_request_bytes * 9 // 10)
        outgoing = []
        for place, (message, result) in enumerate(zip(messages, results, strict=True)):
            if isinstance(result, Verdict):
                if len(value := _encode(result)) <= most:
                    outgoing.append(Outgoing("verdicts", str(result.id).encode(), value))
                    continue
                cause = f"`meta` makes the verdict {len(value)} bytes long, more than {most}"
                results[place] = result = Failure(records[place].id, cause)
            outgoing.append(dead_letter(message, result, config))
        return _Judged(results, outgoing, self._clerk.listed(KAFKA, records, results))

    def _count(self, messages: Sequence[Incoming], results: Sequence[Verdict | Failure]) -> None:
        metrics, now = self._worker.metrics, time.time()
        verdicts, latencies = [], []
        for message, result in zip(messages, results, strict=True):
            if isinstance(result, Failure):
                metrics.dead_letter(message.topic)
            else:
                verdicts.append(result)
                if message.timestamp > 0:
                    latencies.append(max(now - message.timestamp / 1000, 0))
        metrics.verdicts(verdicts, latencies)
