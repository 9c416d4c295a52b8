"""An agent's messages to records, waiting for the Schema Registry where one is needed."""

import asyncio
from collections.abc import Sequence

from stream.kafka.messages import Incoming, read_message
from stream.kafka.outbox import RETRY_SECONDS
from stream.records.record import Failure, Record
from stream.records.registry import Registry, RegistryError
from stream.service.worker import Worker


class Intake:
    def __init__(self, role: str, worker: Worker, labelled: bool) -> None:
        settings = worker.config.schema_registry
        self._role, self._worker, self._labelled = role, worker, labelled
        self._registry = Registry(settings) if settings.url else None

    async def read(self, messages: Sequence[Incoming]) -> list[Record | Failure]:
        worker, part = self._worker, f"{self._role} schema registry"
        records: list[Record | Failure] = []

        def read_the_rest() -> None:
            for message in messages[len(records) :]:
                records.append(read_message(message, worker.config, self._labelled, self._registry))

        while len(records) < len(messages):
            try:
                await worker.compute(f"the {self._role}", read_the_rest)
            except RegistryError as error:
                worker.health.report(part, str(error))
                await asyncio.sleep(RETRY_SECONDS)
        worker.health.report(part, None)
        return records
