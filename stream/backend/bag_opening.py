"""From the shelf to bags."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from sigcore import Bag, BagError
from sigcore.hosting import Engine, stored
from stream.backend.bag_records import Bookmark, Head, Published, head_in, profile_in
from stream.backend.shelf import Shelf


class Current(NamedTuple):
    published: Published | None
    refusal: str | None = None  # why the newest head on the shelf is not this one
    is_outdated: bool = False  # its own learner has written a later head, which was refused


class _Opened(NamedTuple):
    listing: stored.Listing
    bag: Bag


def _assembled(shelf: Shelf, prefix: str, head: Head, previous: Bag | None) -> Bag:
    return head.listing.assemble(shelf.blobs_under(prefix), shelf.storage(profile_in(prefix)), previous)


def _bookmark(shelf: Shelf, prefix: str, head: Head) -> Bookmark:
    checkpoint = head.learner
    if head.learner_blob:
        with suppress(BagError):
            checkpoint = stored.content_named(head.learner_blob, shelf.blobs_under(prefix))
    return Bookmark(checkpoint, head.through, head.labelled_id)


class BagOpener:
    """It remembers each profile's last bag, so that only what has changed is read for the next."""

    def __init__(self) -> None:
        self._opened: dict[str, _Opened] = {}

    def current(self, shelf: Shelf, detector: Engine) -> Current:
        """The newest bag that is whole and belongs to the detector's watermark."""
        refusal = None
        for prefix, heads in reversed(shelf.heads(detector.name).items()):
            for age, value in enumerate(reversed(heads)):
                try:
                    head = head_in(value)
                    bag = self._open(shelf, detector, prefix, head)
                    return Current(Published(bag, _bookmark(shelf, prefix, head)), refusal, is_outdated=age > 0)
                except BagError as error:
                    refusal = refusal or str(error)
        return Current(None, refusal)

    def _open(self, shelf: Shelf, detector: Engine, prefix: str, head: Head) -> Bag:
        last = self._opened.get(detector.name)
        if last is None or last.listing != head.listing:
            detector.check(head.listing.binding)
            last = _Opened(head.listing, _assembled(shelf, prefix, head, last.bag if last else None))
            self._opened[detector.name] = last
        return last.bag


def latest_bag(shelf: Shelf, prefix: str) -> Bag:
    """Of one lineage, whatever its key."""
    return _assembled(shelf, prefix, head_in(shelf.heads()[prefix][-1]), previous=None)


def other_bags(shelf: Shelf, known: Collection[str]) -> Iterator[tuple[str, Bag | None]]:
    """The latest bag of each lineage that is not `known`, whatever its key; None if it cannot be read."""
    for prefix in shelf.heads():
        if prefix not in known:
            try:
                yield prefix, latest_bag(shelf, prefix)
            except BagError:
                yield prefix, None
