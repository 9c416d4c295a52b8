"""Reading from Kafka in a consumer group, in lock-step with an agent.

The next delivery is fetched only after the agent has confirmed the last, and offsets are committed only in between.
The consumer's position is then always safe to commit, whatever gaps, aborted transactions or rebalances occur.
Faust's own consumer commits by counting acknowledgements, which goes wrong in each of those cases.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment

from stream.config.settings import KafkaSettings
from stream.health import Health
from stream.kafka.connection import cause, client_options
from stream.kafka.messages import Incoming
from stream.kafka.outbox import CLIENT_ERRORS, RETRY_SECONDS, close_client

_DELIVERY_RECORDS, _FEWEST_RECORDS, _DELIVERY_SECONDS = 1024, 4, 2.0
_COMMIT_SECONDS = 0.5
_PATIENCE_SECONDS = 5.0


class SingleOwner(RoundRobinPartitionAssignor):  # type: ignore[misc]
    """All partitions to one member; the others stand by."""

    name = "single-owner"

    @classmethod
    def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        idle = {member: ConsumerProtocolMemberAssignment(cls.version, [], b"") for member in members}
        return idle | dict(super().assign(cluster, {min(members): members[min(members)]}))


@dataclass
class Delivery:
    """May be empty, so that an agent also gets a turn when nothing arrives."""

    messages: list[Incoming] = field(repr=False)
    epoch: int  # changes with every rebalance
    confirmed: asyncio.Event = field(default_factory=asyncio.Event)


class Inbox(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self, name: str, topics: Sequence[str], settings: KafkaSettings, health: Health, single_owner: bool = False
    ) -> None:
        self._name, self._topics, self._settings, self._health = name, topics, settings, health
        self._assignor = SingleOwner if single_owner else RoundRobinPartitionAssignor
        self._consumer: Any = None
        self._between_deliveries = asyncio.Event()
        self._between_deliveries.set()
        self._stopping, self._room = False, 8 * _FEWEST_RECORDS
        self.epoch, self.has_joined = 0, False
        self.partitions: set[Any] = set()
        health.report(f"{name} input", "has not joined its consumer group", quiet=True)

    def _report(self, problem: str | None) -> None:
        self._health.report(f"{self._name} input", problem)

    async def pump(self, put: Callable[[Delivery], Awaitable[None]]) -> None:
        """Hand deliveries to an agent until `stop`."""
        while not self._stopping:
            try:
                await self._connect()
                committed_at, uncommitted = time.monotonic(), False
                while not self._stopping:
                    fetched = await self._consumer.getmany(timeout_ms=200, max_records=self._room)
                    self._between_deliveries.clear()
                    delivery = Delivery([message for part in fetched.values() for message in part], self.epoch)
                    started = time.monotonic()
                    await put(delivery)
                    await delivery.confirmed.wait()
                    self._fit_room(len(delivery.messages), time.monotonic() - started)
                    self._between_deliveries.set()
                    uncommitted = uncommitted or bool(fetched)
                    if time.monotonic() - committed_at > (_COMMIT_SECONDS if uncommitted else 10 * _COMMIT_SECONDS):
                        uncommitted, committed_at = not await self.commit(), time.monotonic()
            except CLIENT_ERRORS as error:
                # A fetch that failed half-way may have moved the position, so this consumer must not commit again.
                self._report(f"cannot read: {cause(error)}")
                await self._disconnect()
                await asyncio.sleep(RETRY_SECONDS)

    def _fit_room(self, records: int, seconds: float) -> None:
        """Slow work, such as a language model's, comes in small deliveries, so that a rebalance need not wait."""
        if records and seconds > _DELIVERY_SECONDS:
            self._room = max(int(records * _DELIVERY_SECONDS / seconds), _FEWEST_RECORDS)
        elif records == self._room and seconds < _DELIVERY_SECONDS / 2:
            self._room = min(2 * self._room, _DELIVERY_RECORDS)

    async def commit(self) -> bool:
        """False if it failed, as it does once the group has moved on without this member."""
        if not self.partitions:
            return False
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):  # not wait_for: the position must be read in this very step
                await self._consumer.commit()
        except CLIENT_ERRORS:
            return False
        return True

    async def positions(self) -> dict[int, int]:
        """Per partition of a single topic, the next offset to fetch."""
        return {partition.partition: offset for partition, offset in (await self._positions()).items()}

    async def lag(self) -> dict[str, int]:
        """Per topic, the records not yet fetched from this member's partitions."""
        behind = dict.fromkeys(self._topics, 0)
        for partition, position in (await self._positions()).items():
            if partition in self._consumer.assignment():
                behind[partition.topic] += max((self._consumer.last_stable_offset(partition) or 0) - position, 0)
        return behind

    async def _positions(self) -> dict[Any, int]:
        """Those that are known: just after a rebalance some are still being looked up."""
        known = {}
        with suppress(*CLIENT_ERRORS):
            async with asyncio.timeout(0.1):
                for partition in list(self.partitions):
                    known[partition] = await self._consumer.position(partition)
        return known

    async def end_offsets(self) -> dict[int, int]:
        return {tp.partition: end for tp, end in (await self._consumer.end_offsets(list(self.partitions))).items()}

    async def seek(self, offsets: Mapping[int, int]) -> None:
        """An offset that retention has overtaken means the oldest there is."""
        for partition, oldest in (await self._consumer.beginning_offsets(list(self.partitions))).items():
            self._consumer.seek(partition, max(offsets.get(partition.partition, 0), oldest))

    async def stop(self) -> None:
        self._stopping = True
        await self._commit_when_safe(_PATIENCE_SECONDS - 1)
        await self._disconnect()

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._commit_when_safe(_PATIENCE_SECONDS)
        self.partitions, self.epoch = set(), self.epoch + 1

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self.partitions, self.epoch = set(assigned), self.epoch + 1
        self.has_joined = True
        self._report(None)

    async def _commit_when_safe(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._between_deliveries.wait()
                if self._between_deliveries.is_set():
                    await self.commit()

    async def _connect(self) -> None:
        session_ms = int(self._settings.session_timeout * 1000)
        self._consumer = AIOKafkaConsumer(
            **client_options(self._settings),
            group_id=self._settings.topic(self._name),
            partition_assignment_strategy=(self._assignor,),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 3, 1000),
            rebalance_timeout_ms=30_000,
            max_poll_interval_ms=2**31 - 1,  # a solve may take long; a stuck process fails its liveness probe
            metadata_max_age_ms=30_000,
            fetch_max_wait_ms=20,  # a partition that was left out of a fetch waits until that fetch returns
            fetch_max_bytes=16 << 20,
        )
        self._consumer.subscribe(self._topics, listener=self)
        await self._consumer.start()

    async def _disconnect(self) -> None:
        self.partitions, self.epoch = set(), self.epoch + 1
        if self._consumer is not None:
            await close_client(self._consumer)
