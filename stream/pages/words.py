"""A text as the words that a reader would compare, whatever their case, punctuation and layout."""

import unicodedata
from typing import NamedTuple

import regex

from sigcore.hosting import lookalikes

WORD_WEIGHT = 10
_HAN_WEIGHT = 6  # so five characters count as three words
_SYLLABLE_WEIGHT = 4

_SYLLABIC = r"\p{Hiragana}\p{Katakana}\u30FC\p{Line_Break=Complex_Context}"
_LETTER = rf"[[\p{{L}}\p{{N}}]--[\p{{Han}}{_SYLLABIC}\p{{Default_Ignorable_Code_Point}}]]"
_INVISIBLE = r"\p{Default_Ignorable_Code_Point}"
_WORD = regex.compile(
    rf"""
      \]\( [^\s()]{{1,2000}}+ \)  # where a Markdown link leads
    | ^ [ \t]{{0,12}}+ \d{{1,2}} [.)] [ \t]  # the number of a list's item
    | (?P<word> {_LETTER} (?:
          {_LETTER}++
        | \p{{M}}
        | (?: [-\u2010\u00AD] [ \t]? \r?\n [ \t]*+ | [-\u2010\u2011'\u2019] | [*{_INVISIBLE}]++ ) {_LETTER}
      )*+ )
    | (?P<han> \p{{Han}} )
    | (?P<syllable> [{_SYLLABIC}] \p{{M}}*+ )
    """,
    regex.V1 | regex.VERBOSE | regex.MULTILINE,
)
_WEIGHTS = {"word": WORD_WEIGHT, "han": _HAN_WEIGHT, "syllable": _SYLLABLE_WEIGHT}
_LETTERS_BEFORE = regex.compile(rf"{_LETTER}{{0,30}}", regex.V1 | regex.REVERSE)
_LETTERS_AFTER = regex.compile(rf"{_LETTER}{{0,30}}", regex.V1)
_NO_PART_OF_SPELLING = regex.compile(rf"[^\p{{L}}\p{{N}}\p{{M}}]|{_INVISIBLE}")


class Word(NamedTuple):
    """In a script without spaces it is one character, which weighs less than a word does."""

    spelling: str
    weight: int
    start: int
    end: int


def _without_lookalikes(text: str) -> str:
    """Each letter stays in its place."""
    parts = []
    reached = 0
    for start, end, letters in lookalikes(text):
        parts += [text[reached:start], letters]
        reached = end
    return "".join([*parts, text[reached:]])


def _spelling(written: str) -> str:
    if written.isascii() and written.isalnum():
        return written.lower()
    return _NO_PART_OF_SPELLING.sub("", unicodedata.normalize("NFKC", written).casefold())


def words_of(text: str) -> list[Word]:
    return [
        Word(_spelling(found[0]), _WEIGHTS[found.lastgroup], *found.span())
        for found in _WORD.finditer(_without_lookalikes(text))
        if found.lastgroup
    ]


def in_whole_words(text: str, start: int | None, end: int | None) -> str:
    """A stretch, with the rest of any word that it cuts, since its edges are those of tokens."""
    start, end, _ = slice(start, end).indices(len(text))
    stretch = text[start:end]
    before = _LETTERS_BEFORE.match(text, 0, start) if stretch[:1].isalnum() else None
    after = _LETTERS_AFTER.match(text, end) if stretch[-1:].isalnum() else None
    return f"{before[0] if before else ''}{stretch}{after[0] if after else ''}".strip()
