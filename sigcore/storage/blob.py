"""A blob: bytes that are named by their content, in memory or in a mapped file."""

from collections.abc import Callable
from typing import TypeVar

from sigcore.base.packing import Buffer, blob_id, decode_json
from sigcore.errors import BagError

_T = TypeVar("_T")


class Blob:
    """One that was found under a name is checked against it when it is first read, so opening it costs nothing."""

    def __init__(self, data: Buffer, name: str | None = None, on_damage: Callable[[str], None] | None = None) -> None:
        self.unchecked = data
        self.is_checked = name is None
        self.is_damaged = False
        self._name = name
        self._on_damage = on_damage

    def __len__(self) -> int:
        return len(self.unchecked)

    def __bool__(self) -> bool:
        return True

    def __reduce__(self) -> tuple[type["Blob"], tuple[bytes]]:
        return Blob, (bytes(self.data),)

    @property
    def name(self) -> str:
        if self._name is None:
            self._name = blob_id(self.unchecked)
        return self._name

    @property
    def data(self) -> Buffer:
        if not self.is_sound():
            raise BagError(f"part {self.name} of the bag is corrupt")
        return self.unchecked

    def is_sound(self) -> bool:
        if not (self.is_checked or self.is_damaged):
            self.is_checked = blob_id(self.unchecked) == self._name
            if not self.is_checked:
                self.note_damage()
        return self.is_checked

    def note_damage(self) -> None:
        self.is_damaged = True
        if self._on_damage:
            self._on_damage(self.name)

    def moved_to(self, copy: Buffer) -> "Blob":
        """The same blob, in a copy that has just been made of its data."""
        moved = Blob(copy)
        moved._name = self._name
        return moved


BlobOf = Callable[[str], Blob | None]  # by its name


def blob_named(name: str, blob_of: BlobOf) -> Blob:
    found = blob_of(name)
    if found is None or found.name != name:
        raise BagError(f"part {name} of the bag is {'missing' if found is None else 'corrupt'}")
    return found


def content_named(name: str, blob_of: BlobOf) -> bytes:
    return bytes(blob_named(name, blob_of).data)


def json_named(name: str, blob_of: BlobOf, kind: type[_T]) -> _T:
    return decode_json(content_named(name, blob_of), kind, f"part {name} of the bag")
