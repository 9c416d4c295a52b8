"""The heads, requests and answers on the shelf, each stored as JSON. docs/architecture.md lists their keys.

Keys are ``<profile>/<lineage>/...``. A lineage is the salt of a bag's binding, so a learner with another key or
other settings writes beside an existing bag and never over it.
"""

from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Literal, NamedTuple

import msgspec

from sigcore import Bag
from sigcore.hosting import Blob, stored

Message = tuple[bytes, bytes | None]

PART_BYTES = 60_000  # any broker accepts this
FORGET_FORMAT = 2  # of a request to forget, which the learner of that release can serve too
_NO_MANIFEST = msgspec.Raw()


class Head(msgspec.Struct, frozen=True):
    """One record that switches to a bag and saves the learner's state, so that neither happens without the other."""

    format: int
    manifest: msgspec.Raw
    learner: bytes
    through: dict[int, int]  # per partition of the labelled topic, the first offset that is not accounted for
    pages: tuple[str, ...] = ()  # blobs that list the groups of a large bag
    learner_blob: str | None = None  # instead of `learner`, where that would make the head too large
    labelled_id: str | None = None  # of the topic that the offsets belong to

    @property
    def listing(self) -> stored.Listing:
        return stored.Listing(self.format, bytes(self.manifest), self.pages)


def head_in(value: bytes) -> Head:
    return stored.decode_versioned(value, Head, "the stored bag")


class Change(NamedTuple):
    """Of the shelf, under one lineage. Its messages are written before its blobs."""

    prefix: str
    messages: Sequence[Message] = ()  # heads, requests and answers; a value of None deletes one
    blobs: Mapping[str, Blob] = MappingProxyType({})
    removed: Collection[str] = ()  # blobs


class Bookmark(NamedTuple):
    """Where a learner stood when it published a bag."""

    checkpoint: bytes
    through: dict[int, int]
    labelled_id: str | None


class Published(NamedTuple):
    bag: Bag
    bookmark: Bookmark


class Request(msgspec.Struct, frozen=True, omit_defaults=True):
    """What `sigstream bag` or a review asks of the learner, which alone writes heads."""

    format: int
    action: Literal["retire", "restore", "import", "forget", "mute"]
    time: float
    signature: str = ""  # to retire or restore
    manifest: msgspec.Raw = _NO_MANIFEST  # to import
    pages: tuple[str, ...] = ()
    parts: dict[str, stored.Count] = {}  # the blobs that follow, with the number of parts of each
    records: tuple[str, ...] = ()  # to forget or to mute
    by: str = ""  # the id whose erasure lifts those mutes
    allow_again: bool = False  # new records may take their ids
    bar_unknown: bool = False  # ids that nothing holds are noted as erased too


class ForgetReport(msgspec.Struct, frozen=True):
    """The answer to a request to forget."""

    format: int
    time: float
    unknown: tuple[int, ...]  # places in the request's `records`


def lineage(profile: str, bag: Bag) -> str:
    return f"{profile}/{bag.binding.salt}/"


def profile_prefix(profile: str) -> str:
    """What the keys of all its lineages start with."""
    return f"{profile}/"


def profile_in(prefix: str) -> str:
    return prefix.partition("/")[0]


def head_key(prefix: str) -> bytes:
    return f"{prefix}head".encode()


def answer_key(request_key: bytes) -> bytes:
    return b"/answer/".join(request_key.rsplit(b"/request/", 1))


def part_count(size: int) -> int:
    return -(-size // PART_BYTES)
