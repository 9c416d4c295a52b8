"""What a body is cut into. The cuts depend on its content alone, so a retry gives the same pieces."""

from collections.abc import AsyncIterator

BATCH_BYTES = 4 << 20  # that are read and stored at once


class TooLarge:
    """In place of a record that is over the limit, and has been passed over."""


class DamagedBodyError(ValueError):
    """The body cannot be followed any further. The message quotes nothing of it."""


Piece = bytes | TooLarge


async def in_groups(items: AsyncIterator[Piece], most: int) -> AsyncIterator[list[bytes] | TooLarge]:
    """For the spans or events of an export that is too large to be read as one."""
    group: list[bytes] = []
    size = 0
    async for item in items:
        if isinstance(item, TooLarge):
            yield item
            continue
        if group and size + len(item) > min(most, BATCH_BYTES):
            yield group
            group, size = [], 0
        group.append(item)
        size += len(item) + 1
    if group:
        yield group
