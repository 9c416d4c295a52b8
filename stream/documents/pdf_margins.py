"""Line numbers in a PDF's margins. Unlike those of a list or a table, they count the lines of running text."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from stream.documents.pdf_lines import NARROWEST_COLUMN, SAME_ROW, SENTENCE_END, Line, step

_MOST_DIGITS = 5
_LEAST_GAP = 0.4  # heights of a line between a number and its text
_MOST_ACROSS = 2  # lines above and below the numbers, such as a running head, that may reach into the margin
_COUNTING_SHARE = 0.7  # of the steps between numbers. The lines of tables and formulas are often not counted.
_WRAPPED_SHARE = 0.2  # of the lines
_USUAL_INTERVAL = 5


class _Split(NamedTuple):
    number: Line
    rest: Line | None


class _Step(NamedTuple):
    """From one number to the next."""

    growth: int
    lines: int  # of text
    room: float  # for lines, with the empty ones


class Row(NamedTuple):
    line: Line
    splits: list[_Split]  # at a number that stands apart at either end


def _digits(glyphs: Sequence[str]) -> int:
    """The length of the number with which they begin, if it is a word of its own."""
    count = len(list(takewhile(str.isdecimal, glyphs[: _MOST_DIGITS + 1])))
    is_word = count == len(glyphs) or glyphs[count].isspace()
    return count if is_word and count <= _MOST_DIGITS else 0


def _gap(line: Line, other: Line) -> float:
    """It is negative if one reaches over or under the other."""
    return max(line.left - other.right, other.left - line.right)


def row(glyphs: Sequence[str], line_of: Callable[[slice], Line]) -> Row:
    """The glyphs have no space at either end."""
    line = line_of(slice(None))
    first, last = _digits(glyphs), _digits(glyphs[::-1])
    if first == len(glyphs):
        return Row(line, [_Split(line, None)])
    parts = [(slice(first), slice(first + 1, None))] if first else []
    parts += [(slice(-last, None), slice(-last - 1))] if last else []
    splits = [(line_of(number), line_of(rest)) for number, rest in parts]
    return Row(line, [_Split(number, rest) for number, rest in splits if _gap(number, rest) > _LEAST_GAP * rest.height])


class _Column:
    """Numbers that stand one below the other on a page."""

    def __init__(self, splits: dict[int, _Split], page: Sequence[Row]) -> None:
        self.splits = splits  # by the row's place on the page
        self._numbers = sorted((split.number for split in splits.values()), key=lambda number: -number.baseline)
        left, right = min(number.left for number in self._numbers), max(number.right for number in self._numbers)
        self.extent = self._numbers[0]._replace(left=left, right=right)
        others = (splits[at].rest if at in splits else found.line for at, found in enumerate(page))
        self._others = [line for line in others if line and line.degrees == self.extent.degrees]

    def _is_alongside(self, line: Line) -> bool:
        slack = SAME_ROW * line.height
        return self._numbers[-1].baseline - slack < line.baseline < self._numbers[0].baseline + slack

    def is_in_a_margin(self) -> bool:
        across = [line for line in self._others if _gap(line, self.extent) < 0]
        return len(across) <= _MOST_ACROSS + len(self._numbers) // 10 and not any(map(self._is_alongside, across))

    def _text(self) -> list[Line]:
        """The lines of the nearest column of text, one for each row, from the top."""
        alongside = [line for line in self._others if self._is_alongside(line)]
        if not alongside:
            return []
        nearest = min(alongside, key=lambda line: (round(_gap(line, self.extent)), line.left - line.right))
        rows: list[Line] = []
        for line in sorted(self._others, key=lambda line: -line.baseline):
            is_new_row = not rows or rows[-1].baseline - line.baseline > SAME_ROW * line.height
            if is_new_row and _gap(line, nearest) < 0:
                rows.append(line)
        return rows

    def _steps(self, text: Sequence[Line]) -> list[_Step]:
        height = min(line.height for line in text)
        return [
            _Step(
                growth=int(following.text) - int(number.text),
                lines=max(_lines_down_to(following, text) - _lines_down_to(number, text), 1),
                room=(number.baseline - following.baseline) / height + 1,
            )
            for number, following in pairwise(self._numbers)
        ]

    def _numbers_running_text(self, text: Sequence[Line]) -> bool:
        """In a list or a table, no sentence runs on into a line that has a number."""
        wrapped = _wrapped(text)
        runs_on = any(abs(step(line, number)) < SAME_ROW for line in wrapped for number in self._numbers)
        has_sentences = any(SENTENCE_END.search(word) for line in text for word in line.text.split())
        return runs_on and has_sentences and len(wrapped) >= _WRAPPED_SHARE * len(text)

    def counts_lines(self) -> bool:
        text = self._text()
        if not any(map(self._is_alongside, text)):
            return False
        if len(self._numbers) == 1:
            is_count = int(self.extent.text) == _lines_down_to(self.extent, text) == _USUAL_INTERVAL
            return is_count and self._numbers_running_text(text)
        steps = self._steps(text)
        enough = _COUNTING_SHARE * len(steps)
        if sum(found.growth == found.lines == _USUAL_INTERVAL for found in steps) >= enough:  # as beside verse
            return True
        could_count = sum(found.lines <= found.growth <= found.room for found in steps) >= enough
        return could_count and self._numbers_running_text(list(filter(self._is_alongside, text)))


def _lines_down_to(number: Line, text: Sequence[Line]) -> int:
    return sum(line.baseline > number.baseline - SAME_ROW * line.height for line in text)


def _wrapped(text: Sequence[Line]) -> list[Line]:
    """The lines that go on with a sentence, whose next word did not fit into the line before."""
    edges = {True: -min(line.left for line in text), False: max(line.right for line in text)}
    return [
        following
        for line, following in pairwise(text)
        if line.end + line.height + following.first_word > edges[line.right_to_left]
        and line.right - line.left >= NARROWEST_COLUMN * line.height
        and not SENTENCE_END.search(line.text)
        and not (following.text[0].isupper() or following.text[0].isdecimal())
    ]


def _columns(page: Sequence[Row]) -> Iterator[_Column]:
    splits = [(at, split) for at, found in enumerate(page) for split in found.splits]
    column: dict[int, _Split] = {}
    reach = 0.0
    for at, split in sorted(splits, key=lambda found: found[1].number.left):
        if column and split.number.left > reach:
            yield _Column(column, page)
            column = {}
        reach = max(reach, split.number.right) if column else split.number.right
        column[at] = split
    if column:
        yield _Column(column, page)


def without_line_numbers(pages: Sequence[Sequence[Row]]) -> list[list[Line]]:
    """A page with too few of them to tell follows the others."""
    columns = [[column for column in _columns(page) if column.is_in_a_margin()] for page in pages]
    margins = [column.extent for found in columns for column in found if column.counts_lines()]
    kept = []
    for page, found in zip(pages, columns, strict=True):
        lines: dict[int, Line | None] = {at: each.line for at, each in enumerate(page)}
        for column in found:
            if any(_gap(column.extent, margin) < 0 for margin in margins):
                lines |= {at: split.rest for at, split in column.splits.items()}
        kept.append([line for line in lines.values() if line])
    return kept
