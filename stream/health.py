"""Whether this worker is alive, and whether it is ready."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

_STUCK_SECONDS = 900.0
_SILENT_SECONDS = 60.0


class Health:
    """Written by the event loop and read by the HTTP thread. Waiting for Kafka is not ready, but alive."""

    def __init__(self) -> None:
        self._problems = {"start-up": "still starting"}
        self._working_since: dict[str, float] = {}
        self._beat: float | None = None

    def report(self, part: str, problem: str | None, quiet: bool = False) -> None:
        before = self._problems.get(part)
        if problem is None:
            self._problems.pop(part, None)
        else:
            self._problems[part] = problem
        if problem != before and not quiet:
            log.log(logging.WARNING if problem else logging.INFO, "%s: %s", part, problem or "ok")

    def beat(self) -> None:
        self._beat = time.monotonic()

    @contextmanager
    def working(self, part: str) -> Iterator[None]:
        self._working_since[part] = time.monotonic()
        try:
            yield
        finally:
            del self._working_since[part]

    def not_alive(self) -> list[str]:
        now = time.monotonic()
        found = [
            f"{part} is stuck" for part, since in self._working_since.copy().items() if now - since > _STUCK_SECONDS
        ]
        return found + ["the event loop is stuck"] * (self._beat is not None and now - self._beat > _SILENT_SECONDS)

    def not_ready(self) -> list[str]:
        return [f"{part}: {problem}" for part, problem in self._problems.copy().items()] + self.not_alive()
