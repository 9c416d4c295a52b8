"""HTML as a browser shows it, but without running scripts or fetching anything."""

import re

from lxml import etree

from stream.documents.archive import Element
from stream.documents.charsets import declared_codec, decoded
from stream.documents.content import Content, all_notes, damaged
from stream.documents.paragraphs import BULLET
from stream.documents.visibility import WHITE, Colour, Sight, has_gap
from stream.documents.web_looks import layout_of

_UNSEEN = frozenset(("title", "script", "style", "template", "noscript", "del", "svg", "select", "rt", "iframe", "xml"))
_FOR_OLD_BROWSERS = frozenset(("video", "audio", "noembed", "datalist", "rp"))
_PARAGRAPHS = ("p", "h1", "h2", "h3", "h4", "h5", "h6", "blockquote", "pre", "ul", "ol", "dl", "table", "hr", "figure")
_LINES = ("div", "li", "tr", "dd", "dt", "section", "article", "header", "footer", "nav", "main", "aside", "address")
_BOXES = ("caption", "figcaption", "details", "summary", "center", "form", "fieldset", "legend", "dialog", "textarea")
_BREAKS_AROUND = dict.fromkeys(_PARAGRAPHS, 2) | dict.fromkeys((*_LINES, *_BOXES), 1)
_FURNITURE = re.compile(r"\b(?:nav|menu|button|dialog|tooltip|pre-?header|preview|sr-only|visually-?hidden|skip)", re.I)
_KEEPS_SPACES = re.compile(r"white-space\s*:\s*(?:pre|break-spaces)", re.I)
_CHARSET = re.compile(rb"""<(?:meta[^>]+charset|\?xml[^>]+encoding)\s*=\s*["']?([\w-]+)""", re.I)
_WHITE_SPACE = re.compile(r"[ \t\n\f]+")
_PADDING = re.compile("[\xad\u034f\u200b-\u200d\ufeff]")  # with which a mail fills up the line in a program's list
_BLANK_LINE = re.compile(r"(?<=\S)[ \t]*\n\n(?=\S)")
_END_OF_PAGE = re.compile(r"</(?:body|html)\s*>", re.I)
_CHARSET_WITHIN = 8192  # bytes
_OPEN_TAG = re.compile(r"</?[a-z][^<>]*\Z", re.I)
_LONGEST_LABEL = 12  # characters
_MOST_IN_LABELS = 200  # characters
_SHORTER_THAN_SCRIPTS = 0.5  # a page with so little text, beside its scripts, may be written by them


class _Writer:
    """White space is held back until text follows it."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._breaks = 0
        self._gap = ""
        self.marker = ""

    def at_least(self, breaks: int) -> None:
        self._breaks = max(self._breaks, breaks)

    def new_line(self) -> None:
        self._breaks = min(self._breaks + 1, 2)

    def new_cell(self) -> None:
        self._gap = "\t"

    def verbatim(self, text: str) -> None:
        if self._parts:
            self._parts.append("\n" * self._breaks or self._gap)
        self._parts += (self.marker, text)
        self._breaks, self._gap, self.marker = 0, "", ""

    def flowing(self, text: str) -> None:
        """A blank line in the middle of a text is kept, as a style sheet may well show it."""
        for number, paragraph in enumerate(_BLANK_LINE.split(text)):
            self.at_least(2 * bool(number))
            spaced = _WHITE_SPACE.sub(" ", paragraph)
            if spaced[:1].isspace():
                self._gap = self._gap or " "
            if spaced.strip():
                self.verbatim(spaced.strip())
                self._gap = " " * spaced[-1].isspace()

    @property
    def text(self) -> str:
        return "".join(self._parts)


def _is_read(element: Element) -> bool:
    if not isinstance(element.tag, str) or element.tag in _UNSEEN:  # a comment has no name
        return False
    if element.tag in _FOR_OLD_BROWSERS:
        return False
    return not (element.tag == "div" and element.get("title") in ("header", "footer"))  # from LibreOffice


def _is_furniture(element: Element) -> bool:
    """Ordinary pages hide menus, links to headings, labels for screen readers, and a mail's line of preview."""
    names = " ".join((str(element.tag), element.get("class", ""), element.get("role", "")))
    return element.get("href", "").startswith("#") or bool(_FURNITURE.search(names))


