"""Cutting an OTLP export in Protobuf into smaller ones, without holding much more than one of those."""

from collections.abc import AsyncIterator, Sequence

from stream.records.shapes.otlp_protobuf import DAMAGED, ITEM_PATH, LONGEST_HEADER, export_of, header_of
from stream.service.http.logs.arriving import Window
from stream.service.http.logs.pieces import DamagedBodyError, Piece, TooLarge, in_groups


async def _items_under(path: Sequence[int], window: Window, most: int, end: int | None = None) -> AsyncIterator[Piece]:
    """`end` is that of the message that the window is in, unless that is the whole body."""
    while await window.holds(1) if end is None else window.position < end:
        await window.holds(LONGEST_HEADER)
        try:
            header = header_of(bytes(window.held[:LONGEST_HEADER]))
        except ValueError:
            raise DamagedBodyError(DAMAGED) from None
        window.drop(header.size)
        size = header.content_size
        if end is not None and window.position + size > end:
            raise DamagedBodyError(DAMAGED)
        is_wanted = header.number == path[0] and header.is_sized
        if is_wanted and len(path) > 1:
            async for item in _items_under(path[1:], window, most, window.position + size):
                yield item
        elif is_wanted and size <= most and await window.holds(size):
            yield window.take(size)
        elif not await window.skip(size):
            raise DamagedBodyError(DAMAGED)
        elif is_wanted:
            yield TooLarge()


async def protobuf_pieces(window: Window, most: int) -> AsyncIterator[Piece]:
    """An export that fits stays whole, so that each span finds those above it."""
    if not await window.holds(most + 1):
        yield window.take(most)
        return
    async for group in in_groups(_items_under(ITEM_PATH, window, most), most):
        yield group if isinstance(group, TooLarge) else export_of(group)
