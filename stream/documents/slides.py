"""A presentation as one document, since one answer is usually spread over several slides."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from stream.documents.archive import Archive, Element, attribute
from stream.documents.bundle import Bundle, Cell
from stream.documents.content import Content, all_notes, damaged, invisible, unread
from stream.documents.paragraphs import joined
from stream.documents.relationships import Relationships, reference
from stream.documents.shapes import is_hidden, paragraphs_in, text_of


class _Slide(NamedTuple):
    shown: list[str]
    notes: list[str]
    pictures: int  # with charts and embedded files
    unseen: int  # characters


def _unseen(slide: Element) -> int:
    hidden = {paragraph for shape in filter(is_hidden, slide.iter()) for paragraph in shape.iter("{*}p")}
    return sum(len(word) for paragraph in hidden for word in text_of(paragraph).split())


def _text(blocks: Iterable[list[str]]) -> str:
    return "\n\n".join(filter(None, map(joined, blocks)))


def _content(slides: Sequence[_Slide]) -> Content | Bundle:
    """The notes and the slides are also judged apart, since a person's words in one would dilute the other."""
    shown, notes = _text(slide.shown for slide in slides), _text(slide.notes for slide in slides)
    pictures = unread(sum(slide.pictures for slide in slides), "picture or chart", "pictures or charts")
    note = all_notes(pictures, invisible(sum(slide.unseen for slide in slides)))
    if not (shown.strip() and notes.strip()):
        return Content(shown + notes, note)
    apart = [Cell("slides", Content(shown)), Cell("notes", Content(notes))]
    return Bundle(Content(f"{shown}\n\n{notes}", note), apart)


def _paragraphs_of(archive: Archive, parts: Sequence[str]) -> list[str]:
    return [text for part in parts for text in paragraphs_in(archive.xml(part))]


def _powerpoint_slide(archive: Archive, part: str | None) -> _Slide:
    if part is None or part not in archive.names:
        raise damaged("file", "one of its slides is missing")
    slide, related = archive.xml(part), Relationships(archive, part)
    return _Slide(
        shown=[*paragraphs_in(slide), *_paragraphs_of(archive, related.of_kind("diagramData"))],
        notes=_paragraphs_of(archive, related.of_kind("notesSlide")),
        pictures=sum(1 for _ in slide.iter("{*}pic", "{*}chart")),
        unseen=_unseen(slide),
    )


def read_powerpoint(archive: Archive, main: str, presentation: Element) -> Content | Bundle:
    related = Relationships(archive, main)
    parts = [related.by_id(reference(entry)) for entry in presentation.iterfind("{*}sldIdLst/{*}sldId")]
    archive.allowance.take_pages(len(parts))
    return _content([_powerpoint_slide(archive, part) for part in parts])


def _open_pictures(page: Element) -> Iterator[Element]:
    """A table has a picture of itself for other programs."""
    for frame in page.iter("{*}frame"):
        is_drawn = frame.find("{*}image") is not None or frame.find("{*}object") is not None
        if is_drawn and frame.find("{*}table") is None and attribute(frame, "placeholder") != "true":
            yield frame


def _open_slide(page: Element) -> _Slide:
    notes = [text for own in page.iterfind("{*}notes") for text in paragraphs_in(own)]
    return _Slide(list(paragraphs_in(page)), notes, len(list(_open_pictures(page))), _unseen(page))


def read_open_slides(archive: Archive, presentation: Element) -> Content | Bundle:
    pages = presentation.findall("{*}page")
    archive.allowance.take_pages(len(pages))
    return _content(list(map(_open_slide, pages)))
