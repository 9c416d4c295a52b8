"""A request that is not served."""

import math


class Refusal(Exception):
    """Its message goes to the caller, and never to the log."""

    def __init__(
        self, status: int, cause: str, retry_after: float | None = None, *, for_the_log: str | None = None
    ) -> None:
        """`for_the_log` follows "a request", where the status does not say enough. It quotes nothing of the request."""
        super().__init__(cause)
        self.status, self.headers = status, {}
        self.for_the_log = for_the_log
        if retry_after is not None:
            self.headers["Retry-After"] = str(max(math.ceil(retry_after), 1))
        if status == 401:
            self.headers["WWW-Authenticate"] = "Bearer"
