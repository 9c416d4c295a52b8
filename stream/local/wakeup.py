"""Waiting for a write to the database. Asking it often would take turns from the threads that judge."""

import asyncio
from contextlib import suppress

from stream.local.database import Database

_OTHER_PROCESSES_SECONDS = 0.25  # whose writes wake nothing here


class Wakeup:
    """For one task."""

    def __init__(self, database: Database) -> None:
        self._written = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        database.after_writing.append(self._wake)

    def _wake(self) -> None:
        if self._loop:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._written.set)

    async def wait(self) -> None:
        """Until something may have been written since the last call."""
        self._loop = asyncio.get_running_loop()
        with suppress(TimeoutError):
            async with asyncio.timeout(_OTHER_PROCESSES_SECONDS):
                await self._written.wait()
        self._written.clear()
