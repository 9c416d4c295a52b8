"""What the signatures topic holds so far. `bag_opening` makes bags of that, and `bag_writing` changes it."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial

from sigcore import BagError
from sigcore.hosting import Blob, Erasures, Storage, stored
from stream.kafka.bag_records import Mark, Request, head_in, head_key, profile_of
from stream.kafka.local_copy import LocalCopy, TemporaryCopy
from stream.kafka.topic_blobs import Place, TopicBlobs

_HEADS_KEPT = 8  # to fall back on when the newest are refused


class BagTopic:
    def __init__(self, profiles: Collection[str], any_profile: bool = False, copy: LocalCopy | None = None) -> None:
        """The records of other profiles are passed over, but for their erasures, unless `any_profile` is set."""
        self._profiles = profiles
        self._any_profile = any_profile
        self._copy = copy or TemporaryCopy(profiles)
        self._heads: dict[str, tuple[bytes, ...]] = {}  # by lineage. Both are in the order in which they were written.
        self._letters: dict[bytes, bytes] = {}  # requests and answers
        self.blobs = TopicBlobs(self._copy.disk)
        self.marks: dict[bytes, Mark] = {}  # of the heads and letters
        self.changed: set[str] = set()

    def apply(self, key: bytes | None, value: bytes | None, offset: int = 0) -> None:
        profile, salt, kind, name, number, *_ = [*(key or b"").decode(errors="replace").split("/"), "", "", "", ""]
        if key is None:
            return
        prefix = f"{profile}/{salt}/"
        is_followed = profile in self._profiles or self._any_profile
        if kind == "blob" and number.isdecimal():
            place = Place(prefix, name)
            # Erasures are kept of every profile. A blob's parts are written in order, so its first shows what it is.
            if is_followed or place in self.blobs or (number == "0" and (value or b"").startswith(Erasures.MAGIC)):
                self.blobs.apply(place, int(number[:9]), value, offset)
        elif is_followed:
            self._apply_head_or_letter(prefix, kind, key, value)
            if value is None:
                self.marks.pop(key, None)
            else:
                self.marks[key] = Mark(offset, stored.blob_id(value))
        if is_followed:
            self.changed.add(profile)

    def _apply_head_or_letter(self, prefix: str, kind: str, key: bytes, value: bytes | None) -> None:
        if kind == "head":
            earlier = self._heads.pop(prefix, ())
            if value is not None:
                self._heads[prefix] = (*earlier, value)[-_HEADS_KEPT:]
        elif value is None:
            self._letters.pop(key, None)
        else:
            self._letters[key] = value

    def copy(self) -> "BagTopic":
        """For reading in another thread."""
        twin = BagTopic(self._profiles, copy=self._copy)
        twin.blobs = self.blobs.copy()
        twin._letters = dict(self._letters)
        twin._heads = dict(self._heads)
        return twin

    def emptied(self) -> "BagTopic":
        """For reading the topic from its start."""
        fresh = BagTopic(self._profiles, copy=self._copy)
        fresh.changed.update(self._profiles)
        return fresh

    def storage(self, profile: str) -> Storage:
        return self._copy.storages.get(profile) or Storage.temporary(self._copy.disk)

    def heads(self, profile: str | None = None) -> dict[str, tuple[bytes, ...]]:
        """By lineage, the last few. The latest lineage comes last, and so does its latest head."""
        return {prefix: own for prefix, own in self._heads.items() if profile in (None, profile_of(prefix))}

    def has_lineage(self, prefix: str) -> bool:
        return prefix in self._heads

    def head_offset(self, prefix: str) -> int:
        """Of the lineage's latest head; -1 if it has none."""
        mark = self.marks.get(head_key(prefix))
        return mark.offset if mark else -1

    def blobs_under(self, prefix: str) -> Callable[[str], Blob | None]:
        return partial(self.blobs.get, prefix)

    def erasures(self, prefix: str) -> Erasures:
        """All that is noted as erased under these keys, even if the head that names it is lost or cannot be read."""
        found = Erasures()
        for place in self.blobs.erasures_under(prefix):
            with suppress(BagError):
                found |= Erasures.named(place.name, self.blobs_under(place.prefix))
        return found

    def named_under(self, prefix: str) -> set[str] | None:
        """The blobs that a lineage's latest head and its requests name. None if that cannot be told."""
        if not self.has_lineage(prefix):
            return None
        try:
            head = head_in(self._heads[prefix][-1])
            names = head.listing.blob_names(self.blobs_under(prefix))
        except BagError:
            return None
        return names.union(filter(None, [head.learner_blob]), self.imported_under(prefix))

    def imported_under(self, prefix: str) -> Iterator[str]:
        """The blobs that open requests bring."""
        for value in self.requests(prefix).values():
            with suppress(BagError):
                yield from stored.decode_versioned(value, Request, "a request").parts

    def requests(self, prefix: str) -> dict[bytes, bytes]:
        return self._under(f"{prefix}request/")

    def answers(self, prefix: str) -> dict[bytes, bytes]:
        return self._under(f"{prefix}answer/")

    def _under(self, prefix: str) -> dict[bytes, bytes]:
        start = prefix.encode()
        return {key: value for key, value in self._letters.items() if key.startswith(start)}
