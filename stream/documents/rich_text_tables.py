"""The tokens of an RTF file, and its tables of fonts and colours."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stream.documents.charsets import codec_of
from stream.documents.visibility import Colour

_TOKEN = re.compile(
    r"\\(?P<word>[a-zA-Z]{1,32})(?P<number>-?\d{1,10})? ?|(?P<hex>(?:\\'[0-9a-fA-F]{2})++)|\\(?P<escaped>[\\{}])"
    r"|\\(?P<symbol>.)|(?P<brace>[{}])|(?P<text>[^\\{}]+)",
    re.S,
)
# Windows' numbers for character sets. A font with any other is in the file's own code page.
_CODE_PAGES = {
    0: 1252,
    128: 932,
    129: 949,
    130: 1361,
    134: 936,
    136: 950,
    161: 1253,
    162: 1254,
    163: 1258,
    177: 1255,
    178: 1256,
    186: 1257,
    204: 1251,
    222: 874,
    238: 1250,
    254: 437,
    255: 850,
    77: 10000,
    78: 932,
    79: 949,
    80: 936,
    81: 950,
    84: 10004,
    85: 10006,
    86: 10081,
    88: 10029,
    89: 10007,
}
_NAMED_OTHERWISE = {
    0: "cp1252",
    10000: "mac-roman",
    10001: "cp932",
    10002: "cp950",
    10003: "cp949",
    10004: "mac-arabic",
    10006: "mac-greek",
    10007: "mac-cyrillic",
    10008: "gbk",
    10029: "mac-latin2",
    10081: "mac-turkish",
    20866: "koi8-r",
    21866: "koi8-u",
    51932: "euc-jp",
    54936: "gb18030",
    **{28590 + part: f"iso-8859-{part}" for part in range(1, 16)},
}


class Token(NamedTuple):
    word: str = ""  # a control word, a control symbol or a brace. Text has none.
    number: int | None = None
    text: bytes = b""


def tokens_of(source: str) -> Iterator[Token]:
    """Each character of `source` stands for a byte."""
    at = 0
    while found := _TOKEN.match(source, at):
        at = found.end()
        if found["word"] == "bin":
            at += max(int(found["number"] or 0), 0)
        elif word := found["word"] or found["symbol"] or found["brace"]:
            yield Token(word, int(found["number"]) if found["number"] else None)
        elif found["hex"]:
            yield Token(text=bytes.fromhex(found["hex"].replace("\\'", "")))
        elif text := (found["escaped"] or found["text"]).encode("latin-1").translate(None, b"\r\n\0"):
            yield Token(text=text)


def rest_of_group(tokens: Iterator[Token]) -> list[Token]:
    """Up to the brace that closes it, which is taken too."""
    inside, depth = [], 1
    for token in tokens:
        depth += (token.word == "{") - (token.word == "}")
        if not depth:
            break
        inside.append(token)
    return inside


def codec_of_page(number: int) -> str | None:
    return codec_of(_NAMED_OTHERWISE.get(number, f"cp{number}"))


def codecs_of_fonts(table: Iterable[Token]) -> dict[int | None, str]:
    by_set: dict[int | None, int] = {}
    by_page: dict[int | None, int] = {}
    font = None
    for token in table:
        if token.word == "f":
            font = token.number
        elif token.word == "fcharset" and token.number in _CODE_PAGES:
            by_set[font] = _CODE_PAGES[token.number]
        elif token.word == "cpg" and token.number:
            by_page[font] = token.number
    return {font: codec for font, page in (by_set | by_page).items() if (codec := codec_of_page(page))}


def _entries(table: Iterable[Token]) -> Iterator[dict[str, int]]:
    entry = {}
    for token in table:
        entry[token.word] = token.number or 0
        for _ in range(token.text.count(b";")):
            yield entry
            entry = {}


def colours_in(table: Iterable[Token]) -> dict[int, Colour]:
    """The automatic colour is left out."""
    return {
        number: Colour(*(entry.get(part, 0) / 255 for part in ("red", "green", "blue")))
        for number, entry in enumerate(_entries(table))
        if "red" in entry
    }


def system_colours_in(table: Iterable[Token]) -> list[int]:
    """Those that macOS changes with its dark mode."""
    return [number for number, entry in enumerate(_entries(table)) if "cname" in entry]
