"""Word's .docx files."""

import posixpath
from collections import Counter
from collections.abc import Iterator

from stream.documents.archive import Archive, Element, attribute, tag_of
from stream.documents.content import Content, all_notes, unread
from stream.documents.kinds import ZIP
from stream.documents.paragraphs import BULLET, joined, row
from stream.documents.relationships import Relationships, reference
from stream.documents.visibility import WHITE, Colour, Look, Sight, settled
from stream.documents.word_chunks import NOT_READ, MediaTypes, seen_in_chunk
from stream.documents.word_colours import Palette
from stream.documents.word_drawings import Backdrops, is_box_hidden
from stream.documents.word_styles import Setting, Styles, is_on, value_at

# Tracked deletions, properties, the codes of fields, phonetic guides, and a drawing's second copy for older programs.
_UNSEEN = frozenset(("del", "moveFrom", "pPr", "rPr", "instrText", "rt", "Fallback"))
_CHARACTERS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_NOTES = ("footnote", "endnote")
_NOTE_MARKS = tuple(f"{kind}Reference" for kind in _NOTES)


def main_part(archive: Archive) -> str | None:
    return Relationships(archive).first("officeDocument")


class _Lists:
    """The markers that Word draws before the items of lists."""

    def __init__(self, numbering: Element) -> None:
        designs = {attribute(design, "abstractNumId"): design for design in numbering.iterfind("{*}abstractNum")}
        self._levels = {
            (attribute(used, "numId"), attribute(level, "ilvl")): level
            for used in numbering.iterfind("{*}num")
            for level in designs.get(value_at(used, "{*}abstractNumId"), ())
            if tag_of(level) == "lvl"
        }
        self._counts: Counter[tuple[str | None, str]] = Counter()

    def marker(self, place: Element) -> str:
        name, depth = value_at(place, "{*}numId"), value_at(place, "{*}ilvl") or "0"
        level = self._levels.get((name, depth))
        form = value_at(level, "{*}numFmt")
        if form in (None, "none"):
            return ""
        for deeper in [key for key in self._counts if key[0] == name and key[1] > depth]:
            del self._counts[deeper]
        number = int(value_at(level, "{*}start") or 1) + self._counts[name, depth]
        self._counts[name, depth] += 1
        return BULLET if form == "bullet" else f"{number}. "


def _mark(element: Element) -> tuple[str, str | None]:
    """What a note and the reference to it have in common."""
    return tag_of(element).removesuffix("Reference"), attribute(element, "id")


def _runs_on(paragraph: Element) -> bool:
    """Into the next, since the break between them is deleted or hidden."""
    return any(is_on(paragraph.find(f"{{*}}pPr/{{*}}rPr/{{*}}{name}")) for name in ("del", "vanish"))


