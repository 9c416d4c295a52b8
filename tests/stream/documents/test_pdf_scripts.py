"""PDFs in scripts that run from the right, or whose letters join and change places."""

import json
import unicodedata
from itertools import accumulate

import pytest

from stream.documents.pdf_bidi import in_reading_order
from tests.support.files import texts_in
from tests.support.printing import HAND_INS, in_pdf, printed_by_chromium, printed_by_libreoffice
from tests.support.texts import ROOT
from tests.support.word_processors import flat_file, open_style

PARAGRAPHS = json.loads((ROOT / "tests/data/scripts/paragraphs.json").read_text(encoding="utf-8"))
FROM_THE_RIGHT = {
    "arabic": ("Noto Naskh Arabic", "Noto Sans Arabic", "DejaVu Sans"),
    "persian": ("Noto Naskh Arabic", "DejaVu Sans"),
    "urdu": ("Noto Naskh Arabic",),
    "hebrew": ("Noto Sans Hebrew", "Noto Serif Hebrew", "DejaVu Sans"),
}
FROM_THE_LEFT = {
    "english with others": ("DejaVu Sans", "Liberation Serif"),
    "hindi": ("Noto Sans Devanagari", "Noto Serif Devanagari"),
    "bengali": ("Noto Sans Bengali", "Noto Serif Bengali"),
    "tamil": ("Noto Sans Tamil", "Noto Serif Tamil"),
    "telugu": ("Noto Sans Telugu", "Noto Serif Telugu"),
    "thai": ("Noto Sans Thai", "Noto Serif Thai"),
}
SETTINGS = [
    (language, font, alignment)
    for language, fonts in (FROM_THE_RIGHT | FROM_THE_LEFT).items()
    for font in fonts
    for alignment in ("start", "justify")
]


def web_page(language, font, alignment):
    direction = "rtl" if language in FROM_THE_RIGHT else "ltr"
    paragraphs = "".join(f"<p>{text}" for text in PARAGRAPHS[language])
    return f'<body dir={direction} style="font-family: {font}; text-align: {alignment}; width: 11cm">{paragraphs}'


def open_document(language, font, alignment):
    mode = "rl-tb" if language in FROM_THE_RIGHT else "lr-tb"
    side = "end" if (mode, alignment) == ("rl-tb", "start") else alignment
    layout = f'fo:margin-bottom="0.4cm" fo:margin-right="5cm" fo:text-align="{side}" style:writing-mode="{mode}"'
    style = open_style("Body", "paragraph", paragraph=layout, text=f'style:font-family-complex="{font}"')
    return flat_file("".join(f'<text:p text:style-name="Body">{text}</text:p>' for text in PARAGRAPHS[language]), style)


@pytest.fixture(scope="module", params=["chromium", "libreoffice"])
def printed(request, tmp_path_factory):
    if request.param == "chromium":
        return printed_by_chromium({setting: web_page(*setting) for setting in SETTINGS})
    documents = {setting: open_document(*setting) for setting in SETTINGS}
    return printed_by_libreoffice(documents, tmp_path_factory.mktemp("scripts"))


def words(text):
    """A hyphen that ends a line looks the same on either side of a number, so hyphens only part words here."""
    return unicodedata.normalize("NFC", text).replace("-", " ").split()


@pytest.mark.office
@pytest.mark.parametrize(("language", "font", "alignment"), SETTINGS)
def test_words_are_whole_and_in_order(printed, language, font, alignment):
    text, note = in_pdf(printed[language, font, alignment])
    found, written = words(text), words(" ".join(PARAGRAPHS[language]))
    assert note is None
    if language == "thai":  # its lines break with or without a space
        assert "".join(found) == "".join(written)
        assert set(accumulate(map(len, found))) <= set(accumulate(map(len, written)))
    else:
        assert found == written


@pytest.mark.office
def test_columns_and_pages_follow_each_other():
    texts = {language: 30 * PARAGRAPHS[language][:2] for language in ("arabic", "hebrew", "hindi")}
    pages = {
        language: f'<body dir={"rtl" if language in FROM_THE_RIGHT else "ltr"} style="columns: 2"><p>{"<p>".join(text)}'
        for language, text in texts.items()
    }
    for language, data in printed_by_chromium(pages).items():
        text, note = in_pdf(data)
        assert (words(text), note) == (words(" ".join(texts[language])), None)


def test_the_arabic_hand_in():
    (text,) = texts_in([HAND_INS / "arabic-chromium.pdf"])
    assert text == (HAND_INS / "arabic.txt").read_text(encoding="utf-8").strip()


@pytest.mark.parametrize(
    ("from_the_left", "right_to_left", "read"),
    [
        ([*"םלוע", " ", *"12.5%", " ", *"םולש"], True, "שלום 12.5% עולם"),
        ([*"םלוע", " ", *"Blue River", " ", *"םולש"], True, "שלום Blue River עולם"),
        ([*"(םלוע)", " ", *"םולש"], True, "שלום (עולם)"),
        ([*")םלוע(", " ", *"םולש"], True, "שלום (עולם)"),
        ([*"Say ", *"םלוע", " ", *"םולש", *" now"], False, "Say שלום עולם now"),
    ],
)
def test_numbers_brackets_and_latin_words_keep_their_own_order(from_the_left, right_to_left, read):
    assert in_reading_order(from_the_left, right_to_left) == read
