"""The workers' reports on Kafka. A worker that may not use their topic goes on without."""

import asyncio
import logging
import time

from aiokafka import AIOKafkaConsumer

from stream.backend.interface import Outbox
from stream.backend.messages import Outgoing
from stream.config.settings import KafkaSettings
from stream.kafka.connection import cause, client_options
from stream.kafka.failures import CLIENT_ERRORS, close_client
from stream.status.reports import LATEST_REPORTS, SILENT_SECONDS, Board

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0


class StatusTopic:
    def __init__(self, settings: KafkaSettings, outbox: Outbox, is_visible: asyncio.Event) -> None:
        """Nothing is tried until the topic `is_visible`, since the client would log each refusal."""
        self._settings = settings
        self._outbox = outbox
        self._is_visible = is_visible

    async def send(self, worker: str, report: bytes) -> None:
        await self._is_visible.wait()
        await self._outbox.deliver([Outgoing("status", worker.encode(), report)], too_large=[])

    async def close(self) -> None:
        await self._outbox.close()

    async def follow(self, board: Board) -> None:
        await self._is_visible.wait()
        topic = self._settings.topic("status")
        while True:
            consumer = None
            try:
                consumer = AIOKafkaConsumer(topic, **client_options(self._settings), auto_offset_reset="earliest")
                await _read(consumer, board)
            except CLIENT_ERRORS as error:
                log.debug("cannot read %s: %s", topic, cause(error))
            finally:
                if consumer is not None:
                    await close_client(consumer)
            await asyncio.sleep(_RETRY_SECONDS)


async def _read(consumer: AIOKafkaConsumer, board: Board) -> None:
    """Until nothing has come for long, although this worker itself reports."""
    async with asyncio.timeout(SILENT_SECONDS) as patience:
        await consumer.start()
        if not (partitions := list(consumer.assignment())):
            raise ValueError("it does not exist, or may not be described")
        starts = await consumer.beginning_offsets(partitions)
        ends = await consumer.end_offsets(partitions)
        for partition in partitions:
            consumer.seek(partition, max(starts[partition], ends[partition] - LATEST_REPORTS))
        while True:
            for partition, messages in (await consumer.getmany(timeout_ms=1000)).items():
                for message in {message.key: message for message in messages}.values():
                    board.hear(message.value or b"", time.time(), is_new=message.offset > ends[partition])
                patience.reschedule(asyncio.get_running_loop().time() + SILENT_SECONDS)
