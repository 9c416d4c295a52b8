"""The shelf as the signatures topic holds it. docs/architecture.md lists its keys."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from sigcore.hosting import Erasures, stored
from stream.backend.bag_records import Change, Message, head_key
from stream.backend.disks import BagDisks, TemporaryDisks
from stream.backend.shelf import Place, Shelf
from stream.kafka.topic_blobs import TopicBlobs, split


class Mark(NamedTuple):
    """Where a head, a request or an answer stands on the topic."""

    offset: int
    digest: str  # of its value


def _part_key(place: Place, number: int) -> bytes:
    return f"{place.prefix}blob/{place.name}/{number}".encode()


class BagTopic(Shelf):
    blobs: TopicBlobs

    def __init__(self, profiles: Collection[str], any_profile: bool = False, disks: BagDisks | None = None) -> None:
        """The records of other profiles are passed over, but for their erasures, unless `any_profile` is set."""
        disks = disks or TemporaryDisks(profiles)
        super().__init__(TopicBlobs(disks.disk), disks)
        self._profiles = profiles
        self._any_profile = any_profile
        self.marks: dict[bytes, Mark] = {}  # of the heads and letters

    def apply(self, key: bytes | None, value: bytes | None, offset: int = 0) -> None:
        if key is None:
            return
        profile, salt, kind, name, number, *_ = [*key.decode(errors="replace").split("/"), "", "", "", ""]
        is_followed = profile in self._profiles or self._any_profile
        if kind == "blob" and number.isdecimal():
            place = Place(f"{profile}/{salt}/", name)
            # Erasures are kept of every profile. A blob's parts are written in order, so its first shows what it is.
            if is_followed or place in self.blobs or (number == "0" and (value or b"").startswith(Erasures.MAGIC)):
                self.blobs.apply(place, int(number[:9]), value, offset)
        elif is_followed:
            self.put(key, value)
            if value is None:
                self.marks.pop(key, None)
            else:
                self.marks[key] = Mark(offset, stored.blob_id(value))
        if is_followed:
            self.changed.add(profile)

    def messages_for(self, change: Change) -> Iterator[Message]:
        """The records that make this change to the topic."""
        yield from change.messages
        for name, blob in change.blobs.items():
            place = Place(change.prefix, name)
            yield from ((_part_key(place, number), part) for number, part in split(blob.data).items())
        for name in change.removed:
            place = Place(change.prefix, name)
            yield from ((_part_key(place, number), None) for number in self.blobs.numbers_of(place))

    def emptied(self) -> "BagTopic":
        """For reading the topic from its start."""
        fresh = BagTopic(self._profiles, disks=self._disks)
        fresh.changed.update(self._profiles)
        return fresh

    def head_offset(self, prefix: str) -> int:
        """Of the lineage's latest head; -1 if it has none."""
        mark = self.marks.get(head_key(prefix))
        return mark.offset if mark else -1
