"""The paragraphs in the shapes, tables and cells of slides and workbooks."""

import re
from collections.abc import Iterator

from stream.documents.archive import Element, attribute, tag_of
from stream.documents.paragraphs import row

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_LINE_END = re.compile(r"\r\n?|\v")
_WHITE_SPACE = re.compile(r"[ \t\r\n]+")
_MOST_SPACES = 1000
_CHARACTERS = {"tab": "\t", "line-break": "\n"}
# What every slide repeats, as PowerPoint and OpenDocument name it.
_RUNNING = frozenset(("sldNum", "dt", "ftr", "hdr", "page-number", "date-time", "footer", "header"))
_TITLES = ("title", "ctrTitle")
_NOT_SHOWN = frozenset(("annotation", "desc", "notes", "binary-data", "ruby-text", "Fallback"))


def unescaped(text: str) -> str:
    """Office writes a character that XML cannot hold as _x000D_, and an emoji sometimes as two of those."""
    if "_x" in text:
        halves = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
        text = halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return _LINE_END.sub("\n", text)


def _role(shape: Element) -> str | None:
    return attribute(shape.find("*/{*}nvPr/{*}ph"), "type") or attribute(shape, "class")


def is_hidden(shape: Element) -> bool:
    switch = attribute(shape.find("*/{*}cNvPr"), "hidden")
    return switch in ("1", "true") or attribute(shape, "display") == "none"


def _drawn_text(paragraph: Element) -> str:
    return unescaped(
        "".join("\n" if tag_of(own) == "br" else own.text or "" for own in paragraph.iter("{*}t", "{*}br"))
    )


def _unindented(text: str | None) -> str:
    """LibreOffice writes a run of spaces as it is in a cell of several lines, so only other white space collapses."""
    return _WHITE_SPACE.sub(lambda run: " " if run[0].strip(" ") else run[0], text or "")


def _open_texts(parent: Element) -> Iterator[str]:
    yield _unindented(parent.text)
    for element in parent:
        tag = tag_of(element)
        if tag == "s":
            yield " " * min(int(attribute(element, "c") or 1), _MOST_SPACES)
        elif tag in _CHARACTERS:
            yield _CHARACTERS[tag]
        elif tag not in _NOT_SHOWN:
            yield from _open_texts(element)
        yield _unindented(element.tail)


def text_of(paragraph: Element) -> str:
    return "".join(_open_texts(paragraph)) if ":opendocument:" in str(paragraph.tag) else _drawn_text(paragraph)


def paragraphs_in(parent: Element) -> Iterator[str]:
    """A title comes first, and the other shapes in the order in which a screen reader takes them."""
    for element in sorted(parent, key=lambda shape: _role(shape) not in _TITLES):
        tag = tag_of(element)
        if tag in _NOT_SHOWN or _role(element) in _RUNNING or is_hidden(element):
            continue
        if tag in ("p", "h"):
            yield text_of(element)
        elif tag in ("tr", "table-row"):
            yield from row(list(paragraphs_in(cell)) for cell in element if tag_of(cell) in ("tc", "table-cell"))
        else:
            yield from paragraphs_in(element)
