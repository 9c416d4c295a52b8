"""PDFs whose fonts do, or do not, say which characters they draw."""

import pytest

from stream.documents.content import Unreadable
from tests.support import programs
from tests.support.commands import sigstream
from tests.support.files import lines_at, pdf
from tests.support.printing import HAND_INS, in_pdf, printed_by_chromium, printed_by_libreoffice
from tests.support.texts import sample_texts

CAUSE = "fonts do not say which characters they draw"
SENTENCE = "The keeper of the reading room opens its doors at nine, and closes them when the last reader has left."
NEWS = sample_texts("news-watermarked")[:10]
TEXTS = [
    *NEWS,
    *(" ".join(text.split()[:12]) for text in NEWS),
    *(text.upper() for text in NEWS[:2]),
    "Вчера мы долго гуляли вдоль реки и вспоминали книги, которые прочли летом.",
    "Χθες περπατήσαμε δίπλα στο ποτάμι και θυμηθήκαμε τα βιβλία του καλοκαιριού.",
    "خرجنا في الصباح لنتمشى قرب النهر، ولم تكن الشمس قد طلعت فوق التلال.",
]
NUMBERED_GLYPHS = (
    "/Subtype /Type0 /BaseFont /Body /Encoding /Identity-H /DescendantFonts [<< /Type /Font /Subtype /CIDFontType2 "
    "/BaseFont /Body /DW 600 /CIDSystemInfo << /Registry (Adobe) /Ordering (Identity) /Supplement 0 >> >>]"
)


def without_maps(data):
    assert b"/ToUnicode" in data
    return data.replace(b"/ToUnicode", b"/Unlabeled")


def in_codes(text, shift):
    codes = "".join(f"{ord(character) + shift:04x}" for character in text)
    return pdf(f"BT /F 8 Tf 20 700 Td <{codes}> Tj ET", font=NUMBERED_GLYPHS)


def test_the_hand_ins(samples):
    paths = (HAND_INS / "plain.pdf", HAND_INS / "no-tounicode.pdf")
    plain, unmapped = sigstream("detect", "-c", samples / "sigstream.toml", *paths).lines
    assert plain["verdict"] == "watermarked"
    assert CAUSE in unmapped["error"]
    assert "verdict" not in unmapped


@pytest.mark.parametrize(
    ("font", "accent"),
    [
        ("/Subtype /Type1 /BaseFont /Times-Roman /Encoding /WinAnsiEncoding", r"\351"),
        ("/Subtype /TrueType /BaseFont /Arial /Encoding /WinAnsiEncoding", r"\351"),
        ("/Subtype /Type1 /BaseFont /Helvetica /Encoding /MacRomanEncoding", r"\216"),
        ("/Subtype /Type1 /BaseFont /Courier /Encoding << /Differences [1 /eacute] >>", r"\001"),
    ],
)
def test_a_standard_encoding_needs_no_map(font, accent):
    assert in_pdf(pdf(lines_at(50, 700, [f"The caf{accent} is open."]), font=font)) == ("The café is open.", None)


def test_glyphs_that_are_numbered_as_unicode_does_are_read():
    assert in_pdf(in_codes(SENTENCE, 0)) == (SENTENCE, None)


@pytest.mark.parametrize("shift", [-31, -29, -28, 3, 36, 500])
def test_glyphs_that_are_numbered_otherwise_are_refused(shift):
    with pytest.raises(Unreadable, match=CAUSE):
        in_pdf(in_codes(SENTENCE, shift))


def test_a_few_unknown_characters_are_left_out_and_noted():
    font = "/Subtype /Type1 /BaseFont /Courier /Encoding << /Differences [65 /ornament7] >>"
    text, note = in_pdf(pdf(lines_at(50, 700, ["The room AA is open."]), font=font))
    assert text == "The room is open."
    assert f"{CAUSE}, so 2 characters were not read" in note


@pytest.fixture(scope="module", params=["chromium", "libreoffice"])
def printed(request, tmp_path_factory):
    if request.param == "chromium":
        fonts = ("Liberation Serif", "DejaVu Sans", "Noto Sans")
        pages = {
            (text, font): programs.web_page(text, f"p {{font-family: {font}}}") for text in TEXTS for font in fonts
        }
        return printed_by_chromium(pages)
    return printed_by_libreoffice({text: programs.pasted(text) for text in TEXTS}, tmp_path_factory.mktemp("fonts"))


@pytest.mark.office
def test_real_files_are_read_with_their_maps_and_refused_without(printed):
    for data in printed.values():
        assert in_pdf(data).note is None
        with pytest.raises(Unreadable, match=CAUSE):
            in_pdf(without_maps(data))
