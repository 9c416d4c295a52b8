"""Undoing a web page's markup, and doubled spaces."""

import html
from collections.abc import Iterator

import regex

from sigcore.text.edits import Edit, applied, replacing
from sigcore.text.prose import is_code, outside_fences, without_fences

_BLOCKS = "p|div|li|tr|h[1-6]|blockquote|pre|section|article|header|footer|title|dd|dt|figcaption"
_INLINE = "br|hr|a|b|i|u|s|em|strong|span|font|small|sub|sup|mark|code|tt|abbr|wbr|img|o:p|ul|ol|dl|main|nav|figure"
_FRAME = "html|head|body|meta|link|table|thead|tbody|td|th|center|!doctype"
_UNSEEN = r"<!--.{0,5000}?-->|<(script|style)\b.{0,50000}?</\1>"
_TAG = rf"{_UNSEEN}|</?(?:{_BLOCKS}|{_INLINE}|{_FRAME})(?:\s[^<>]{{0,2000}})?/?>"
_ENTITY = r"&(?:#\d{1,7}|#x[0-9a-f]{1,6}|[a-z][a-z0-9]{1,30});"
_MARKUP = regex.compile(
    rf"\s*+(?:(?:{_TAG})\s*+)+|(?P<entity>{_ENTITY})",
    regex.I | regex.S,
)
_OPENING = regex.compile("[<&]")
_ANY_MARKUP = regex.compile(
    rf"[<&](?:(?<=&)#?\w+;|(?<=<)(?:!|/?(?:{_BLOCKS}|{_INLINE}|{_FRAME}|script|style)\b))", regex.I
)
_ONE_TAG = regex.compile(_TAG, regex.I | regex.S)
_LINE_BREAK = regex.compile(rf"<br\b|</(?:{_BLOCKS})>", regex.I)
_LEAST_VISIBLE = 0.35  # share of a page that has scripts, styles or forms; with less, the markup is the text
_WORKING_PAGE = regex.compile(r"<(?:script|style|form|input|button)\b", regex.I)

_GAP = regex.compile(r"(?<=\S) +(?=\S)")
_SPACE_RUN = regex.compile(" +")
DOUBLED_SHARE = 0.12  # of the gaps between words; two spaces after each sentence make fewer


def _rendered(found: "regex.Match[str]") -> str:
    if found["entity"]:
        return html.unescape(found[0])
    if found.start() == 0 or found.end() == len(found.string):
        return ""
    around = _ONE_TAG.sub("", found[0])
    if breaks := len(_LINE_BREAK.findall(found[0])):
        return "\n" * max(min(around.count("\n"), 2), breaks)
    return around or " " * found[0].lower().startswith(("</td", "</th"))


def _pieces_of_markup(text: str) -> Iterator["regex.Match[str]"]:
    """The pattern is slow, so it is tried only where a piece can start."""
    done = 0
    while opening := _OPENING.search(text, done):
        start = opening.start()
        while opening[0] == "<" and start > done and text[start - 1].isspace():
            start -= 1
        found = _MARKUP.match(text, start)
        done = found.end() if found else opening.end()
        if found:
            yield found


def markup(text: str) -> list[Edit]:
    """HTML that a model wrote as code stays: in a fenced block, in a program, or as a working page."""
    if not _ANY_MARKUP.search(without_fences(text)):
        return []
    rendered = (Edit(*found.span(), _rendered(found)) for found in _pieces_of_markup(text))
    edits = outside_fences(text, [edit for edit in rendered if edit.new != text[edit.start : edit.end]])
    if not edits:
        return []
    if _WORKING_PAGE.search(text) and len(applied(text, edits)) < _LEAST_VISIBLE * len(text):
        return []
    wholly_escaped = not any(character in text for character in "<>")
    return edits if wholly_escaped or _ONE_TAG.match(text.lstrip()) or not is_code(text) else []


def doubled_spaces(text: str) -> list[Edit]:
    gaps = list(map(len, _GAP.findall(text)))
    if not gaps or sum(length in (2, 3) for length in gaps) < DOUBLED_SHARE * len(gaps):
        return []
    if all(len(run) % 2 == 0 for run in _SPACE_RUN.findall(text)):  # then indentation was doubled too
        return replacing(_SPACE_RUN, lambda found: found[0][::2], text)
    if is_code(text):
        return []
    return outside_fences(text, replacing(_GAP, lambda found: " " if len(found[0]) <= 3 else found[0], text))
