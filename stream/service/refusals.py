"""The last time that a worker refused a log or a labelled text. The sender seldom reads the answer."""

import time
from typing import NamedTuple

# A refusal's own words could quote a record, and these go to every worker.
_CAUSES_BY_STATUS = {
    401: "had no token, or a wrong one",
    403: "had no log token",
    408: "was sent too slowly",
    413: "was too large",
    429: "came while too many were pending",
    503: "could not be stored",
}


class Refused(NamedTuple):
    time: float
    cause: str


class Refusals:
    """For any thread."""

    def __init__(self) -> None:
        self.latest: Refused | None = None

    def of_request(self, status: int) -> None:
        cause = _CAUSES_BY_STATUS.get(status, "could not be read")
        self.latest = Refused(time.time(), f"a request to POST /labelled {cause} (status {status})")

    def of_records(self, count: int, way_in: str) -> None:
        if count:
            self.latest = Refused(time.time(), f"records that came through {way_in} could not be used")
