"""A running service's writes to its local folder."""

import asyncio
from collections.abc import Sequence

from stream.backend.bag_records import Change, head_in, head_key, profile_in
from stream.backend.messages import Outgoing
from stream.local.queues import Queues
from stream.local.shelf import FolderShelf
from stream.local.spool import Spool


class LocalOutbox:
    def __init__(self, queues: Queues, spool: Spool, shelf: FolderShelf, has_archive: bool) -> None:
        self._queues = queues
        self._spool = spool
        self._has_archive = has_archive
        self._shelf = shelf

    async def deliver(self, messages: Sequence[Outgoing], too_large: list[Outgoing] | None = None) -> None:
        if messages:
            await asyncio.to_thread(self._deliver, messages)

    def _deliver(self, messages: Sequence[Outgoing]) -> None:
        if checks := [message.value or b"" for message in messages if message.kind == "checks"]:
            self._spool.append(checks)
        if others := [message for message in messages if message.kind != "checks"]:
            self._queues.append(others)

    async def shelve(self, change: Change) -> None:
        await asyncio.to_thread(self._shelve, change)

    def _shelve(self, change: Change) -> None:
        """A request is settled only once nothing that it erased is left among the blobs."""
        messages = dict(change.messages)
        if any(key.startswith(f"{change.prefix}request/".encode()) for key in messages):
            self._shelf.sweep(even_in_use=True)
        self._shelf.write(change)
        if head := messages.get(head_key(change.prefix)):
            profile = profile_in(change.prefix)
            self._queues.note_learned(profile, head_in(head).through.get(0, 0))
            if not self._has_archive:  # else the archive's inbox deletes them
                self._queues.delete_learned([profile])
        if change.removed:
            self._shelf.sweep(even_in_use=False)

    async def close(self) -> None:
        pass
