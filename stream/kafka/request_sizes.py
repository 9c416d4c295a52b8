"""Keeping a request to the broker under `max_request_bytes`."""

from collections.abc import Iterable

_REQUEST_OVERHEAD, _RECORD_OVERHEAD = 1024, 96  # at most, even if each record is a batch of its own


def fitting(sizes: Iterable[int], most_bytes: int) -> int:
    """How many records of these sizes to send before waiting for them, so that no request is larger. At least one."""
    room, count = most_bytes - _REQUEST_OVERHEAD, 0
    for size in sizes:
        if (room := room - size - _RECORD_OVERHEAD) < 0:
            break
        count += 1
    return max(count, 1)
