"""Looking at a worker twice a second, and sharing its reports with the others."""

import asyncio
import time
from contextlib import suppress

import msgspec

from sigcore.errors import StorageError
from stream.backend.interface import StatusChannel
from stream.service.monitoring.lookout import Lookout
from stream.status.problems import Subject
from stream.status.reports import REPORT_SECONDS, SILENT_SECONDS, Report

_LOOK_SECONDS = 0.5
_CLOSING_SECONDS = 1.0


def _gist(report: Report) -> tuple[list[str], set[Subject]]:
    return report.roles, set(map(Subject.of, report.problems))


class Reporting:
    """A report goes out at once if it has news, and else every few seconds."""

    def __init__(self, lookout: Lookout) -> None:
        self._lookout = lookout
        self._due: Report | None = None
        self._is_due = asyncio.Event()

    async def look(self) -> None:
        started = time.monotonic()
        while True:
            report = await asyncio.to_thread(self._lookout.look, time.time())
            is_starting = self._due is None and any(own.code == "worker_not_ready" for own in report.problems)
            if not is_starting or time.monotonic() - started > SILENT_SECONDS:  # a quick start is no problem
                self._offer(report)
            await asyncio.sleep(_LOOK_SECONDS)

    def _offer(self, report: Report) -> None:
        last = self._due
        if last is None or _gist(report) != _gist(last) or not 0 <= report.time - last.time < REPORT_SECONDS:
            self._due = report
            self._is_due.set()

    async def send(self, channel: StatusChannel) -> None:
        while True:
            await self._is_due.wait()
            self._is_due.clear()
            with suppress(StorageError):  # which the worker finds out when its reports no longer come back
                await channel.send(self._lookout.name, msgspec.json.encode(self._due))

    async def take_leave(self, channel: StatusChannel) -> None:
        """After the other two have ended. The last problems stay, so that a successor knows when they began."""
        if self._due:
            last = msgspec.structs.replace(self._due, has_left=True, time=time.time())
            with suppress(StorageError, TimeoutError):
                await asyncio.wait_for(channel.send(last.worker, msgspec.json.encode(last)), _CLOSING_SECONDS)
