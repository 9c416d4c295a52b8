"""RTF files."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from stream.documents import rich_text_looks as looks
from stream.documents import rich_text_tables as tables
from stream.documents.content import Content, all_notes, damaged, unread
from stream.documents.paragraphs import BULLET, joined
from stream.documents.rich_text_looks import Format, Shape
from stream.documents.rich_text_tables import Token, rest_of_group
from stream.documents.visibility import CLEAR, WHITE, Colour, Floats, Sight, is_paint, over, settled

_END = "\r"  # of a paragraph
_CHARACTERS = {
    **dict.fromkeys(("par", "row", "nestrow", "\n", "\r"), _END),
    **dict.fromkeys(("sect", "page"), 2 * _END),
    **dict.fromkeys(("tab", "cell", "nestcell"), "\t"),
    "line": "\n",
    "~": "\xa0",
    "-": "\xad",
    "_": "\u2011",
    "bullet": "\u2022",
    "emdash": "\u2014",
    "endash": "\u2013",
    "emspace": "\u2003",
    "enspace": "\u2002",
    "qmspace": "\u2005",
    "lquote": "\u2018",
    "rquote": "\u2019",
    "ldblquote": "\u201c",
    "rdblquote": "\u201d",
    "zwj": "\u200d",
    "zwnj": "\u200c",
}
_HEADS_AND_FEET = frozenset(name + side for name in ("header", "footer") for side in ("", "l", "r", "f"))
# Besides these, any group that starts with \* and is not known is left out.
_UNSEEN_GROUPS = frozenset(
    (
        *("stylesheet", "listtable", "listoverridetable", "revtbl", "filetbl", "info", "generator", "template"),
        *("list", "listlevel", "listoverride", "leveltext", "levelnumbers", "listname", "pntxta", "pntxtb"),
        *("fldinst", "formfield", "datafield", "bkmkstart", "bkmkend", "xe", "tc", "txe", "rxe", "pn", "pnseclvl"),
        *("annotation", "atnid", "atnauthor", "ftnsep", "ftnsepc", "ftncn", "aftnsep", "aftnsepc", "aftncn"),
        *("objdata", "nonshppict", "shprslt", "nonesttables", "sp", "mmath", "title", "author", "userprops"),
    )
)
_KNOWN_AFTER_A_STAR = frozenset(("shppict", "nesttableprops", "cs"))  # OpenOffice writes \*\cs before styled text
_CODE_PAGES = {"mac": 10000, "pc": 437, "pca": 850}
_ASCII_LETTER = re.compile(r"[A-Za-z]")
_CLOSE = Token("}")


@dataclass
class _Cell:
    """A row may say how it is shaded only after its text."""

    fill: Colour | None = None


class _Run(NamedTuple):
    text: str
    words: Format
    cell: _Cell | None
    place: int


@dataclass
class _Story:
    """The body, or a text box or a footnote, which stand in the middle of its sentences."""

    fill: Colour | None = CLEAR
    is_box: bool = False
    runs: list[_Run] = field(default_factory=list)
    cells: list[_Cell] = field(default_factory=lambda: [_Cell()])  # of the present row
    cell_fills: list[Colour | None] = field(default_factory=list)
    cell_words: dict[str, int] = field(default_factory=dict)


def _marker(group: list[Token]) -> str:
    if number := re.search(rb"\d+[.)]", b"".join(token.text for token in group)):
        return f"{number[0].decode()} "
    return BULLET * any(token.text.strip() or token.word in ("u", "bullet", "endash", "emdash") for token in group)


def _with(words: Format, token: Token) -> Format:
    if token.word in ("plain", "pard"):
        ended = looks.OF_PARAGRAPHS if token.word == "pard" else looks.OF_LETTERS | {"dbch"}
        return {word: number for word, number in words.items() if word not in ended}
    if token.word in ("loch", "hich", "dbch"):
        return {**words, "dbch": token.word == "dbch"}
    if token.word == "af" and words.get("dbch"):
        return {**words, "af": token.number or 0}
    if token.word in looks.OF_LETTERS or token.word in looks.OF_PARAGRAPHS or token.word == "uc":
        return {**words, token.word: 1 if token.number is None else token.number}
    return words


class _Reader:
    def __init__(self, paper: Colour | None) -> None:
        self.pictures = 0
        self.stories: list[_Story] = []
        self._paper = paper
        self._floats = Floats()
        self._has_paint = False
        self._codec = "cp1252"
        self._default_font: int | None = None
        self._codecs: dict[int | None, str] = {}
        self._colours: dict[int, Colour] = {}

    def read(self, tokens: Iterator[Token], words: Format, story: _Story) -> None:
        """The inside of a group that has just been opened, as a story of its own."""
        self.stories.append(story)
        outer: list[Format] = []
        previous = ""
        unwritten = bytearray()  # since one character may be spread over several tokens
        stand_ins = 0  # how many characters are still to come that stand for the last \u in older programs
        for token in tokens:
            word, number = token.word, token.number or 0
            if not word:
                unwritten += token.text[stand_ins:]
                stand_ins, previous = max(stand_ins - len(token.text), 0), ""
                continue
            if unwritten:
                self._write(self._decoded(bytes(unwritten), words), words, story)
                unwritten.clear()
            stand_ins = max(words.get("uc", 1), 0) if word == "u" else 0
            if outer and word.isalpha() and self._reads_whole(word, previous == "*", tokens, words, story):
                word = "}"
            if word == "}" and not outer:
                return
            if word == "{":
                outer.append(words)
            elif word == "}":
                words = outer.pop()
            elif word == "u" and token.number is not None:
                self._write(chr(number if 0 <= number <= 0x10FFFF else number % 0x10000), words, story)
            else:
                self._obey(token, words, story)
                words = _with(words, token)
            previous = word
        raise damaged("RTF file", "it is cut short")

    def _reads_whole(self, word: str, has_star: bool, tokens: Iterator[Token], words: Format, story: _Story) -> bool:
        """Whether the word starts a group that is no part of the running text. If so, the group is used up."""
        if word == "fonttbl":
            self._codecs = tables.codecs_of_fonts(rest_of_group(tokens))
        elif word == "colortbl":
            self._colours = tables.colours_in(rest_of_group(tokens))
        elif word == "expandedcolortbl":
            for number in tables.system_colours_in(rest_of_group(tokens)):
                self._colours.pop(number, None)
        elif word in ("shp", "shpgrp"):
            self._read_shape(rest_of_group(tokens), words)
        elif word == "background":
            self._paper = over(Shape(rest_of_group(tokens)).fill, self._paper)
        elif word in ("listtext", "pntext"):
            story.runs.append(_Run(_marker(rest_of_group(tokens)), {"listtext": 1}, None, self._floats.place))
        elif word == "footnote" and not (words.get("v") or words.get("deleted")):
            self.read(tokens, {"uc": words.get("uc", 1), "f": words.get("f", self._default_font or 0)}, _Story())
        elif word in _HEADS_AND_FEET:
            for shape in map(Shape, _groups(rest_of_group(tokens), "shp")):
                if is_paint(shape.fill):
                    self._floats.add_to_every_page(shape.reach)
        elif word in _UNSEEN_GROUPS or word in ("pict", "footnote") or (has_star and word not in _KNOWN_AFTER_A_STAR):
            self.pictures += word == "pict"
            self._has_paint |= word == "pict"
            rest_of_group(tokens)
        else:
            return False
        return True

    def _read_shape(self, group: list[Token], words: Format) -> None:
        for inside in list(_groups(group, "shp")) or [group]:
            shape = Shape(inside)
            self._has_paint |= is_paint(shape.fill)
            self.pictures += shape.is_picture
            if is_paint(shape.fill) and shape.lies_with_the_text:
                self._floats.add()
            kept = {word: number for word, number in words.items() if word in ("uc", "f", "v", "deleted")}
            for box in _groups(inside, "shptxt"):
                self.read(chain(box, [_CLOSE]), kept, _Story(shape.fill, is_box=True))

    def _obey(self, token: Token, words: Format, story: _Story) -> None:
        word, number = token.word, token.number or 0
        if word in _CHARACTERS:
            is_of_a_table = word.endswith(("cell", "row"))
            self._write(_CHARACTERS[word], {} if is_of_a_table else words, story)
        if word == "page":
            self._floats.turn_page()
        elif word == "deff":
            self._default_font = number
        elif word == "ansicpg" or word in _CODE_PAGES:
            self._codec = tables.codec_of_page(_CODE_PAGES.get(word, number)) or "utf-8"
        elif words.get("itap", 1) <= 1:
            self._lay_out_table(word, number, story)

    def _lay_out_table(self, word: str, number: int, story: _Story) -> None:
        if word == "trowd":
            story.cell_fills, story.cell_words = [], {}
        elif word in looks.OF_CELLS:
            story.cell_words[word] = number
        elif word == "cellx":
            story.cell_fills.append(looks.cell_fill(story.cell_words, self._colours))
            story.cell_words = {name: value for name, value in story.cell_words.items() if name.startswith("tr")}
            self._has_paint |= is_paint(story.cell_fills[-1])
        elif word == "cell":
            story.cells.append(_Cell())
        elif word == "row":
            for cell, fill in zip(story.cells, story.cell_fills, strict=False):
                cell.fill = fill
            story.cells = [_Cell()]

    def _decoded(self, data: bytes, words: Format) -> str:
        if words.get("dbch") and "af" in words and not data.isascii():  # the font for East Asian characters
            with suppress(UnicodeError):
                text = data.decode(self._codecs.get(words["af"], "ascii"))
                if len(text) < len(data) and not _ASCII_LETTER.search(text):
                    return text
        try:
            return data.decode(self._codecs.get(words.get("f", self._default_font), self._codec))
        except UnicodeError:
            raise damaged("RTF file", "its text is not in the character set that it names") from None

    def _write(self, text: str, words: Format, story: _Story) -> None:
        if not words.get("deleted"):
            cell = _Cell() if words.get("itap", 1) > 1 else story.cells[-1] if words.get("intbl") else None
            story.runs.append(_Run(text, words, cell, self._floats.place))
            self._floats.place += len(text)

    def paragraphs(self, story: _Story, sight: Sight) -> Iterator[str]:
        parts: list[str] = []
        marker = ""
        for run in (*story.runs, _Run(_END, {}, None, 0)):
            if "listtext" in run.words:
                marker = run.text
            elif not run.text.strip(_END):
                for _ in "" if run.words.get("v") else run.text:
                    halves = "".join(parts).encode("utf-16", "surrogatepass")
                    yield from (marker + text for text in settled(halves.decode("utf-16", "replace")))
                    parts, marker = [], ""
            else:
                is_unknown = self._floats.cover(run.place) or (story.is_box and self._has_paint)
                behind = over(story.fill, None if is_unknown else self._paper)
                behind = over(run.cell.fill, behind) if run.cell else behind
                parts.append(sight.of(run.text.replace("\r", "\n"), looks.look_of(run.words, self._colours, behind)))


def _groups(tokens: list[Token], word: str) -> Iterator[list[Token]]:
    """The outermost that start with the word."""
    rest = iter(tokens)
    return (rest_of_group(rest) for token in rest if token.word == word)


def _as_ascii_or_latin(data: bytes) -> str:
    """Some programs write UTF-8 as it is, whatever code page they name. Other bytes are left for that code page."""
    try:
        source = data.decode()
    except UnicodeError:
        return data.decode("latin-1")

    def escape(found: re.Match[str]) -> str:
        return "{\\uc0" + "".join(f"\\u{ord(character)} " for character in found[0]) + "}"

    return re.sub(r"[^\x00-\x7f]+", escape, source)


def seen_in_rich_text(data: bytes, sight: Sight, paper: Colour | None = WHITE) -> Content:
    """For RTF within another file, whose note says what `sight` has counted."""
    source = _as_ascii_or_latin(data).lstrip()
    if not source.startswith("{\\rtf"):
        raise damaged("RTF file", "it does not start as one")
    reader = _Reader(paper)
    reader.read(tables.tokens_of(source[1:]), {}, _Story())
    texts = (joined(reader.paragraphs(story, sight)) for story in reader.stories)
    return Content("\n\n".join(filter(None, texts)), unread(reader.pictures, "picture", "pictures"))


def read_rich_text(data: bytes) -> Content:
    sight = Sight()
    content = seen_in_rich_text(data, sight)
    return Content(content.text, all_notes(sight.note, content.note))
