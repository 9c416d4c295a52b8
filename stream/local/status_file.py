"""The service's latest report, in a file of its local folder."""

import asyncio
import time
from pathlib import Path

import msgspec

from sigcore.hosting import writing_to
from stream.status.reports import Board, Report


def last_report(file: Path, is_running: bool) -> list[bytes]:
    """If there is one. A service that was killed could not say that it has gone, so that is said for it."""
    try:
        report = msgspec.json.decode(file.read_bytes(), type=Report)
    except (FileNotFoundError, msgspec.MsgspecError, UnicodeError):
        return []
    return [msgspec.json.encode(report if is_running else msgspec.structs.replace(report, has_left=True))]


class StatusFile:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._of_last_run = last_report(file, is_running=False)
        self._sent: asyncio.Queue[bytes] = asyncio.Queue()

    async def send(self, worker: str, report: bytes) -> None:
        await asyncio.to_thread(self._write, report)
        self._sent.put_nowait(report)

    def _write(self, report: bytes) -> None:
        """It need not outlive a crash, so the disk is not waited for."""
        draft = self._file.with_suffix(".draft")
        with writing_to(self._file):
            draft.touch(mode=0o600)
            draft.write_bytes(report)
            draft.replace(self._file)

    async def follow(self, board: Board) -> None:
        for report in self._of_last_run:
            board.hear(report, time.time(), is_new=False)
        while True:
            board.hear(await self._sent.get(), time.time(), is_new=True)

    async def close(self) -> None:
        pass
