"""Reading from Kafka in a consumer group, in lock-step with an agent.

The next delivery is fetched only after the agent has confirmed the last, and offsets are committed only in between.
The consumer's position is then always safe to commit, whatever gaps, aborted transactions or rebalances occur.
Faust's own consumer commits by counting acknowledgements, which goes wrong in each of those cases.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.errors import KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError

from stream.backend.interface import Delivery, DeposedError, Extent
from stream.backend.losses import Loss
from stream.backend.messages import Incoming
from stream.backend.room import DELIVERY_SECONDS, Room
from stream.config.settings import KafkaSettings
from stream.health import Health
from stream.kafka.connection import cause, client_options
from stream.kafka.failures import CLIENT_ERRORS, RETRY_SECONDS, close_client
from stream.kafka.headers import tolerate_any_header_name
from stream.kafka.pulse import Pulse
from stream.kafka.topic_watch import TopicWatch

_MOST_RECORDS = 1024
_FETCH_BYTES = 16 << 20
_COMMIT_SECONDS = 0.5
_PATIENCE_SECONDS = 5.0
_JOIN_SECONDS = 60.0  # twice what a rebalance may take
_LAST_RECORD_MS = 2000  # the last offset may be a transaction's marker, which never arrives
_PULSE_SECONDS, _PULSES_MISSED = 1.0, 2

_T = TypeVar("_T")


class SingleOwner(RoundRobinPartitionAssignor):  # type: ignore[misc]
    """All partitions to one member; the others stand by."""

    name = "single-owner"

    @classmethod
    def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        idle = {member: ConsumerProtocolMemberAssignment(cls.version, [], b"") for member in members}
        return idle | dict(super().assign(cluster, {min(members): members[min(members)]}))


@contextmanager
def _deposed_by_failure() -> Iterator[None]:
    try:
        yield
    except (KafkaError, TimeoutError) as error:
        raise DeposedError from error


class KafkaInbox(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self,
        name: str,
        topics: Sequence[str],
        settings: KafkaSettings,
        health: Health,
        topic_watch: TopicWatch,
        single_owner: bool = False,
    ) -> None:
        self._name, self.topics, self._settings, self._health = name, topics, settings, health
        self._assignor = SingleOwner if single_owner else RoundRobinPartitionAssignor
        # A single owner mostly reads one partition, where records with long prompts would come one to a fetch.
        self._partition_fetch_bytes = _FETCH_BYTES // 2 if single_owner else 1 << 20
        self._consumer: Any = None
        self._between_deliveries = asyncio.Event()
        self._between_deliveries.set()
        self._stopping = False
        self._room = Room(_MOST_RECORDS)
        self.epoch, self.has_joined = 0, False
        self.partitions: set[Any] = set()
        self._pulse, self._topic_watch = Pulse(topics), topic_watch
        self._topic_ids: dict[str, str] = {}  # those that the positions belong to
        self._losses: list[Loss] = []
        self._is_member, self._left_at, self._idle_since = False, 0.0, math.inf
        self._cut_off: str | None = None
        self._waiting: asyncio.Timeout | None = None
        tolerate_any_header_name()
        health.report(f"{name} input", "has not joined its consumer group", quiet=True)

    def _report(self, problem: str | None) -> None:
        self._health.report(f"{self._name} input", problem)

    @property
    def has_partitions(self) -> bool:
        return bool(self.partitions)

    def lag(self, topic: str) -> float:
        return self._pulse.lag(topic)

    def topic_id(self, topic: str) -> str | None:
        return self._topic_ids.get(topic)

    async def pump(self, put: Callable[[Delivery], Awaitable[None]]) -> None:
        async with asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(self._watch())
            await self._deliver(put)
            watching.cancel()

    async def _deliver(self, put: Callable[[Delivery], Awaitable[None]]) -> None:
        while not self._stopping:
            try:
                await self._unless_cut_off(self._connect())
                committed_at, uncommitted = time.monotonic(), False
                while not self._stopping:
                    messages = await self._unless_cut_off(self._fetch())
                    self._between_deliveries.clear()
                    delivery, started = Delivery(messages, self.epoch, self._losses[:]), time.monotonic()
                    self._idle_since = math.inf if messages else min(self._idle_since, started)
                    await put(delivery)
                    await delivery.confirmed.wait()
                    del self._losses[: len(delivery.losses)]
                    if time.monotonic() - started > DELIVERY_SECONDS:
                        self._idle_since = math.inf
                    self._room.fit(len(messages), time.monotonic() - started)
                    self._between_deliveries.set()
                    uncommitted = uncommitted or bool(messages)
                    if time.monotonic() - committed_at > (_COMMIT_SECONDS if uncommitted else 10 * _COMMIT_SECONDS):
                        uncommitted, committed_at = not await self.commit(), time.monotonic()
            except CLIENT_ERRORS as error:
                # A fetch that failed half-way may have moved the position, so this consumer must not commit again.
                self._report(f"cannot read: {self._cut_off or cause(error)}")
                await self._disconnect()
                await asyncio.sleep(RETRY_SECONDS)

    async def _unless_cut_off(self, work: Coroutine[Any, Any, _T]) -> _T:
        try:
            async with asyncio.timeout(0 if self._cut_off else _JOIN_SECONDS) as self._waiting:
                return await work
        finally:
            self._waiting = None

    async def _watch(self) -> None:
        """Keeps readiness and the lag true. A consumer that is cut off is replaced, with credentials read anew."""
        failures = 0
        while True:
            await asyncio.sleep(_PULSE_SECONDS)
            epoch, idle_since = self.epoch, self._idle_since if self._between_deliveries.is_set() else math.inf
            if not self._is_member:
                if self.has_joined and time.monotonic() - self._left_at > 2 * self._settings.session_timeout:
                    self._report("has not joined its consumer group again")
                continue
            try:
                await self._pulse.take(self._consumer, self.partitions, idle_since)
                failures = 0
                self._report(None)
            except (*CLIENT_ERRORS, AssertionError) as error:  # aiokafka asserts that a partition is still assigned
                if epoch != self.epoch:
                    continue
                self._report(f"cannot read: {cause(error)}")
                if (failures := failures + 1) >= _PULSES_MISSED:
                    self._cut_off, failures = cause(error), 0
                    if self._waiting and not self._waiting.expired():
                        self._waiting.reschedule(asyncio.get_running_loop().time())

    async def _fetch(self) -> list[Incoming]:
        """Empty after a loss, so that the agent hears of it before any record that follows."""
        if await self._rewind_new_topics():
            return []
        try:
            fetched = await self._consumer.getmany(timeout_ms=200, max_records=self._room.records)
            return [message for part in fetched.values() for message in part]
        except NoOffsetForPartitionError as error:
            await self._start_anew(error.args[0])
        except OffsetOutOfRangeError as error:
            await self._topic_watch.look()
            if not await self._rewind_new_topics():
                for partition, offset in error.args[0].items():
                    await self._start_anew(partition, offset)
        return []

    async def _start_anew(self, partition: Any, wanted: int | None = None, made_again: bool = False) -> None:
        """From the oldest record there is. The loss is noted first: no commit may pass it before it is reported."""
        oldest = (await self._consumer.beginning_offsets([partition]))[partition]
        if partition in self._consumer.assignment():
            if wanted is not None:
                end = None if made_again or wanted >= oldest else oldest
                self._losses.append(Loss(partition.topic, partition.partition, wanted, end))
            self._consumer.seek(partition, oldest)

    async def extent(self) -> Extent:
        """An agent that asks this finds out by itself whether its topic was made again."""
        await self._topic_watch.look()
        self._topic_ids = self._current_ids()
        with _deposed_by_failure():
            await self._fetch_last_records()
        return Extent(await self.end_offsets(), self.topic_id(self.topics[0]))

    def _current_ids(self) -> dict[str, str]:
        return {topic: found for topic in self.topics if (found := self._topic_watch.ids.get(topic))}

    async def _rewind_new_topics(self) -> bool:
        ids = self._current_ids()
        new = [topic for topic, found in ids.items() if self._topic_ids.get(topic, found) != found]
        if new:
            positions = await self._positions()
            for partition in [partition for partition in self.partitions if partition.topic in new]:
                await self._start_anew(partition, positions.get(partition, 0), made_again=True)
        self._topic_ids = ids
        return bool(new)

    async def commit(self) -> bool:
        """False if it failed, as it does once the group has moved on without this member."""
        if not self.partitions or (self._losses and self._between_deliveries.is_set()):
            return False
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):  # not wait_for: the position must be read in this very step
                await self._consumer.commit()
        except CLIENT_ERRORS:
            return False
        return True

    async def positions(self) -> dict[int, int]:
        return {partition.partition: offset for partition, offset in (await self._positions()).items()}

    async def is_idle(self) -> bool:
        positions, assigned = await self._positions(), self._consumer.assignment()
        ends = {partition: self._consumer.last_stable_offset(partition) for partition in self.partitions & assigned}
        return all(partition in positions and (end or 0) <= positions[partition] for partition, end in ends.items())

    async def _positions(self) -> dict[Any, int]:
        """Those that are known: just after a rebalance some are still being looked up."""
        known = {}
        with suppress(*CLIENT_ERRORS):
            async with asyncio.timeout(0.1):
                for partition in list(self.partitions):
                    known[partition] = await self._consumer.position(partition)
        return known

    async def end_offsets(self) -> dict[int, int]:
        """The embedded broker answers with the start of its last batch, and tells the true end only in a fetch."""
        with _deposed_by_failure():
            asked = await self._consumer.end_offsets(list(self.partitions))
        fetched = {tp: self._consumer.last_stable_offset(tp) for tp in asked.keys() & self._consumer.assignment()}
        return {tp.partition: max(end, fetched.get(tp) or 0) for tp, end in asked.items()}

    async def _fetch_last_records(self) -> None:
        """Makes `end_offsets` exact on any broker."""
        partitions = list(self.partitions)
        oldest = await self._consumer.beginning_offsets(partitions)
        for partition, end in (await self._consumer.end_offsets(partitions)).items():
            if end > oldest[partition]:
                self._consumer.seek(partition, end - 1)
                await self._consumer.getmany(partition, timeout_ms=_LAST_RECORD_MS, max_records=1)

    async def seek(self, offsets: Mapping[int, int]) -> dict[int, int]:
        with _deposed_by_failure():
            oldest = await self._consumer.beginning_offsets(list(self.partitions))
            starts = {own.partition: max(offsets.get(own.partition, 0), offset) for own, offset in oldest.items()}
            for partition in oldest:
                self._consumer.seek(partition, starts[partition.partition])
        return starts

    async def stop(self) -> None:
        self._stopping = True
        await self._commit_when_safe(_PATIENCE_SECONDS - 1)
        await self._disconnect()

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._commit_when_safe(_PATIENCE_SECONDS)
        self._leave()

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self.partitions, self.epoch = set(assigned), self.epoch + 1
        self.has_joined = self._is_member = True
        self._report(None)

    async def _commit_when_safe(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._between_deliveries.wait()
                if self._between_deliveries.is_set():
                    await self.commit()

    async def _connect(self) -> None:
        session_ms = int(self._settings.session_timeout * 1000)
        options = client_options(self._settings) | {"metadata_max_age_ms": 30_000}
        self._consumer = AIOKafkaConsumer(
            **options,
            group_id=self._settings.topic(self._name),
            partition_assignment_strategy=(self._assignor,),
            enable_auto_commit=False,
            auto_offset_reset="none",  # a silent reset would hide what retention has deleted
            isolation_level="read_committed",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 3, 1000),
            rebalance_timeout_ms=30_000,
            max_poll_interval_ms=2**31 - 1,  # a solve may take long; a stuck process fails its liveness probe
            fetch_max_wait_ms=20,  # a partition that was left out of a fetch waits until that fetch returns
            fetch_max_bytes=_FETCH_BYTES,
            max_partition_fetch_bytes=self._partition_fetch_bytes,
        )
        self._consumer.subscribe(self.topics, listener=self)
        await self._consumer.start()

    def _leave(self) -> None:
        self.partitions, self.epoch = set(), self.epoch + 1
        self._is_member, self._left_at = False, time.monotonic()

    async def _disconnect(self) -> None:
        self._leave()
        self._cut_off = None
        self._pulse.forget()
        if self._consumer is not None:
            await close_client(self._consumer)
