"""Numbers in a PDF's margin, and numbers that belong to its text."""

import textwrap
from html import escape

import pytest

from tests.support import programs
from tests.support.commands import sigstream
from tests.support.files import lines_at, pdf
from tests.support.printing import HAND_INS, in_pdf, printed_by_chromium, printed_by_libreoffice
from tests.support.texts import sample_texts

NEWS = [" ".join(text.split()) for text in sample_texts("news-watermarked")[:30] if max(map(len, text.split())) < 25]
PROSE = (
    "The keeper of the reading room opens its doors at nine and closes them when the last reader has left. "
    "In winter there are 12 lamps to light, and the stove must be fed twice before noon. Nobody may bring "
    "ink to the tables, because a bottle was once upset over the only map of the old harbour. "
)
LINES = textwrap.wrap(3 * PROSE, 60)
STEPS = ["Open the doors at nine.", "Light the lamps.", "Feed the stove.", "Count the readers.", "Lock up."]
GOODS = ["lamp oil", "firewood", "blotting paper", "string", "candles", "glue"]
LONG_ITEMS = [" ".join(text.split()[:40]) + "." for text in NEWS[:6]]


def words(data):
    return in_pdf(data).text.replace("-\n", "-").split()


def beside(left, numbers, lines, numbers_first):
    """Drawn row by row, or the numbers as a block of their own."""
    if numbers_first:
        return lines_at(left, 700, numbers) + lines_at(100, 700, lines)
    rows = enumerate(zip(numbers, lines, strict=True))
    return "".join(
        "".join(lines_at(x, 700 - 12 * at, [text]) for x, text in sorted([(left, str(number)), (100, line)]))
        for at, (number, line) in rows
    )


def test_the_hand_in_is_a_copy_like_the_same_text_without_numbers(samples, tmp_path):
    config = ("-c", samples / "sigstream.toml")
    assert sigstream("learn", *config, "--out", tmp_path / "bag", samples / "labelled.jsonl").status == 0
    paths = (HAND_INS / "logged-plain.pdf", HAND_INS / "logged-line-numbers.pdf")
    plain, numbered = sigstream("detect", *config, "--bag", tmp_path / "bag", *paths).lines
    assert (numbered["verdict"], numbered["score"]) == ("watermarked", plain["score"])
    assert (numbered["source"]["id"], numbered["source"]["kind"]) == ("news-watermarked-6", "copy")


@pytest.mark.parametrize("numbers_first", [False, True])
@pytest.mark.parametrize("left", [60, 520])
@pytest.mark.parametrize(("first", "interval"), [(1, 1), (95, 1), (1, 5)])
def test_line_numbers_are_left_out(numbers_first, left, first, interval):
    numbers = ["" if number % interval else number for number in range(first, first + len(LINES))]
    assert words(pdf(beside(left, numbers, LINES, numbers_first))) == (3 * PROSE).split()


@pytest.mark.parametrize(
    ("numbers", "lines"),
    [
        (range(1, 6), STEPS),
        ([f"{number}." for number in range(1, 6)], STEPS),
        (range(1, 7), GOODS),
        (range(5, 35, 5), GOODS),
        (range(10, 60, 10), STEPS),
        (range(1990, 1995), STEPS),
        (["" if at % 3 else 1 + at // 3 for at in range(len(LINES))], LINES),
    ],
)
def test_lists_and_tables_keep_their_numbers(numbers, lines):
    written = " ".join(f"{number} {line}" for number, line in zip(numbers, lines, strict=True))
    assert words(pdf(beside(60, numbers, lines, numbers_first=False))) == written.split()


def with_line_numbers(document, position, interval):
    numbering = (
        f'<text:linenumbering-configuration text:number-lines="true" text:offset="0.3cm" style:num-format="1" '
        f'text:number-position="{position}" text:increment="{interval}"/>'
    )
    style = (
        '<style:default-style style:family="paragraph"><style:paragraph-properties text:number-lines="true"/>'
        "</style:default-style>"
    )
    if "<office:styles>" not in document:
        document = document.replace("<office:body>", "<office:styles></office:styles><office:body>")
    return document.replace("<office:styles>", f"<office:styles>{style}{numbering}")


def in_columns(text):
    """With room for numbers between them."""
    return programs.typeset(text).replace('gap="0.6cm"', 'gap="1.6cm"').replace('height="6.5cm"', 'height="12cm"')


@pytest.mark.office
@pytest.mark.parametrize("layout", [programs.pasted, in_columns])
def test_libreoffice_s_line_numbers_are_left_out(tmp_path, layout):
    texts = [NEWS[0], "\n\n".join(NEWS[1:4]), "\n\n".join(NEWS[4:14])]
    numberings = [("left", 1), ("left", 5), ("right", 1), ("right", 5), ("outer", 3)]
    documents = {(text, None): layout(text) for text in texts}
    documents |= {(text, how): with_line_numbers(layout(text), *how) for text in texts for how in numberings}
    printed = printed_by_libreoffice(documents, tmp_path)
    wrong = []
    for (text, how), data in printed.items():
        assert not how or len(data) > len(printed[text, None])
        if words(data) != words(printed[text, None]):
            wrong.append((texts.index(text), how))
    assert wrong == []


def table(rows):
    return (
        "<table cellpadding=4>" + "".join(f"<tr valign=top><td>{n}<td>{escape(text)}" for n, text in rows) + "</table>"
    )


@pytest.mark.office
@pytest.mark.parametrize("program", ["chromium", "libreoffice"])
def test_real_lists_and_tables_keep_their_numbers(tmp_path, program):
    pages = {}
    for items in (STEPS, GOODS, LONG_ITEMS):
        listed = "".join(f"<li>{escape(item)}" for item in items)
        pages[" ".join(f"{number}. {item}" for number, item in enumerate(items, 1))] = f"<ol>{listed}</ol>"
        for step in (1, 5):
            rows = [(step * number, item) for number, item in enumerate(items, 1)]
            pages[" ".join(f"{number} {item}" for number, item in rows)] = table(rows)
    if program == "chromium":
        printed = printed_by_chromium(pages).values()
    else:
        # It prints nothing of a web page's first paragraph.
        sources = [f"<!doctype html><meta charset=utf-8><p>&nbsp;</p>{page}" for page in pages.values()]
        printed = [path.read_bytes() for path in programs.by_libreoffice(sources, "pdf", tmp_path / "out", "html")]
    assert list(map(words, printed)) == [text.split() for text in pages]
