"""A running service's writes to its local folder."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Sequence

from stream.backend.bag_records import Change
from stream.backend.messages import Outgoing
from stream.local.queues import Queues
from stream.local.shelf import FolderShelf


class LocalOutbox:
    def __init__(self, queues: Queues, shelf: FolderShelf, profiles: Collection[str]) -> None:
        self._queues = queues
        self._shelf = shelf
        self._profiles = profiles

    async def deliver(self, messages: Sequence[Outgoing], too_large: list[Outgoing] | None = None) -> None:
        values_by_kind = defaultdict(list)
        for message in messages:
            values_by_kind[message.kind].append(message.value or b"")
        if messages:
            await asyncio.to_thread(self._queues.append, values_by_kind)

    async def shelve(self, change: Change) -> None:
        await asyncio.to_thread(self._shelve, change)

    def _shelve(self, change: Change) -> None:
        """A request is settled only once nothing that it erased is left among the records and the blobs."""
        keys = [key for key, _ in change.messages]
        if any(b"/request/" in key for key in keys):
            self._shelf.sweep(even_in_use=True)
        self._shelf.write(change)
        if any(key.endswith(b"/head") for key in keys):
            self._queues.delete_learned(self._shelf.learned_through(self._profiles))
        if change.removed:
            self._shelf.sweep(even_in_use=False)

    async def close(self) -> None:
        pass