class _Reader:
    def __init__(self, archive: Archive, main: str, document: Element, sight: Sight, paper: Colour | None) -> None:
        self._archive, self._main, self._document, self._sight = archive, main, document, sight
        self._of_main = self._related = Relationships(archive, main)
        settings = archive.xml(self._part("settings"))
        palette = Palette(archive.xml(self._part("theme")), settings)
        self._styles = Styles(archive.xml(self._part("styles")), palette)
        self._lists = _Lists(archive.xml(self._part("numbering")))
        heads = map(archive.xml, {*self._of_main.of_kind("header"), *self._of_main.of_kind("footer")})
        self._backdrops = Backdrops(document, heads, settings, palette, paper)
        self._unseen_notes = {_mark(mark) for mark in document.iter(*(f"{{*}}{tag}" for tag in _NOTE_MARKS))}
        self._media_types = MediaTypes(archive)
        self._remarks: list[str | None] = []

    def _part(self, kind: str) -> str:
        """A file with no relationships at all has its parts under their usual names."""
        usual = posixpath.join(posixpath.dirname(self._main), f"{kind}.xml")
        return self._of_main.first(kind) or ("" if self._of_main else usual)

    def content(self) -> Content:
        setting = Setting(self._backdrops.paper)
        texts = [joined(self._paragraphs(self._document, setting))]
        for part in (self._part(f"{kind}s") for kind in _NOTES):
            self._related = Relationships(self._archive, part)
            notes = (note for note in self._archive.xml(part) if _mark(note) not in self._unseen_notes)
            texts += (text.strip() for note in notes for text in self._paragraphs(note, setting))
        pictures = len(self._document.findall(".//{*}blip")) or len(self._document.findall(".//{*}imagedata"))
        remarks = dict.fromkeys([*self._remarks, unread(pictures, "picture", "pictures")])
        return Content("\n\n".join(filter(None, texts)), all_notes(*remarks))

    def _paragraphs(self, parent: Element, setting: Setting) -> Iterator[str]:
        unfinished = ""
        for element in parent:
            tag = tag_of(element)
            if unfinished and tag in ("tbl", "altChunk", "sdt"):
                yield from settled(unfinished)
                unfinished = ""
            if tag == "p":
                boxes: list[Element] = []
                properties = self._styles.of_paragraph(element)
                inside = self._styles.in_paragraph(properties, self._placed(element, "framePr" in properties, setting))
                unfinished += "".join(self._texts(element, inside, Look(), boxes))
                if not _runs_on(element):
                    for text in settled(unfinished):
                        has_marker = text.strip() and "numPr" in properties
                        yield (self._lists.marker(properties["numPr"]) if has_marker else "") + text
                    unfinished = ""
                yield from (text for box in boxes for text in self._in_box(box, inside))
            elif tag == "tr":
                cells = (cell for cell in element if tag_of(cell) in ("tc", "sdt"))
                yield from row(self._in_cell(cell, element, setting) for cell in cells)
            elif tag == "altChunk":
                chunk = self._chunk(element, self._placed(element, False, setting).behind)
                self._remarks.append(chunk.note)
                yield chunk.text
            elif tag not in _UNSEEN:
                yield from self._paragraphs(element, setting)
        if unfinished:
            yield from settled(unfinished)

    def _placed(self, paragraph: Element, is_framed: bool, setting: Setting) -> Setting:
        if self._backdrops.may_cover(paragraph) or (is_framed and self._backdrops.under_a_frame is None):
            return setting._replace(behind=None)
        return setting

    def _in_cell(self, holder: Element, table_row: Element, setting: Setting) -> list[str]:
        cell = next(holder.iter("{*}tc"), holder)
        return list(self._paragraphs(holder, self._styles.in_cell(cell, table_row, setting)))

    def _in_box(self, box: Element, outside: Setting) -> Iterator[str]:
        run = next(box.iterancestors("{*}r"), box)
        is_hidden = is_box_hidden(box) or self._styles.look_of(run, outside).is_hidden
        return self._paragraphs(box, Setting(self._backdrops.in_box(box), has_own_ink=True, is_hidden=is_hidden))

    def _texts(self, parent: Element, setting: Setting, look: Look, boxes: list[Element]) -> Iterator[str]:
        """Text boxes are added to `boxes`, since they may be anchored in the middle of a sentence."""
        for element in parent:
            tag = tag_of(element)
            if tag == "t" or tag in _CHARACTERS:
                yield self._sight.of(_CHARACTERS.get(tag, element.text or ""), look)
            elif tag == "txbxContent":
                boxes.append(element)
            elif tag in _NOTE_MARKS and not look.is_hidden:
                self._unseen_notes.discard(_mark(element))
            elif tag not in _UNSEEN:
                inner = self._styles.look_of(element, setting) if tag == "r" else look
                yield from self._texts(element, setting, inner, boxes)

    def _chunk(self, element: Element, behind: Colour | None) -> Content:
        name = self._related.by_id(reference(element))
        if name is None or name not in self._archive.names:
            return NOT_READ
        data = self._archive.read(name)
        if not data.startswith(ZIP):
            return seen_in_chunk(data, self._media_types.of(name), self._sight, behind)
        inner = Archive(data, self._archive.allowance)
        main = main_part(inner) or ""
        document = inner.xml(main)
        if tag_of(document) != "document":
            return NOT_READ
        return _Reader(inner, main, document, self._sight, behind).content()


def read_word(archive: Archive, main: str, document: Element) -> Content:
    sight = Sight()
    content = _Reader(archive, main, document, sight, WHITE).content()
    return Content(content.text, all_notes(sight.note, content.note))
