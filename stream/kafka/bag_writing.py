"""What must be written to make the signatures topic hold a given bag."""

import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec

from sigcore import Bag, BagError
from sigcore.hosting import Blob, stored
from stream.kafka.bag_records import Bookmark, ForgetReport, Head, Message, blob_messages, head_key, lineage, part_key
from stream.kafka.bag_topic import BagTopic

_LARGEST_INLINE_CHECKPOINT = 32_000
_ANSWER_SECONDS = 3600  # after this nobody is waiting for it


class Publication(NamedTuple):
    """Each step is confirmed before the next, so that a reader never meets a head without its blobs."""

    blobs: Iterator[Message]
    head: Message
    clean_up: list[Message]


def publication_of(topic: BagTopic, profile: str, bag: Bag, bookmark: Bookmark) -> Publication:
    prefix = lineage(profile, bag)
    listing, blobs = stored.dismantle(bag, paged=True)
    head = Head(
        format=listing.format,
        manifest=msgspec.Raw(listing.manifest),
        learner=bookmark.checkpoint,
        through=bookmark.through,
        pages=listing.pages,
        labelled_id=bookmark.labelled_id,
    )
    if len(bookmark.checkpoint) > _LARGEST_INLINE_CHECKPOINT:
        apart = Blob(bookmark.checkpoint)
        head = msgspec.structs.replace(head, learner=b"", learner_blob=apart.name)
        blobs[apart.name] = apart
    missing = {name: blob for name, blob in blobs.items() if not topic.blobs.has_whole(prefix, name)}
    return Publication(
        blob_messages(prefix, missing),
        (head_key(prefix), msgspec.json.encode(head)),
        [(key, None) for key in _left_over(topic, prefix, blobs)],
    )


def _left_over(topic: BagTopic, prefix: str, named: Collection[str]) -> Iterator[bytes]:
    wanted = {*named, *topic.imported_under(prefix)}
    for name, numbers in topic.blobs.numbers_under(prefix).items():
        if name not in wanted:
            yield from (part_key(prefix, name, number) for number in sorted(numbers))
    for key, value in topic.answers(prefix).items():
        with suppress(BagError):
            if time.time() - stored.decode_versioned(value, ForgetReport, "an answer").time > _ANSWER_SECONDS:
                yield key
