"""The interface of a backend. `stream.kafka` and `stream.local` implement it, and one suite tests both."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple, Protocol

from stream.backend.bag_records import Change
from stream.backend.disks import BagDisks
from stream.backend.losses import Loss
from stream.backend.messages import Incoming, Outgoing
from stream.backend.shelf import Shelf
from stream.backend.usage import Usage
from stream.health import Health
from stream.records.record import Failure, Record
from stream.status.reports import Board

Job = Callable[[], Awaitable[None]]
Offsets = dict[int, int]  # by partition


class DeposedError(Exception):
    """The labelled records may have gone to another learner, so what is in memory counts for nothing."""


@dataclass
class Delivery:
    """May be empty, so that an agent also gets a turn when nothing arrives."""

    messages: list[Incoming] = field(repr=False)
    epoch: int
    losses: list[Loss]  # the agent reports these before it confirms
    confirmed: asyncio.Event = field(default_factory=asyncio.Event)


class Extent(NamedTuple):
    ends: Offsets
    topic_id: str | None  # offsets that were saved under another id mean nothing


class LogEnds(NamedTuple):
    """Where the labelled records end, and where the gateways' logs do that are still to become such."""

    labelled: Offsets
    gateways: Mapping[object, int] = MappingProxyType({})  # by topic and partition
    relayed: Mapping[object, int] = MappingProxyType({})  # how far those have been passed on


class Inbox(Protocol):
    """Records for an agent. The next delivery is fetched only after the agent has confirmed the last.

    Those that were not confirmed come again after a restart, and so may some that were.
    """

    topics: Sequence[str]
    epoch: int  # changes whenever its partitions may have gone to another worker

    @property
    def has_partitions(self) -> bool: ...

    async def pump(self, put: Callable[[Delivery], Awaitable[None]]) -> None:
        """Hand deliveries over until `stop`."""

    async def stop(self) -> None: ...

    def lag(self, topic: str) -> float:
        """The records that wait; NaN if that cannot be told."""

    def topic_id(self, topic: str) -> str | None: ...


class LabelledInbox(Inbox, Protocol):
    """Its reader may choose its place. The methods that ask for offsets may raise DeposedError."""

    has_joined: bool  # whether it is known yet which partitions are its own

    async def extent(self) -> Extent:
        """It must be followed by `seek`."""

    async def seek(self, offsets: Mapping[int, int]) -> Offsets:
        """Returns the offsets from which it reads on. They are later only where unread records have been lost."""

    async def end_offsets(self) -> Offsets: ...

    async def positions(self) -> Offsets:
        """The next offsets to fetch."""

    async def is_idle(self) -> bool:
        """Whether it is known that no record waits."""

    async def commit(self) -> bool:
        """False if another worker may have its partitions."""


class Outbox(Protocol):
    """A call returns only once all that it wrote is safe. It waits out an outage, but raises StorageError for a disk.

    Not for concurrent use: each part of a worker has its own, so that a refusal of one does not hold up another.
    """

    async def deliver(self, messages: Sequence[Outgoing], too_large: list[Outgoing] | None = None) -> None:
        """A record may arrive twice. With a list as `too_large`, one that is refused for its size goes there."""

    async def shelve(self, change: Change) -> None: ...

    async def close(self) -> None: ...


class StatusChannel(Protocol):
    """Carries each worker's reports to all workers, itself included."""

    async def send(self, worker: str, report: bytes) -> None:
        """It waits out an outage, but raises StorageError for a disk."""

    async def follow(self, board: Board) -> None:
        """Hand over the latest reports, and then each new one for ever."""

    async def close(self) -> None: ...


class Backend(Protocol):
    """For a worker."""

    @property
    def disks(self) -> BagDisks: ...

    @property
    def shelf(self) -> Shelf:
        """As far as it has been read."""

    @property
    def restarts(self) -> int:
        """The times that the shelf has lost what it held."""

    async def follow(self, on_change: Job) -> None:
        """Keep `shelf` current for ever. `on_change` is first called once it has been read whole."""

    async def catch_up(self, own_only: bool = False) -> None:
        """Until `shelf` has all that was shelved before the call, or with `own_only` all that this worker shelved."""

    async def follow_usage(self, usage: Usage) -> None:
        """Hand over the events, from the oldest on and for ever."""

    async def log_ends(self) -> LogEnds | None:
        """As of a moment ago; None if that cannot be told."""

    def labelled_inbox(self) -> LabelledInbox:
        """Of all the workers' inboxes, at most one has partitions."""

    def archive_inboxes(self, health: Health) -> tuple[LabelledInbox, Sequence[Inbox]]:
        """Those after the first are for the checks and the events. Each has one owner among the workers."""

    def outbox(self, name: str, health: Health) -> Outbox: ...

    def status_channel(self) -> StatusChannel: ...


class Connection(Protocol):
    """For a command. Its calls block, and raise at an outage."""

    def shelf(self) -> Shelf:
        """With all that was shelved before the call."""

    def shelve(self, changes: Iterable[Change]) -> None: ...

    def send_labelled(self, records: Sequence[Record | Failure]) -> list[Failure]:
        """Returns, once the rest are safe, those that could not be sent."""

    def follow(self, kind: str, from_start: bool, idle: float | None) -> Iterator[list[bytes]]:
        """The events or the dead letters, until none has come for `idle` seconds."""

    def reports(self) -> list[bytes]:
        """The latest that the workers have sent, the oldest first."""

    def call_learner(self) -> None:
        """For as long as a command waits for the learner. Where a command can start one, this sees to that."""

    def wait_for_first_bags(self) -> None:
        """Where a command can start a learner, until that has made each profile's first bag."""

    def wait_until_learned(self) -> None:
        """Where a command can tell, until the bags hold all the labelled records that were sent before the call."""

    def waiting(self) -> Mapping[str, int]:
        """By profile, the labelled records that are known to be in no bag yet."""

    def wait_until_archived(self) -> None:
        """Until the archive has the labelled records and the checks from before the call. Raises if it stalls."""

    def erase_quotations(self, ids: Collection[str], user: str | None) -> None:
        """Where records can be changed, take these records and that user's out of their dead letters."""

    def scrub(self) -> list[str]:
        """Leave nothing of the records that have been erased. Returns, in words, where they have to remain."""
