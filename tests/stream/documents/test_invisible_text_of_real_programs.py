"""Invisible text, and white text that is seen, as LibreOffice and python-docx save them."""

import io
from html import escape

import docx
import pytest
from docx.enum.dml import MSO_THEME_COLOR
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_COLOR_INDEX
from docx.shared import Pt, RGBColor

from stream.documents.content import invisible
from tests.support import programs
from tests.support.files import texts_in
from tests.support.texts import sample_texts
from tests.support.word_processors import flat_file, in_word, open_style

WORDS = sample_texts("news-watermarked")[0].split()
WHITE, DARK = 'fo:color="#ffffff"', 'fo:background-color="#000080"'
COMMON = (
    open_style("Pale", "text", text=WHITE)
    + open_style("Paler", "text", "Pale")
    + open_style("Secret", "paragraph", text='text:display="none"')
    + open_style("Aside", "paragraph", "Secret")
    + open_style("Banner", "paragraph", paragraph=DARK, text=WHITE)
)
AUTOMATIC = (
    open_style("Tiny", "text", text='fo:font-size="2pt"')
    + open_style("Marked", "text", text=f"{WHITE} {DARK}")
    + open_style("Cell", "table-cell", table_cell=DARK)
    + open_style("Box", "graphic", graphic=f'{DARK} draw:fill="solid" draw:fill-color="#000080" style:wrap="none"')
    + '<style:page-layout style:name="dark"><style:page-layout-properties fo:background-color="#000080"/>'
    "</style:page-layout>"
)


def span(style, text):
    return f'<text:span text:style-name="{style}">{text}</text:span>'


def line(text, style="Standard"):
    return f'<text:p text:style-name="{style}">{text}</text:p>'


ON_DARK = line(span("Pale", "Seen."))
CASES = [
    (line(span("Paler", "i").join(map(escape, WORDS))), "", " ".join(WORDS)),
    (line(f"Se{span('Tiny', 'x')}en."), "", "Seen."),
    (line(span("Marked", "Seen.")), "", "Seen."),
    (line("Seen.", "Banner") + ON_DARK, "", "Seen."),
    (
        '<table:table><table:table-column table:number-columns-repeated="2"/><table:table-row><table:table-cell '
        f'table:style-name="Cell">{ON_DARK}</table:table-cell><table:table-cell>{ON_DARK}</table:table-cell>'
        "</table:table-row></table:table>",
        "",
        "Seen.",
    ),
    (ON_DARK, '<style:master-page style:name="Standard" style:page-layout-name="dark"/>', "Seen."),
    (line("Привет, 日本語, γειά."), "", "Привет, 日本語, γειά."),
]
NOT_FOR_THE_WEB = [  # it saves a frame as a picture
    (line("Seen.") + line("Unseen.", "Aside") + line(""), "", "Seen."),
    (
        line(
            '<draw:frame draw:style-name="Box" text:anchor-type="paragraph" svg:width="5cm">'
            f"<draw:text-box>{ON_DARK}</draw:text-box></draw:frame>"
        ),
        "",
        "Seen.",
    ),
]


@pytest.mark.office
@pytest.mark.parametrize("suffix", ["docx", "odt", "rtf", "html"])
def test_libreoffice(tmp_path, suffix):
    cases = CASES if suffix == "html" else CASES + NOT_FOR_THE_WEB
    sources = [flat_file(body, COMMON, AUTOMATIC, pages) for body, pages, _ in cases]
    assert texts_in(programs.by_libreoffice(sources, suffix, tmp_path / "out")) == [text for *_, text in cases]


def test_python_docx():
    document = docx.Document()
    document.styles.add_style("Secret", WD_STYLE_TYPE.PARAGRAPH).font.hidden = True
    document.styles.add_style("Aside", WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles["Secret"]
    document.add_heading("Title")
    document.add_paragraph("abc", "Aside")
    one, white, two, tiny, _, marked = map(document.add_paragraph().add_run, ("One", "i", "tw", "x", "o ", "three."))
    white.font.color.theme_color = MSO_THEME_COLOR.BACKGROUND_1
    one.font.color.theme_color = two.font.color.theme_color = MSO_THEME_COLOR.TEXT_1
    tiny.font.size = Pt(1)
    marked.font.color.rgb, marked.font.highlight_color = RGBColor(255, 255, 255), WD_COLOR_INDEX.BLACK
    styles = [style for style in document.styles if style.type == WD_STYLE_TYPE.TABLE]
    for style in styles:
        document.add_table(1, 1, style).cell(0, 0).text = "Cell."
    saved = io.BytesIO()
    document.save(saved)
    assert in_word(saved.getvalue()) == ("Title\n\nOne two three." + "\n\nCell." * len(styles), invisible(5))
