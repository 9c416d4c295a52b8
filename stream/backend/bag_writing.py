"""What must be written to make the shelf hold a given bag."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec

from sigcore import Bag, BagError
from sigcore.hosting import Blob, stored
from stream.backend.bag_records import Bookmark, Change, ForgetReport, Head, Message, head_key, lineage
from stream.backend.shelf import Shelf

_LARGEST_INLINE_CHECKPOINT = 32_000
_ANSWER_SECONDS = 3600  # after this nobody is waiting for it


class Publication(NamedTuple):
    """Each step is confirmed before the next, so that a reader never meets a head without its blobs."""

    blobs: Change
    head: Change
    clean_up: Change


def publication_of(shelf: Shelf, profile: str, bag: Bag, bookmark: Bookmark) -> Publication:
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
    missing = {name: blob for name, blob in blobs.items() if not shelf.has_whole(prefix, name)}
    wanted = {*blobs, *shelf.imported_under(prefix)}
    left_over = [name for name in shelf.blobs.names_under(prefix) if name not in wanted]
    return Publication(
        Change(prefix, blobs=missing),
        Change(prefix, [(head_key(prefix), msgspec.json.encode(head))]),
        Change(prefix, list(_deleting_old_answers(shelf, prefix)), removed=left_over),
    )


def _deleting_old_answers(shelf: Shelf, prefix: str) -> Iterator[Message]:
    for key, value in shelf.answers(prefix).items():
        with suppress(BagError):
            if time.time() - stored.decode_versioned(value, ForgetReport, "an answer").time > _ANSWER_SECONDS:
                yield key, None
