"""The last time that a worker refused a log or a labelled text. The sender seldom reads the answer."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from stream.status.answers import Problem
from stream.status.problems import problem
from stream.status.wording import in_utc

_PROBLEM_SECONDS = 300.0

# A refusal's own words could quote a record, and these go to every worker.
_CAUSES_BY_STATUS = {
    401: "had no token, or a wrong one",
    403: "had no log token",
    408: "was sent too slowly",
    413: "was too large",
    429: "came while too many were pending",
    501: "came to a server that cannot learn",
    503: "could not be stored",
}


class _Refused(NamedTuple):
    time: float
    cause: str


class Refusals:
    """For any thread."""

    def __init__(self) -> None:
        self._latest: _Refused | None = None

    def of_request(self, status: int) -> None:
        cause = _CAUSES_BY_STATUS.get(status, "could not be read")
        self._latest = _Refused(time.time(), f"a request to POST /labelled {cause} (status {status})")

    def of_records(self, count: int, way_in: str) -> None:
        if count:
            self._latest = _Refused(time.time(), f"records that came through {way_in} could not be used")

    def problems(self, now: float) -> Iterator[Problem]:
        if (refused := self._latest) and now - refused.time < _PROBLEM_SECONDS:
            message = f"Logs are being refused, most recently at {in_utc(refused.time)}: {refused.cause}."
            yield problem("logs_refused", message, refused.time)
