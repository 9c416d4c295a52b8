"""The lines of a PDF, and which of them only frame the pages."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

WIDER_THAN_USUAL = 1.15  # a step between two lines that sets them apart
SAME_ROW = 0.6  # heights of a line between two baselines, at most
NARROWEST_COLUMN = 8  # heights of a line
SENTENCE_END = re.compile(r"""[.!?:。\uff01\uff1f\u061f\u06d4\u0964]["'\u201d\u2019)\]]*$""")

_MOST_ROWS = 3  # of a running head or foot
_FRAMING_SHARE = 0.8  # of the lines in a row, over all pages, must be set apart for it to hold running heads
_PAGE_NUMBER = re.compile(
    r"\W*(?:(?:page|p|seite|página)\W+)?(?:\d{1,3}|[ivx]{1,6})(?:\W+(?:\w+\W+)?\d{1,4})?[^\w.]*", re.I
)
_PRINTED_BY_A_BROWSER = re.compile(r"^\d+[./-]\d+[./-]\d+,? \d+:\d\d|^\w+:\S+ +\d+/\d+$")
_MID_SENTENCE = re.compile(r"[a-z]+,? [a-z]+,? [a-z]")
_DIGITS = re.compile(r"\d+")


class Line(NamedTuple):
    """Lengths are in points, and the baseline is higher for a line further up."""

    text: str
    page: int
    left: float
    right: float
    baseline: float
    height: float
    first_word: float  # its width
    degrees: int
    right_to_left: bool = False

    @property
    def start(self) -> float:
        """Like `end`, it grows in the direction of reading."""
        return -self.right if self.right_to_left else self.left

    @property
    def end(self) -> float:
        return -self.left if self.right_to_left else self.right


def step(line: Line, following: Line) -> float:
    """How far down the second stands, in heights of a line. It is not positive in a new column or on a new page."""
    return (line.baseline - following.baseline) / line.height if line.page == following.page else 0


def rejoined(lines: Sequence[Line]) -> list[Line]:
    """PDFium ends a line after a raised character, such as the mark of a footnote."""
    whole: list[Line] = []
    for line in lines:
        last = whole[-1] if whole else None
        if last and abs(step(last, line)) < SAME_ROW and -last.height < line.left - last.right < last.height:
            longer = max(last, line, key=lambda part: len(part.text))
            text = f"{last.text} {line.text}"
            whole[-1] = longer._replace(text=text, left=last.left, right=line.right, first_word=last.first_word)
        else:
            whole.append(line)
    return whole


def usual_step(lines: Sequence[Line]) -> float:
    """Within a paragraph. Most steps may be between paragraphs, so it is a low one."""
    steps = sorted(found for pair in pairwise(lines) if (found := step(*pair)) > SAME_ROW)
    return steps[len(steps) // 5] if steps else 1


def _outer_rows(page: Sequence[Line], usual: float) -> Iterator[Line]:
    """The lines at the top and at the bottom that a gap sets apart from the rest."""
    for inwards in (sorted(page, key=lambda line: -line.baseline), sorted(page, key=lambda line: line.baseline)):
        rows = apart = 0
        for count, (line, inner) in enumerate(pairwise(inwards), 1):
            distance = abs(line.baseline - inner.baseline) / min(line.height, inner.height)
            rows += distance > SAME_ROW
            if rows > _MOST_ROWS:
                break
            if distance > WIDER_THAN_USUAL * usual:
                apart = count
        yield from inwards[:apart]


def _row(line: Line) -> int:
    return round(line.baseline / 2)


def _repeated(outer: set[Line], lines: Sequence[Line]) -> set[Line]:
    """Those that other pages have too, but for their numbers, in a row where the pages have hardly anything else.

    One page, such as a title page, may use that row for its body.
    """
    pages_with = defaultdict(set)
    for line in outer:
        pages_with[_DIGITS.sub("0", line.text), _row(line)].add(line.page)
    repeated = {line for line in outer if len(pages_with[_DIGITS.sub("0", line.text), _row(line)]) > 1}
    in_row = Counter(map(_row, lines))
    outer_in_row = Counter(map(_row, outer))
    return {
        line
        for line in repeated
        if outer_in_row[_row(line)] >= _FRAMING_SHARE * (in_row[_row(line)] - 1) and not _MID_SENTENCE.match(line.text)
    }


def _numbers_its_page(line: Line, page: Sequence[Line]) -> bool:
    baselines = [other.baseline for other in page]
    is_outermost = line.baseline in (min(baselines), max(baselines))
    return is_outermost and bool(_PAGE_NUMBER.fullmatch(line.text) or _PRINTED_BY_A_BROWSER.search(line.text))


def without_running_heads(pages: Sequence[Sequence[Line]]) -> list[Line]:
    """Also without page numbers. Text that runs across its page, as a stamp does, comes last, and once."""
    along = [_along(page) for page in pages if page]
    lines = [line for page in along for line in page]
    usual = usual_step(lines)
    outer = {line for page in along for line in _outer_rows(page, usual)}
    framing = _repeated(outer, lines) | {line for line in outer if _numbers_its_page(line, pages[line.page])}
    upright = set(lines)
    across = {line.text: line for page in pages for line in page if line not in upright}
    return [line for line in lines if line not in framing] + list(across.values())


def _along(page: Sequence[Line]) -> list[Line]:
    """The lines that run in the direction of most of the page's text."""
    characters: Counter[int] = Counter()
    for line in page:
        characters[line.degrees] += len(line.text)
    ((degrees, _),) = characters.most_common(1)
    return [line for line in page if line.degrees == degrees]
