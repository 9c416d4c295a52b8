"""A PDF's lines as running text. They are taken in the order in which they were drawn, which follows the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from stream.documents.paragraphs import BULLET, joined
from stream.documents.pdf_lines import NARROWEST_COLUMN, SENTENCE_END, WIDER_THAN_USUAL, Line, step, usual_step

_SPACE = 0.35  # of a line's height, at most
_SAME_SIZE = 0.9  # the least ratio of two heights
_INDENT = 0.6  # of a line's height, at least
_SAME_COLUMN = 40  # points between the starts of two lines, at most
_NEIGHBOURS = 8  # lines on each side that show how wide a column is
_MOST_INTERRUPTIONS = 8  # footnotes, captions and heads between the two halves of a sentence

_BULLET = re.compile(r"^[•◦▪●■\uf0b7\uf0a7]\s*")
_ITEM = re.compile(r"[•◦▪●■\uf0b7\uf0a7]|[-*] |\d{1,2}[.)][ A-Z]")
_UNSPACED_NUMBER = re.compile(r"^(\d{1,2}[.)])(?=[A-Z])")
_BROKEN_WORD = re.compile(r"\w[-\u2010\u00ad]$")
_UNSPACED_END = re.compile(r"[^\s-][\u2013\u2014/]$")
_UNSPACED_SCRIPT = re.compile(r"[\u0e00-\u109f\u1780-\u17ff\u2e80-\u9fff\uff00-\uffef]")


@dataclass(eq=False)
class _Paragraph:
    lines: list[Line]
    follows_a_gap: bool


def _is_same_size(line: Line, other: Line) -> bool:
    return _SAME_SIZE < line.height / other.height < 1 / _SAME_SIZE


class _Layout:
    def __init__(self, lines: Sequence[Line]) -> None:
        self._usual_step = usual_step(lines)
        self._edges = self._column_edges(lines)

    @staticmethod
    def _column_edges(lines: Sequence[Line]) -> dict[Line, float]:
        """How far each line could reach: as far as the lines around it that start at about the same place."""
        edges = {}
        for at, line in enumerate(lines):
            around = [
                other.end
                for other in lines[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1]
                if abs(other.start - line.start) < _SAME_COLUMN and _is_same_size(line, other)
            ]
            edges[line] = max(around)
        return edges

    def is_full(self, line: Line, following: Line) -> bool:
        """Whether the next line's first word would not have fitted."""
        edge = self._edges[line]
        needed = line.height if _UNSPACED_SCRIPT.match(following.text) else following.first_word
        is_column = edge - line.start >= NARROWEST_COLUMN * line.height
        return is_column and line.end + _SPACE * line.height + needed > edge

    def is_gap(self, line: Line, following: Line) -> bool:
        return step(line, following) > WIDER_THAN_USUAL * self._usual_step

    def goes_on(self, line: Line, following: Line) -> bool:
        """After the end of a sentence only a full line does. Within a sentence, so does one before a small letter."""
        is_below = step(line, following) > 0
        if self.is_gap(line, following) or not _is_same_size(line, following) or line.degrees != following.degrees:
            return False
        if SENTENCE_END.search(line.text):
            is_indented = is_below and following.start > line.start + _INDENT * line.height
            return self.is_full(line, following) and not is_indented and not _ITEM.match(following.text)
        if _BULLET.match(following.text):
            return False
        is_long = line.end - line.start >= NARROWEST_COLUMN * line.height and line.text.count(" ") > 2
        reads_on = is_long and following.text[0].islower() and (line.text[-1].isalpha() or line.text[-1] in ",-\u2010")
        return reads_on or self.is_full(line, following)


def _paragraphs(lines: Sequence[Line], layout: _Layout) -> list[_Paragraph]:
    paragraphs = [_Paragraph([line], False) for line in lines[:1]]
    for line, following in pairwise(lines):
        if layout.goes_on(line, following):
            paragraphs[-1].lines.append(following)
        elif interrupted := _interrupted(paragraphs, following, layout):
            # What stood between the two halves comes before them.
            paragraphs.remove(interrupted)
            paragraphs.append(interrupted)
            interrupted.lines.append(following)
        else:
            paragraphs.append(_Paragraph([following], layout.is_gap(line, following) or step(line, following) <= 0))
    return paragraphs


def _interrupted(paragraphs: Sequence[_Paragraph], line: Line, layout: _Layout) -> _Paragraph | None:
    """The paragraph from an earlier page or column whose last sentence the line goes on with."""
    for paragraph in reversed(paragraphs[-_MOST_INTERRUPTIONS:] if line.text[0].islower() else ()):
        last = paragraph.lines[-1]
        if len(paragraph.lines) > 1 and _is_same_size(last, line):
            is_open = not SENTENCE_END.search(last.text) and layout.is_full(last, line)
            return paragraph if is_open and step(last, line) <= 0 else None
    return None


def _between(line: str, following: str) -> str:
    if _BROKEN_WORD.search(line[-2:]):
        return "\n"  # whether the hyphen is the word's own is decided in the reading, which knows the vocabulary
    is_unspaced = _UNSPACED_SCRIPT.match(line[-1]) and _UNSPACED_SCRIPT.match(following)
    return "" if is_unspaced or _UNSPACED_END.search(line[-2:]) else " "


def _text(paragraph: _Paragraph) -> str:
    texts = [line.text for line in paragraph.lines]
    opening = _UNSPACED_NUMBER.sub(r"\1 ", _BULLET.sub(BULLET, texts[0]))
    return opening + "".join(_between(*pair) + pair[1] for pair in pairwise(texts))


def running_text(lines: Sequence[Line]) -> str:
    texts: list[str] = []
    for paragraph in _paragraphs(lines, _Layout(lines)):
        texts += [""] * paragraph.follows_a_gap + [_text(paragraph)]
    return joined(texts)
