"""The blobs that the signatures topic holds so far. Each goes to disk once its parts are complete."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sigcore.hosting import Blob, Disk, Erasures
from stream.backend.bag_records import PART_BYTES, part_count
from stream.backend.shelf import Place


def split(blob: bytes | memoryview) -> dict[int, bytes]:
    return {number: bytes(blob[at : at + PART_BYTES]) for number, at in enumerate(range(0, len(blob), PART_BYTES))}


class _Held(NamedTuple):
    numbers: Collection[int]  # of its parts on the topic
    whole: Blob | None = None
    parts: dict[int, bytes] | None = None  # while it is not whole. With neither, its content has been let go.
    since: int = 0  # the offset of the first of `parts`
    is_erasures: bool = False

    def joined(self) -> Blob | None:
        """Whatever its parts make, which may not be what its name promises."""
        parts = self.parts
        if parts and all(number in parts for number in range(len(self.numbers))):
            return Blob(b"".join(parts[number] for number in range(len(self.numbers))))
        return self.whole


class Listed(NamedTuple):
    """What is saved of a blob beside its file."""

    place: Place
    parts: int
    is_kept: bool
    is_erasures: bool


class TopicBlobs:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._held: dict[Place, _Held] = {}
        self._grown: set[Place] = set()
        self._let_go: list[Blob] = []

    def __contains__(self, place: Place) -> bool:
        return place in self._held

    def copy(self) -> "TopicBlobs":
        twin = TopicBlobs(self._disk)
        twin._held = dict(self._held)
        return twin

    def apply(self, place: Place, number: int, value: bytes | None, offset: int) -> None:
        known = self._held.get(place, _Held(()))
        if known.whole and known.whole.unchecked[number * PART_BYTES : (number + 1) * PART_BYTES] == value:
            return
        if known.whole:
            self._let_go.append(known.whole)
        if value is not None:
            parts = (split(known.whole.unchecked) if known.whole else known.parts or {}) | {number: value}
            since = known.since if known.parts else offset
            is_erasures = parts.get(0, b"").startswith(Erasures.MAGIC)
            self._held[place] = _Held({*known.numbers, number}, None, parts, since, is_erasures)
            self._grown.add(place)
        elif numbers := set(known.numbers) - {number}:
            rest = {own: part for own, part in (known.parts or {}).items() if own != number}
            self._held[place] = _Held(numbers, parts=rest, since=known.since)
        else:
            self._held.pop(place, None)

    @property
    def is_settled(self) -> bool:
        return not (self._grown or self._let_go)

    def settle(self) -> None:
        """Bring the disk up to date. If that raises StorageError, it can be called again."""
        if self._let_go:
            staying = self.kept_names()
            for blob in self._let_go:
                if blob.name not in staying:
                    self._disk.remove(blob)
            self._let_go = []
        for place in list(self._grown):
            held = self._held.get(place)
            if held and (whole := held.joined()) and whole.name == place.name:
                self._held[place] = held._replace(
                    numbers=range(len(held.numbers)), whole=self._disk.keep(whole), parts=None
                )
            self._grown.discard(place)

    def get(self, prefix: str, name: str) -> Blob | None:
        held = self._held.get(Place(prefix, name))
        return held.joined() if held else None

    def names_under(self, prefix: str) -> list[str]:
        return [place.name for place in self._held if place.prefix == prefix]

    def numbers_of(self, place: Place) -> list[int]:
        """Those of its parts on the topic."""
        return sorted(self._held.get(place, _Held(())).numbers)

    def erasures_under(self, prefix: str) -> Iterator[Place]:
        return (place for place, held in self._held.items() if held.is_erasures and place.prefix.startswith(prefix))

    def wholes(self) -> list[Blob]:
        return [held.whole for held in list(self._held.values()) if held.whole]

    def kept_names(self) -> set[str]:
        return {blob.name for blob in self.wholes()}

    def first_unsettled(self) -> int | None:
        """The offset from which a reader has to go on, to get the parts that are in memory only."""
        return min((held.since for held in self._held.values() if held.parts), default=None)

    def listing(self) -> list[Listed]:
        return [
            Listed(place, max(held.numbers) + 1, held.whole is not None, held.is_erasures)
            for place, held in self._held.items()
        ]

    def restore(self, listed: Listed, blob: Blob | None) -> None:
        is_complete = blob is not None and part_count(len(blob)) == listed.parts
        self._held[listed.place] = _Held(
            range(listed.parts), blob if is_complete else None, is_erasures=listed.is_erasures
        )

    def let_go(self, places: Iterable[Place]) -> None:
        """Delete their content. They stay listed, so that a learner still deletes them from the topic."""
        for place in places:
            if (held := self._held.get(place)) and held.whole:
                self._let_go.append(held.whole)
                self._held[place] = _Held(held.numbers)
