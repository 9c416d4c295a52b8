"""Text in a PDF that nobody sees, and pale or unpainted text that is to be read."""

from html import escape

import pytest

from stream.documents.content import Unreadable, invisible
from tests.support.files import PICTURE, lines_at, pdf
from tests.support.printing import in_pdf, printed_by_chromium, printed_by_libreoffice
from tests.support.texts import sample_texts
from tests.support.word_processors import flat_file, open_style

SEEN = lines_at(50, 700, ["Seen."])
MORE = lines_at(50, 600, ["Some more."])
BOX = "40 590 200 30 re f"
SCANNED = [f"Line {letter} of the page was scanned, and a program has read it." for letter in "abcdefgh"]
WORDS = sample_texts("news-watermarked")[0].split()

UNSEEN = {
    "white": f"1 g {MORE}",
    "nearly white": f"0.98 0.98 0.97 rg {MORE}",
    "white in print colours": f"0 0 0 0 k {MORE}",
    "white outlines": f"1 G 1 Tr {MORE}",
    "tiny": lines_at(50, 600, ["Some more."], size=1),
    "scaled down": f"0.1 0 0 0.1 0 0 cm {MORE}",
    "not painted": f"3 Tr {MORE}",
    "only a clipping path": f"7 Tr {MORE}",
    "beside the page": lines_at(700, 600, ["Some more."]),
    "below the page": lines_at(50, -50, ["Some more."]),
    "in the colour of its ground": f"0 0 0.5 rg {BOX} {MORE}",
    "clipped away": f"0 0 20 20 re W n {MORE}",
    "covered": f"{MORE} 1 g {BOX}",
}
VISIBLE = {
    "white on a dark box": f"0 0 0.5 rg {BOX} 1 g {MORE}",
    "white on a picture": f"q 200 0 0 30 40 590 cm BI /W 1 /H 1 /BPC 8 /CS /G ID A EI Q 1 g {MORE}",
    "light grey": f"0.8 g {MORE}",
    "yellow": f"1 1 0 rg {MORE}",
    "small print": lines_at(50, 600, ["Some more."], size=4),
    "scaled up": f"10 0 0 10 0 0 cm {lines_at(5, 60, ['Some more.'], size=1)}",
    "outlines": f"1 g 1 Tr {MORE}",
    "clipped at its end": f"40 590 30 30 re W n {MORE}",
    "in a frame": f"{MORE} 40 590 200 30 re S",
}


@pytest.mark.parametrize("drawing", UNSEEN.values(), ids=UNSEEN)
def test_invisible_text_is_left_out_and_counted(drawing):
    assert in_pdf(pdf(SEEN + drawing)) == ("Seen.", invisible(9))


@pytest.mark.parametrize("drawing", VISIBLE.values(), ids=VISIBLE)
def test_what_is_seen_is_read(drawing):
    text, note = in_pdf(pdf(SEEN + drawing))
    assert (text.split(), note) == (["Seen.", "Some", "more."], None)


def test_white_letters_between_words_are_spaces():
    drawing = "BT /F 10 Tf 50 700 Td (One) Tj 1 g (x) Tj 0 g (or) Tj 1 g (q) Tj 0 g (two.) Tj ET"
    assert in_pdf(pdf(drawing)) == ("One or two.", invisible(2))


@pytest.mark.parametrize("page", [f"{PICTURE} 3 Tr {{}}", f"{{}} {PICTURE}"], ids=["on the scan", "beneath it"])
def test_what_ocr_has_added_to_a_scan_is_read(page):
    text, note = in_pdf(pdf(page.format(lines_at(50, 700, SCANNED))))
    assert (text.split(), note) == (" ".join(SCANNED).split(), None)


def test_a_picture_behind_an_ordinary_page_does_not_make_a_scan_of_it():
    text, note = in_pdf(pdf(f"{PICTURE} {lines_at(50, 750, SCANNED)} 3 Tr {MORE}"))
    assert (text.split(), note) == (" ".join(SCANNED).split(), invisible(9))


def test_a_file_with_only_invisible_text_says_so():
    with pytest.raises(Unreadable, match=r"no text to read.*invisible text \(9 characters\)"):
        in_pdf(pdf(UNSEEN["white"]))


def assert_read(printed, cases):
    found = {name: in_pdf(data) for name, data in printed.items()}
    assert {name: (text.replace("-\n", "-").split(), note) for name, (text, note) in found.items()} == {
        name: (text.split(), invisible(count)) for name, (_, text, count) in cases.items()
    }


def rows_of(words, between):
    """A line cannot break at a white letter."""
    return [between.join(map(escape, words[at : at + 8])) for at in range(0, len(words), 8)]


def white_letters(words):
    return len(words) - len(rows_of(words, ""))


@pytest.mark.office
def test_chromium():
    hiding = ("color: white", "color: transparent", "font-size: 1px", "opacity: 0.01", "color: navy; background: navy")
    grounds = ("background: navy", "background: linear-gradient(navy, black)")
    cases = {style: (f'<p>Seen.<p style="{style}">Some more.', "Seen.", 9) for style in hiding}
    cases |= {style: (f'<p style="color: white; {style}">Seen.', "Seen.", 0) for style in grounds}
    cases["tiny in a word"] = ('Se<span style="font-size: 1px">x</span>en.', "Seen.", 1)
    hebrew = ["אתמול", "נסענו", "לצפון", "כדי", "לבקר"]
    for letter, words, direction in (("i", WORDS, "ltr"), ("x", WORDS, "ltr"), ("נ", hebrew, "rtl")):
        page = f"<body dir={direction}>" + "<br>".join(rows_of(words, f"<font color=white>{letter}</font>"))
        cases[f"white {letter}"] = (page, " ".join(words), white_letters(words))
    assert_read(printed_by_chromium({name: page for name, (page, *_) in cases.items()}), cases)


@pytest.mark.office
def test_libreoffice(tmp_path):
    white, dark = 'fo:color="#ffffff"', 'fo:background-color="#000080"'
    styles = (
        open_style("White", "text", text=white)
        + open_style("Tiny", "text", text='fo:font-size="2pt"')
        + open_style("Marked", "text", text=f"{white} {dark}")
        + open_style("Sunk", "text", text=f'fo:color="#000080" {dark}')
    )

    def span(style, text):
        return f'<text:span text:style-name="{style}">{text}</text:span>'

    cases = {style: (f"Seen. {span(style, 'Some more.')}", "Seen.", 9) for style in ("White", "Tiny", "Sunk")}
    cases["white on dark"] = (span("Marked", "Seen."), "Seen.", 0)
    for letter in "ix":
        body = "<text:line-break/>".join(rows_of(WORDS, span("White", letter)))
        cases[f"white {letter}"] = (body, " ".join(WORDS), white_letters(WORDS))
    documents = {name: flat_file(f"<text:p>{body}</text:p>", styles) for name, (body, *_) in cases.items()}
    assert_read(printed_by_libreoffice(documents, tmp_path), cases)
