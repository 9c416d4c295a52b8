"""The logs and labelled texts that a worker refuses, for its log and its status. The sender seldom reads the answer."""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from stream.status.answers import Problem
from stream.status.problems import problem
from stream.status.wording import in_utc

log = logging.getLogger(__name__)

_PROBLEM_SECONDS = 300.0
_QUIET_SECONDS = 60.0  # after a line in the log, for others of its kind
_MOST_KINDS = 30  # that get a line in that time

# A refusal's own words could quote a record, and these go to every worker.
_CAUSES_BY_STATUS = {
    400: "was neither valid JSON nor a valid OTLP export",
    401: "had no token, or a wrong one",
    403: "had no log token",
    413: "was too large",
    415: "had a Content-Type that OTLP does not have",
    500: "met an internal error",
    501: "came to a server that cannot learn",
}


class _Refused(NamedTuple):
    time: float
    cause: str


class Refusals:
    """For any thread."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._latest: _Refused | None = None
        self._logged_at: dict[str, float] = {}  # by the kind of line
        self._logging = threading.Lock()

    def of_request(self, status: int, way_in: str = "POST /labelled", cause: str | None = None) -> None:
        cause = f"a request to {way_in} {cause or _CAUSES_BY_STATUS.get(status, 'was refused')} (status {status})"
        self._latest = _Refused(time.time(), cause)
        self._warn(f"logs are refused: {cause}")

    def of_records(self, count: int, way_in: str, example: str | None = None) -> None:
        """The `example` of a cause goes to this worker's log alone. A dead letter needs none."""
        if count:
            self._latest = _Refused(time.time(), f"records that came through {way_in} could not be used")
            cause = f", such as: {example}" if example else ", and are dead letters"
            self._warn(f"{way_in}: {count} records cannot be used{cause}")

    def problems(self, now: float) -> Iterator[Problem]:
        if (refused := self._latest) and now - refused.time < _PROBLEM_SECONDS:
            message = f"Logs are being refused, most recently at {in_utc(refused.time)}: {refused.cause}."
            yield problem("logs_refused", message, refused.time)

    def _warn(self, line: str) -> None:
        kind = re.sub(r"\d+", "", line)
        with self._logging:
            now = self._clock()
            self._logged_at = {own: then for own, then in self._logged_at.items() if now - then < _QUIET_SECONDS}
            if kind in self._logged_at or len(self._logged_at) >= _MOST_KINDS:
                return
            self._logged_at[kind] = now
        log.warning("%s", line)
