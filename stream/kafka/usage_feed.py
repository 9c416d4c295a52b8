"""Reading the events topic from its start, outside any consumer group, for the signatures that are in use."""

import asyncio
import logging
import time

from aiokafka import AIOKafkaConsumer

from stream.backend.usage import POLL_SECONDS, Usage
from stream.config.settings import KafkaSettings
from stream.kafka.connection import cause, client_options
from stream.kafka.failures import CLIENT_ERRORS, close_client

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5.0
_ANSWER_SECONDS = 30.0


async def follow_usage(settings: KafkaSettings, usage: Usage) -> None:
    topic, problem = settings.topic("events"), None
    while True:
        consumer = None
        try:
            consumer = AIOKafkaConsumer(topic, **client_options(settings), auto_offset_reset="earliest")
            async with asyncio.timeout(_ANSWER_SECONDS):
                await consumer.start()
            while True:
                await _read_to_end(consumer, usage)
                problem = None
                await asyncio.sleep(POLL_SECONDS)
        except CLIENT_ERRORS as error:
            if problem != (problem := cause(error)):
                log.warning("cannot read %s, so no signature is retired as unused meanwhile: %s", topic, problem)
        finally:
            if consumer is not None:
                await close_client(consumer)
        await asyncio.sleep(_RETRY_SECONDS)


async def _read_to_end(consumer: AIOKafkaConsumer, usage: Usage) -> None:
    asked_at, partitions = time.time(), list(consumer.assignment())
    async with asyncio.timeout(_ANSWER_SECONDS) as patience:
        if not partitions:
            raise ValueError("it does not exist, or may not be described")
        for partition, end in (await consumer.end_offsets(partitions)).items():
            while await consumer.position(partition) < end:
                for message in (await consumer.getmany(partition, timeout_ms=200)).get(partition, ()):
                    usage.note(message.value or b"")
                    patience.reschedule(asyncio.get_running_loop().time() + _ANSWER_SECONDS)
    usage.complete_until = asked_at
