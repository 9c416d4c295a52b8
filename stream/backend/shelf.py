"""The shelf: the heads, blobs, requests and answers of all bags. `bag_opening` makes bags of it."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol

from sigcore import BagError
from sigcore.hosting import Blob, Erasures, Storage, stored
from stream.backend.bag_records import Request, head_in, profile_in
from stream.backend.disks import BagDisks

_HEADS_KEPT = 8  # to fall back on when the newest are refused


class Place(NamedTuple):
    prefix: str  # of its lineage
    name: str


class Blobs(Protocol):
    def get(self, prefix: str, name: str) -> Blob | None:
        """It may not be what its name promises."""

    def names_under(self, prefix: str) -> Collection[str]:
        """Also of those that are not whole."""

    def erasures_under(self, prefix: str) -> Iterator[Place]:
        """The places of lists of erased ids."""

    def wholes(self) -> list[Blob]: ...

    def copy(self) -> "Blobs": ...


class Shelf:
    def __init__(self, blobs: Blobs, disks: BagDisks) -> None:
        self.blobs = blobs
        self.changed: set[str] = set()  # profiles; whoever follows the shelf takes them out
        self._disks = disks
        self._heads: dict[str, tuple[bytes, ...]] = {}  # by lineage. Both are in the order in which they were written.
        self._letters: dict[bytes, bytes] = {}  # requests and answers

    def put(self, key: bytes, value: bytes | None) -> None:
        """A head, a request or an answer. None deletes it."""
        profile, salt, kind, *_ = [*key.decode(errors="replace").split("/"), "", ""]
        prefix = f"{profile}/{salt}/"
        if kind == "head":
            earlier = self._heads.pop(prefix, ())
            if value is not None:
                self._heads[prefix] = (*earlier, value)[-_HEADS_KEPT:]
        elif value is None:
            self._letters.pop(key, None)
        else:
            self._letters[key] = value

    def copy(self) -> "Shelf":
        """For reading in another thread."""
        twin = Shelf(self.blobs.copy(), self._disks)
        twin._letters = dict(self._letters)
        twin._heads = dict(self._heads)
        return twin

    def storage(self, profile: str) -> Storage:
        return self._disks.storages.get(profile) or Storage.temporary(self._disks.disk)

    def heads(self, profile: str | None = None) -> dict[str, tuple[bytes, ...]]:
        """By lineage, the last few. The latest lineage comes last, and so does its latest head."""
        return {prefix: own for prefix, own in self._heads.items() if profile in (None, profile_in(prefix))}

    def has_lineage(self, prefix: str) -> bool:
        return prefix in self._heads

    def blobs_under(self, prefix: str) -> Callable[[str], Blob | None]:
        return partial(self.blobs.get, prefix)

    def has_whole(self, prefix: str, name: str) -> bool:
        blob = self.blobs.get(prefix, name)
        return blob is not None and blob.name == name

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