def _first_number(element: Element) -> int | None:
    start = element.get("start", "")
    return None if element.tag != "ol" else int(start) if start.isdecimal() else 1


class _Reader:
    def __init__(self, root: Element, sight: Sight, paper: Colour | None) -> None:
        self._looks, self._blocks = layout_of(root, paper)
        self._sight = sight
        self.labels = Sight()  # unseen text that is worth a note only if there is much of it
        self.writer = _Writer()

    def _text(self, text: str | None, holder: Element, keeps_spaces: bool, in_furniture: bool) -> None:
        if not text:
            return
        look = self._looks[holder]
        if look.is_seen or (text.isspace() and not look.is_hidden):
            (self.writer.verbatim if keeps_spaces else self.writer.flowing)(text)
            return
        is_label = look.is_hidden and holder.tag in _BREAKS_AROUND and len(text.strip()) <= _LONGEST_LABEL
        sight = self.labels if is_label or in_furniture else self._sight
        if has_gap(sight.of(_PADDING.sub("", text), look)):
            self.writer.flowing(" ")

    def write(self, element: Element, keeps_spaces: bool, in_item: bool, in_furniture: bool) -> None:
        keeps_spaces = keeps_spaces or element.tag == "pre" or bool(_KEEPS_SPACES.search(element.get("style", "")))
        in_furniture = in_furniture or _is_furniture(element)
        writer = _Writer() if self._looks[element].is_hidden else self.writer  # what is hidden breaks no line
        breaks = _BREAKS_AROUND.get(str(element.tag), int(element in self._blocks))
        breaks = min(breaks, 1) if in_item else breaks
        writer.at_least(breaks)
        if element.tag == "br":
            writer.new_line()
        elif element.tag in ("td", "th"):
            writer.new_cell()
        self._text(element.text, element, keeps_spaces, in_furniture)
        number = _first_number(element)
        for child in element:
            if _is_read(child):
                if child.tag == "li" and not self._looks[child].is_hidden:
                    writer.marker = BULLET if number is None else f"{number}. "
                    number = None if number is None else number + 1
                self.write(child, keeps_spaces, in_item or child.tag == "li", in_furniture)
            self._text(child.tail, element, keeps_spaces, in_furniture)
        if element.tag == "li":
            writer.marker = ""
        writer.at_least(breaks)


def _note(root: Element, text: str) -> str | None:
    scripts = sum(len(script.text or "") for script in root.iter("script"))
    if root.find(".//iframe") is not None or len(text) < _SHORTER_THAN_SCRIPTS * scripts:
        return "the page has frames or scripts, and any text that they show was not read"
    return None


def seen_in_web_page(data: bytes, charset: str | None, sight: Sight, paper: Colour | None = WHITE) -> Content:
    """For a page within another file, whose note says what `sight` has counted."""
    declared = _CHARSET.search(data[:_CHARSET_WITHIN])
    page = decoded(data, declared[1].decode() if declared and not declared_codec(charset) else charset)
    if _OPEN_TAG.match(page, max(page.rfind("<"), 0)):
        raise damaged("web page", "it is cut short")
    parser = etree.HTMLParser(encoding="utf-8", no_network=True, huge_tree=True)
    # A browser shows what follows these tags, as in a mail to which a server added a part. The parser would drop it.
    root = etree.fromstring(_END_OF_PAGE.sub("", page).encode(errors="replace") or b" ", parser)
    if parser.error_log.filter_from_fatals():
        raise damaged("web page", "its elements are nested too deeply")
    if root is None:
        return Content("")
    reader = _Reader(root, sight, paper)
    reader.write(root, keeps_spaces=False, in_item=False, in_furniture=False)
    if reader.labels.unseen > _MOST_IN_LABELS:
        sight.unseen += reader.labels.unseen
    return Content(reader.writer.text, _note(root, reader.writer.text))


def read_web_page(data: bytes, charset: str | None) -> Content:
    sight = Sight()
    content = seen_in_web_page(data, charset, sight)
    return Content(content.text, all_notes(sight.note, content.note))
