"""How the parts of a Word, PowerPoint or Excel file refer to each other. Their names are free to differ."""

import posixpath
from typing import NamedTuple
from urllib.parse import unquote

from stream.documents.archive import Archive, Element


class _Relationship(NamedTuple):
    id: str | None
    kind: str  # the last word of its type, which is the same in the strict and the transitional namespace
    part: str


def reference(element: Element, name: str = "id") -> str | None:
    """The id of a relationship, as in `r:id`. The element may have a plain `id` besides."""
    return next((value for key, value in element.items() if key.endswith(f"/relationships}}{name}")), None)


def _stored_name(archive: Archive, name: str) -> str:
    """Case and percent signs make no difference to the name of a part."""
    if name in archive.names:
        return name
    wanted = unquote(name).lower()
    return min((stored for stored in archive.names if unquote(stored).lower() == wanted), default=name)


class Relationships:
    """Those of one part, or of the whole file. A part that is named may be missing from the archive."""

    def __init__(self, archive: Archive, source: str = "") -> None:
        folder, name = posixpath.split(source)
        self._all: list[_Relationship] = []
        for entry in archive.xml(_stored_name(archive, posixpath.join(folder, "_rels", f"{name}.rels"))):
            if entry.get("TargetMode") != "External":
                target = entry.get("Target", "").replace("\\", "/")
                part = posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")
                kind = entry.get("Type", "").rpartition("/")[2]
                self._all.append(_Relationship(entry.get("Id"), kind, _stored_name(archive, part)))
        self._by_id = {relationship.id: relationship.part for relationship in self._all if relationship.id}

    def __bool__(self) -> bool:
        return bool(self._all)

    def by_id(self, name: str | None) -> str | None:
        return self._by_id.get(name or "")

    def of_kind(self, kind: str) -> list[str]:
        """For example "footnotes" or "notesSlide"."""
        return [relationship.part for relationship in self._all if relationship.kind == kind]

    def first(self, kind: str) -> str | None:
        return next(iter(self.of_kind(kind)), None)
