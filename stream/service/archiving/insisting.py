"""Working on the archive, and waiting out whatever goes wrong there."""

import asyncio
import logging
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from stream.archive.errors import ArchiveError
from stream.service.metrics import Metrics

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_RETRY_SECONDS = 1.0
_THREADS = 6  # one for each of the archivist's jobs


class Insisting:
    """It has threads of its own, so that a database which hangs takes none from the agents."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._threads = ThreadPoolExecutor(_THREADS, "archive")
        self._problems: dict[object, str] = {}  # by the work that has them

    async def __call__(self, work: Callable[[], _T]) -> _T:
        """Until it succeeds."""
        while True:
            try:
                result = await asyncio.get_running_loop().run_in_executor(self._threads, work)
            except ArchiveError as error:
                self._report(work, str(error))
            except Exception as error:  # its message could quote a text
                self._report(work, f"{type(error).__name__}\n{''.join(traceback.format_tb(error.__traceback__))}")
            else:
                self._report(work, None)
                return result
            await asyncio.sleep(_RETRY_SECONDS)

    @property
    def problem(self) -> str | None:
        return next((own.partition("\n")[0] for own in self._problems.copy().values()), None)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _report(self, work: object, problem: str | None) -> None:
        if problem is None:
            if self._problems.pop(work, None) and not self._problems:
                log.info("the archive is back, and catches up")
        else:
            if problem not in self._problems.values():
                log.warning("%s. Verdicts go on, and wait for it", problem)
            self._problems[work] = problem
        self._metrics.archive_up(not self._problems)
