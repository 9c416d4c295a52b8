"""An agent's messages to records, waiting for the Schema Registry where one is needed."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from stream.backend.messages import Incoming, read_message
from stream.config import Config
from stream.kafka.tokens import tokens_for
from stream.records.payloads import Payloads
from stream.records.reader import Item, Reader, Skipped
from stream.records.record import Failure, Record, configured_names
from stream.records.registry import Registry, RegistryError
from stream.service.worker import Worker

_RETRY_SECONDS = 1.0


class Read(NamedTuple):
    """A log's message may hold several records, or none."""

    records: list[Record | Failure]
    messages: list[Incoming]  # the one that each record is from


def registry_for(config: Config) -> Registry | None:
    settings = config.schema_registry
    return Registry(settings, tokens_for(config.kafka) if settings.oauth else None) if settings.url else None


class Intake:
    def __init__(
        self, role: str, worker: Worker, labelled: bool, label: str | None = None, counts_skipped: bool = True
    ) -> None:
        config = worker.config
        self._role = role
        self._worker = worker
        self._counts_skipped = counts_skipped
        as_text = config.kafka.input_format == "text" and not labelled
        self._payloads = Payloads(config.limits, registry_for(config), as_text)
        self._reader = Reader(
            configured_names(config.fields),
            config.routing.models,
            labelled=labelled,
            label=label,
            label_of_logs="watermarked",
        )

    async def read(self, messages: Sequence[Incoming]) -> Read:
        worker, part = self._worker, f"{self._role} schema registry"
        by_message: list[Sequence[Item]] = []

        def read_the_rest() -> None:
            for message in messages[len(by_message) :]:
                by_message.append(read_message(message, self._reader, self._payloads))

        while len(by_message) < len(messages):
            try:
                await worker.compute(f"the {self._role}'s reading", read_the_rest)
            except RegistryError as error:
                worker.health.report(part, str(error))
                await asyncio.sleep(_RETRY_SECONDS)
        worker.health.report(part, None)

        read = Read([], [])
        for message, items in zip(messages, by_message, strict=True):
            for item in items:
                if not isinstance(item, Skipped):
                    read.records.append(item)
                    read.messages.append(message)
                elif self._counts_skipped:
                    worker.metrics.skipped(message.topic, item.skipped)
        return read
