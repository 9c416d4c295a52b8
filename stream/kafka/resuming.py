"""Going on from a saved copy of the signatures topic, so that a restart reads only what is new.

Kafka drops a tombstone after an hour, so a worker that was away for longer can miss a deletion. Heads and requests are
therefore read again from their offsets, and blobs are kept only if one of those names them.
"""

import logging
from collections.abc import Awaitable, Callable, Collection

from sigcore.hosting import stored
from stream.backend.messages import Incoming
from stream.kafka.bag_topic import BagTopic
from stream.kafka.copies import FolderCopy, Identity, Saved

log = logging.getLogger(__name__)

RecordFrom = Callable[[int], Awaitable[Incoming | None]]  # the first record at an offset or after it


class UnusableCopyError(Exception):
    """The topic has to be read from its start."""


def snapshot(bag_topic: BagTopic, profiles: Collection[str], identity: Identity, position: int) -> Saved:
    unsettled = bag_topic.blobs.first_unsettled()
    position = position if unsettled is None else unsettled
    marks = {key: mark for key, mark in bag_topic.marks.items() if mark.offset < position}
    return Saved(
        profiles=sorted(profiles),
        identity=identity,
        position=position,
        marks=sorted(marks.values()),
        lineages=[key.decode(errors="replace").removesuffix("head") for key in marks if key.endswith(b"/head")],
        blobs=bag_topic.blobs.listing(),
    )


def open_files(copy: FolderCopy, saved: Saved | None, bag_topic: BagTopic) -> None:
    """Give the topic the saved blobs, less any that are missing or damaged."""
    listing = saved.blobs if saved else []
    blobs = {listed.place.name: copy.disk.open(listed.place.name) for listed in listing if listed.is_kept}
    copy.check_at_start(list(filter(None, blobs.values())))
    for name in copy.disk.damaged:
        blobs[name] = None
    copy.disk.damaged.clear()
    for listed in listing:
        bag_topic.blobs.restore(listed, blobs.get(listed.place.name) if listed.is_kept else None)


async def read_marks(
    saved: Saved, bag_topic: BagTopic, profiles: Collection[str], identity: Identity, end: int, record_from: RecordFrom
) -> None:
    if saved.profiles != sorted(profiles):
        raise UnusableCopyError("it was made for other profiles")
    if saved.identity != identity or saved.position > end:
        raise UnusableCopyError("it is of another topic")
    confirmed = identity.topic_id is not None
    for mark in saved.marks:
        record = await record_from(mark.offset)
        if record is not None and record.offset == mark.offset:
            if stored.blob_id(record.value or b"") != mark.digest:
                raise UnusableCopyError("it is of another topic")
            bag_topic.apply(record.key, record.value, record.offset)
            confirmed = True
    if saved.position and not confirmed:
        raise UnusableCopyError("nothing shows that it is of this topic")


def reconcile(saved: Saved, bag_topic: BagTopic) -> None:
    """For when the topic has been read to its end."""
    blobs = bag_topic.blobs
    if not all(map(bag_topic.has_lineage, saved.lineages)):
        raise UnusableCopyError("one of its bags has left the topic")
    named = {prefix: bag_topic.named_under(prefix) for prefix in {listed.place.prefix for listed in saved.blobs}}
    left_over = []
    for place, _, is_kept, is_erasures in saved.blobs:
        names = named[place.prefix]
        is_named = names is not None and place.name in names
        if place in blobs and (is_kept or is_named) and not bag_topic.has_whole(*place):
            raise UnusableCopyError("a part of it is missing or damaged")
        # A blob is written before the head that names it.
        has_later_head = bag_topic.head_offset(place.prefix) >= saved.position
        if names is not None and has_later_head and not is_named and not is_erasures:
            left_over.append(place)
    blobs.let_go(left_over)
