"""A command's wait for a service that is working through records."""

import math
import time
from collections.abc import Callable

from sigcore import SigstreamError

_POLL_SECONDS = 0.2
_PROGRESS_SECONDS = 120  # a first start compiles


def wait_while_shrinking(
    remaining: Callable[[], int], stalled: str, meanwhile: Callable[[], None] = lambda: None
) -> None:
    """Until nothing remains. Raises with the words `stalled` if that has not got less for a long time."""
    least = math.inf
    deadline = math.inf
    while count := remaining():
        if count < least:
            least = count
            deadline = time.monotonic() + _PROGRESS_SECONDS
        elif time.monotonic() > deadline:
            raise SigstreamError(stalled)
        meanwhile()
        time.sleep(_POLL_SECONDS)
