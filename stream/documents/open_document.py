"""OpenDocument's .odt files, as LibreOffice writes them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from stream.documents.archive import Archive, Element, attribute, tag_of
from stream.documents.content import Content, Unreadable, all_notes, damaged, encrypted, unread
from stream.documents.open_document_styles import Setting, Styles, is_drawing
from stream.documents.paragraphs import BULLET, joined, row
from stream.documents.visibility import Sight, settled

# Tracked deletions, comments, the descriptions and data of pictures, and what an index is made from.
_UNSEEN = frozenset(
    ("tracked-changes", "annotation", "desc", "binary-data", "ruby-text", "hidden-text", "table-of-content-source")
)
_CHARACTERS = {"tab": "\t", "line-break": "\n"}
_WHITE_SPACE = re.compile(r"[ \t\r\n]+")
_MOST_SPACES = 1000


class _Aside(NamedTuple):
    """A frame, a shape or a note, which may be anchored in the middle of a sentence."""

    element: Element
    setting: Setting


class _Reader:
    def __init__(self, styles: Styles, *parts: Element) -> None:
        self._styles = styles
        self._numbered = {
            (attribute(style, "name"), attribute(level, "level"))
            for part in parts
            for style in part.iterfind("*/{*}list-style")
            for level in style.iterfind("{*}list-level-style-number")
        }
        self._counted: dict[tuple[str | None, int], int] = {}
        self.notes: list[_Aside] = []
        self.sight = Sight()

    def paragraphs(
        self, parent: Element, outside: Setting, list_style: str | None = None, depth: int = 0
    ) -> Iterator[str]:
        around = self._styles.within(parent, outside)
        for element in parent:
            tag = tag_of(element)
            if tag in ("p", "h"):
                frames: list[_Aside] = []
                yield from settled("".join(self._texts(element, around, frames)))
                yield from (text for frame in frames for text in self.paragraphs(*frame))
            elif tag == "list":
                yield from self._items(element, around, attribute(element, "style-name") or list_style, depth + 1)
            elif tag == "table-row":
                in_row = self._styles.within(element, around)
                yield from row(list(self.paragraphs(cell, in_row)) for cell in element)
            elif tag not in _UNSEEN:
                yield from self.paragraphs(element, around, list_style, depth)

    def _items(self, items: Element, setting: Setting, style: str | None, depth: int) -> Iterator[str]:
        goes_on = attribute(items, "continue-numbering") == "true" or attribute(items, "continue-list")
        number = self._counted.get((style, depth), 0) if goes_on else 0
        for item in items:
            texts = list(self.paragraphs(item, setting, style, depth))
            if texts and texts[0].strip() and tag_of(item) == "list-item" and tag_of(item[0]) != "list":
                number = int(attribute(item, "start-value") or number + 1)
                texts[0] = (f"{number}. " if (style, str(depth)) in self._numbered else BULLET) + texts[0]
            yield from texts
        self._counted[style, depth] = number

    def _seen(self, text: str, setting: Setting) -> str:
        return text and self.sight.of(text, setting.look_of(text))

    def _texts(self, parent: Element, outside: Setting, frames: list[_Aside]) -> Iterator[str]:
        setting = self._styles.within(parent, outside)
        yield self._seen(_WHITE_SPACE.sub(" ", parent.text or ""), setting)
        for element in parent:
            yield from self._inline(element, setting, frames)
            yield self._seen(_WHITE_SPACE.sub(" ", element.tail or ""), setting)

    def _inline(self, element: Element, setting: Setting, frames: list[_Aside]) -> Iterator[str]:
        tag = tag_of(element)
        if tag == "s":
            yield self._seen(" " * min(int(attribute(element, "c") or 1), _MOST_SPACES), setting)
        elif tag in _CHARACTERS:
            yield self._seen(_CHARACTERS[tag], setting)
        elif tag == "note" or is_drawing(element):
            on_paper = self._styles.on_paper._replace(is_hidden=setting.look_of("").is_hidden)
            (self.notes if tag == "note" else frames).append(_Aside(element, on_paper))
        elif tag not in _UNSEEN:
            yield from self._texts(element, setting, frames)


def read_open_document(archive: Archive) -> Content:
    if archive.xml("META-INF/manifest.xml").find(".//{*}encryption-data") is not None:
        raise encrypted("file")
    content = archive.xml("content.xml")
    if content.find("{*}body") is None:
        raise damaged("file", "its content is missing")
    body = content.find("{*}body/{*}text")
    if body is None:
        raise Unreadable("it is a spreadsheet, a presentation or a drawing: export it as a PDF, CSV or plain text")
    common = archive.xml("styles.xml")
    styles = Styles(content, common, body)
    reader = _Reader(styles, content, common)
    text = joined(reader.paragraphs(body, styles.on_paper))
    notes = [paragraph.strip() for note in reader.notes for paragraph in reader.paragraphs(*note)]
    pictures = unread(len(body.findall(".//{*}image")), "picture", "pictures")
    return Content("\n\n".join(filter(None, [text, *notes])), all_notes(reader.sight.note, pictures))
