"""The relay agent: logs from `output_topics` in, and a standard record for each output out to the labelled topic."""

from stream.backend import labelling
from stream.backend.interface import Delivery, Inbox
from stream.backend.messages import dead_letter
from stream.service.intake import Intake
from stream.service.worker import Worker


class RelayAgent:
    def __init__(self, worker: Worker, inbox: Inbox) -> None:
        self._worker = worker
        self.inbox = inbox
        self._outbox = worker.backend.outbox("relay", worker.health)
        self._intake = Intake("relay", worker, labelled=True, label="watermarked")

    async def close(self) -> None:
        await self._outbox.close()

    async def handle(self, delivery: Delivery) -> None:
        worker = self._worker
        await worker.events.report_losses(delivery.losses, self._outbox)
        if not delivery.messages:
            return
        records, messages = await self._intake.read(delivery.messages)
        prepared = await worker.compute("the relay", lambda: labelling.prepare(records, worker.config))
        failures = await labelling.deliver(prepared, self._outbox)
        await self._outbox.deliver(
            [dead_letter(messages[place], own, worker.config) for place, own in failures.items()]
        )
        for place in failures:
            worker.metrics.dead_letter(messages[place].topic)
            worker.traffic.refusals.of_records(1, messages[place].topic)
