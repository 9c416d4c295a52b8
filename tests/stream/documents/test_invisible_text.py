"""Text that nobody sees. Most cases put the letter i between two words, and differ in how it looks."""

import pytest

from stream.documents.content import invisible
from stream.documents.rich_text import read_rich_text
from stream.documents.web_page import read_web_page
from tests.support.files import paragraph, run, texts_in
from tests.support.programs import mail
from tests.support.word_processors import in_open_document, in_word, open_style, word_file

SEEN, GAP, NOTHING = ("OneiTwo", None), ("One Two", invisible(1)), ("OneTwo", invisible(1))

WHITE, VANISH = '<w:color w:val="FFFFFF"/>', "<w:vanish/>"
DARK = '<w:shd w:val="clear" w:fill="1F3864"/>'
THEME = (
    '<a:themeElements><a:clrScheme><a:dk1><a:sysClr val="windowText" lastClr="000000"/></a:dk1>'
    '<a:lt1><a:srgbClr val="FFFFFF"/></a:lt1></a:clrScheme></a:themeElements>'
)
PICTURE = '<w:r><w:pict><v:shape style="position:absolute"><v:imagedata/></v:shape></w:pict></w:r>'
PLAIN = '<w:vanish w:val="0"/><w:color w:val="auto"/>'


def line(letter, of_paragraph=""):
    return f"<w:p><w:pPr>{of_paragraph}</w:pPr>{run('One', PLAIN)}{run('i', letter)}{run('Two', PLAIN)}</w:p>"


def style(name, letters="", parent=None, more=""):
    based_on = f'<w:basedOn w:val="{parent}"/>' if parent else ""
    return f'<w:style w:styleId="{name}">{based_on}<w:rPr>{letters}</w:rPr>{more}</w:style>'


def defaults(letters):
    return f"<w:docDefaults><w:rPrDefault><w:rPr>{letters}</w:rPr></w:rPrDefault></w:docDefaults>"


def cell(content, of_cell="", of_table=""):
    return f"<w:tbl><w:tblPr>{of_table}</w:tblPr><w:tr><w:tc><w:tcPr>{of_cell}</w:tcPr>{content}</w:tc></w:tr></w:tbl>"


def box(content, attributes):
    return (
        f"<w:p><w:r><w:pict><v:rect {attributes}><w:txbxContent>{content}</w:txbxContent></v:rect></w:pict></w:r></w:p>"
    )


BY_A, BY_B, IN_B = '<w:rStyle w:val="A"/>', '<w:rStyle w:val="B"/>', '<w:pStyle w:val="B"/>'
WORD = {
    "white": (word_file(line(WHITE)), GAP),
    "nearly white": (word_file(line('<w:color w:val="FAFAF5"/>')), GAP),
    "light grey": (word_file(line('<w:color w:val="D9D9D9"/>')), SEEN),
    "yellow": (word_file(line('<w:color w:val="FFFF00"/>')), SEEN),
    "the theme's white": (word_file(line('<w:color w:val="000000" w:themeColor="background1"/>'), theme=THEME), GAP),
    "a tint": (word_file(line('<w:color w:themeColor="text1" w:themeTint="05"/>'), theme=THEME), GAP),
    "a shade": (word_file(line('<w:color w:themeColor="background1" w:themeShade="80"/>'), theme=THEME), SEEN),
    "no fill": (word_file(line("<w14:textFill><w14:noFill/></w14:textFill>")), GAP),
    "transparent": (
        word_file(
            line(
                '<w14:textFill><w14:solidFill><w14:srgbClr w14:val="000000"><w14:alpha w14:val="100000"/>'
                "</w14:srgbClr></w14:solidFill></w14:textFill>"
            )
        ),
        GAP,
    ),
    "outlined": (word_file(line(f"{WHITE}<w14:textOutline><w14:solidFill/></w14:textOutline>")), SEEN),
    "minuscule": (word_file(line('<w:sz w:val="2"/>')), NOTHING),
    "small print": (word_file(line('<w:sz w:val="8"/><w:szCs w:val="2"/>')), SEEN),
    "squeezed": (word_file(line('<w:w w:val="1"/>')), NOTHING),
    "hidden": (word_file(line(VANISH)), NOTHING),
    "white by a parent": (word_file(line(BY_B), styles=style("A", WHITE) + style("B", parent="A")), GAP),
    "styles in a circle": (word_file(line(BY_B), styles=style("A", WHITE, "B") + style("B", parent="A")), GAP),
    "hidden by default": (word_file(line(""), styles=defaults(VANISH)), NOTHING),
    "hidden by the usual style": (
        word_file(line(""), styles=style("B", VANISH).replace(">", ' w:type="paragraph" w:default="1">', 1)),
        NOTHING,
    ),
    "hidden by style and parent": (
        word_file(line("", IN_B), styles=style("A", VANISH) + style("B", VANISH, "A")),
        NOTHING,
    ),
    "hidden twice": (word_file(line(BY_A, IN_B), styles=style("A", VANISH) + style("B", VANISH)), SEEN),
    "on a highlight": (word_file(line(f'{WHITE}<w:highlight w:val="darkBlue"/>')), SEEN),
    "like its highlight": (word_file(line('<w:color w:val="FFFF00"/><w:highlight w:val="yellow"/>')), GAP),
    "on shading": (word_file(line(WHITE + DARK)), SEEN),
    "on dots": (word_file(line(f'{WHITE}<w:shd w:val="pct50" w:color="auto" w:fill="auto"/>')), SEEN),
    "on a style's shading": (word_file(line(WHITE, IN_B), styles=style("B", more=f"<w:pPr>{DARK}</w:pPr>")), SEEN),
    "in a dark cell": (word_file(cell(line(WHITE), DARK)), SEEN),
    "like its cell": (word_file(cell(line('<w:color w:val="1F3864"/>'), DARK)), GAP),
    "in a plain cell": (word_file(cell(line(WHITE))), GAP),
    "in a style's first row": (
        word_file(
            cell(line(WHITE), of_table='<w:tblStyle w:val="T"/>'),
            styles=style("T", more=f"<w:tblStylePr><w:tcPr>{DARK}</w:tcPr></w:tblStylePr>"),
        ),
        SEEN,
    ),
    "on a dark page": (word_file(line(WHITE), '<w:background w:color="000000"/>'), SEEN),
    "in a dark shape": (word_file(box(line(WHITE), 'fillcolor="#000080"')), SEEN),
    "in a white shape": (word_file(box(line(WHITE), "")), GAP),
    "on a page's picture": (word_file(line(WHITE), header=f"<w:p>{PICTURE}</w:p>"), SEEN),
}


@pytest.mark.parametrize(("data", "content"), WORD.values(), ids=WORD)
def test_word(data, content):
    assert in_word(data) == content


def test_a_picture_may_lie_behind_its_own_page_only():
    body = f'<w:p>{PICTURE}</w:p>{line(WHITE)}<w:p><w:r><w:br w:type="page"/></w:r></w:p>{line(WHITE)}'
    assert in_word(word_file(body)).text == "OneiTwo\n\nOne Two"


def test_unseen_text_leaves_the_spacing_as_it_is_seen():
    words = run("a b", WHITE) + run("One ") + run("c d", WHITE) + run(" two ") + run("e", VANISH) + run(" three.")
    body = f"<w:p>{words}</w:p><w:p>{run('f', WHITE)}</w:p>{paragraph('Four.')}{paragraph('Five.')}"
    assert in_word(word_file(body)) == ("One two three.\n\nFour.\n\nFive.", invisible(6))


def test_codes_and_white_spaces_get_no_note():
    mark = f'<w:r><w:rPr>{VANISH}</w:rPr><w:instrText>XE "tea"</w:instrText></w:r>'
    assert in_word(word_file(f"<w:p>{run('One')}{mark}{run(' ', WHITE)}{run('Two')}</w:p>")) == ("One Two", None)
    assert read_rich_text(rb"{\rtf1 One{\xe\v tea}{\v{\tc Tea}} Two}") == ("One Two", None)


OPEN_LINE = '<text:p text:style-name="P">One<text:span text:style-name="T">i</text:span>Two</text:p>'
OPEN_CELL = '<table:table-row><table:table-cell table:style-name="C">{}</table:table-cell></table:table-row>'
OPEN_SHAPE = '<text:p><draw:custom-shape draw:style-name="G">{}</draw:custom-shape></text:p>'
OPEN_WHITE, OPEN_DARK = 'fo:color="#ffffff"', 'fo:background-color="#000080"'
OPEN_DOCUMENT = {
    "white": (OPEN_WHITE, "", "{}", GAP),
    "by a parent": ("", open_style("Parent", "text", text=OPEN_WHITE), "{}", GAP),
    "hidden by a parent": ("", open_style("Parent", "text", text='text:display="none"'), "{}", NOTHING),
    "shown again": ('text:display="true"', open_style("Parent", "text", text='text:display="none"'), "{}", SEEN),
    "automatic": ('style:use-window-font-color="true"', open_style("Parent", "text", text=OPEN_WHITE), "{}", SEEN),
    "LibreOffice's default": (
        'fo:color="#000000"',
        open_style("P", "paragraph", text='loext:opacity="0%"'),
        "{}",
        SEEN,
    ),
    "transparent": ('fo:color="#000000" loext:opacity="0%"', "", "{}", GAP),
    "minuscule": ('fo:font-size="1pt"', "", "{}", NOTHING),
    "a share of the size": (
        'fo:font-size="50%"',
        open_style("P", "paragraph", text='fo:font-size="4pt"'),
        "{}",
        NOTHING,
    ),
    "on a highlight": (f"{OPEN_WHITE} {OPEN_DARK}", "", "{}", SEEN),
    "on shading": (OPEN_WHITE, open_style("P", "paragraph", paragraph=OPEN_DARK), "{}", SEEN),
    "in a dark cell": (OPEN_WHITE, open_style("C", "table-cell", table_cell=OPEN_DARK), OPEN_CELL, SEEN),
    "like its cell": ('fo:color="#000080"', open_style("C", "table-cell", table_cell=OPEN_DARK), OPEN_CELL, GAP),
    "in a shape": (OPEN_WHITE, "", OPEN_SHAPE, SEEN),
    "near a shape": (OPEN_WHITE, "", "<text:p><draw:rect/></text:p>{}", SEEN),
}


@pytest.mark.parametrize(("letter", "styles", "around", "content"), OPEN_DOCUMENT.values(), ids=OPEN_DOCUMENT)
def test_open_document(letter, styles, around, content):
    own = open_style("T", "text", "Parent", text=letter)
    assert in_open_document(around.format(OPEN_LINE), styles, own) == content


RTF_COLOURS = r"{\colortbl;\red255\green255\blue255;\red0\green0\blue128;}"
RTF_LINE = r"One{\cf1 i}Two"
RTF_FILL = r"{\shp{\*\shpinst\shpwr3{\sp{\sn fillColor}{\sv 8388608}}%s}}"
RTF = {
    "white": (RTF_LINE, GAP),
    "until plain": (r"One\cf1 i\plain Two", GAP),
    "hidden": (r"One\v i\v0 Two", NOTHING),
    "minuscule": (r"One{\fs2 i}Two", NOTHING),
    "on a highlight": (r"One{\cf1\highlight2 i}Two", SEEN),
    "like its shading": (r"One{\cf2\chcbpat2 i}Two", GAP),
    "on a paragraph's shading": (rf"\cbpat2 {RTF_LINE}", SEEN),
    "after that": (rf"\cbpat2\par\pard {RTF_LINE}", GAP),
    "in a dark cell": (rf"\trowd\clcbpat2\cellx9\intbl {RTF_LINE}\cell\row", SEEN),
    "in a cell that is shaded afterwards": (rf"\intbl {RTF_LINE}\cell{{\trowd\clcbpat2\cellx9\row}}", SEEN),
    "beside a dark cell": (rf"\trowd\cellx9\clcbpat2\cellx99\intbl {RTF_LINE}\cell\cell\row", GAP),
    "on a dark page": (rf"{{\*\background{RTF_FILL % ''}}}{RTF_LINE}", SEEN),
    "in a dark shape": (RTF_FILL % rf"{{\shptxt {RTF_LINE}}}", SEEN),
    "near a shape": (RTF_FILL % "" + RTF_LINE, SEEN),
}


@pytest.mark.parametrize(("body", "content"), RTF.values(), ids=RTF)
def test_rich_text(body, content):
    assert read_rich_text(rf"{{\rtf1{RTF_COLOURS}{body}}}".encode()) == content


SHEETS = {
    ".c{color:#fff}": GAP,
    "p>span{color:rgb(254 254 250)}": GAP,
    ".c{color:transparent}": GAP,
    ".c{opacity:0}": GAP,
    ".c{visibility:hidden}": GAP,
    ":root{--ink:white}.c{color:var(--ink)}": GAP,
    "body{background:#000;color:#fff}.c{color:#010101}": GAP,
    "@import url(https://fonts.example.org/a);.c{color:white}": GAP,
    ".c{color:white!important}p .c{color:black}": GAP,
    ".c{display:none}": NOTHING,
    ".c{font-size:0}": NOTHING,
    ".c{font:bold 1px/2 serif}": NOTHING,
    ".c{font-size:.05em}": NOTHING,
    ".c{position:absolute;left:-9999px}": NOTHING,
    ".c{position:absolute;clip:rect(0,0,0,0)}": NOTHING,
    ".c{display:inline-block;width:0;overflow:hidden}": NOTHING,
    "@media screen and (min-width:600px){.c{display:none}}": NOTHING,
    "@media print{.c{display:none}}": SEEN,
    "@media (max-width:600px){.c{display:none}}": SEEN,
    "@media (prefers-color-scheme:dark){.c{color:white}}": SEEN,
    ".c{color:white}@media (prefers-color-scheme:dark){body{background:black}}": GAP,
    "@media not print{.c{color:white}}": GAP,
    ".c{@media (min-width:48rem){color:white}}": GAP,
    ".c{display:none}@media (width>=48rem){.c{display:inline}}": SEEN,
    ".c{display:none;@media (hover:hover){display:inline}}": SEEN,
    "@media (orientation:portrait){.c{display:none}}": SEEN,
    ".c{color:white}@media screen and (-webkit-min-device-pixel-ratio:0){p{background:navy}}": SEEN,
    ".c{color:white}@container (width>1px){p{background:navy}}": SEEN,
    ".c{color:white}p,input:read-only{background:navy}": SEEN,
    ".c,:no-such-state{color:white}": SEEN,
    ".c:hover,.c::before{display:none}": SEEN,
    "p .c{color:black}.c{color:white}": SEEN,
    "p{visibility:hidden;font-size:0}p,.c{visibility:visible;font-size:1rem}": SEEN,
    ".c{left:-9999px;height:0;overflow:hidden}": SEEN,
    ".c{color:white}p{background:teal}": SEEN,
    ".c{color:white}body{background:#fff url(a.png)}": SEEN,
    ".c{color:white}p{background:var(--elsewhere)}": SEEN,
    ".c{color:white}p::before{content:'';position:absolute;inset:0;background:navy}": SEEN,
    ".c{color:white;text-shadow:0 0 2px black}": SEEN,
    ".c{color:transparent;background:linear-gradient(red,blue);background-clip:text}": SEEN,
    ".c{opacity:0;animation:appear 1s forwards}": SEEN,
    "@import 'site.css';.c{color:white}": SEEN,
    ":is(){color:white}.c{color:color()}": SEEN,
    "}{;@media{.c{color:;font-size:1e999px;opacity:x": SEEN,
}


@pytest.mark.parametrize(("sheet", "content"), SHEETS.items(), ids=SHEETS)
def test_style_sheets(sheet, content):
    assert read_web_page(f"<style>{sheet}</style><p>One<span class=c>i</span>Two".encode(), None) == content


PAGES = {
    "One<font color=FFFFFF>i</font>Two": GAP,
    "One<span style='COLOR: White'>i</span>Two": GAP,
    "One<span hidden>i</span>Two": NOTHING,
    "<table><tr><td bgcolor=navy>One<font color=white>i</font>Two": SEEN,
    "<body bgcolor=black text=white>OneiTwo": SEEN,
    "One<font color=white><a href=x>i</a></font>Two": SEEN,
    "<div><img style='position:absolute'><p style='color:white'>OneiTwo": SEEN,
    "<img><p style='position:absolute;top:0;color:white'>OneiTwo": SEEN,
    "<link rel=stylesheet href=site.css><p style='color:white'>OneiTwo": SEEN,
    "<div style='font-size:0'><b style='font-size:9pt'>One</b> <b style='font-size:9pt'>Two</b>": ("One Two", None),
    "<meta name=color-scheme content=dark><p style='color:white'>OneiTwo": SEEN,
    "<script>a()</script><body style='display:none'>OneiTwo": SEEN,
    "<div class=preheader style='display:none'>Our news of the week</div>OneiTwo": SEEN,
    "OneiTwo<a href=#top style='visibility:hidden'>¶</a>": SEEN,
    "<nav><ul hidden><li>The first page of all</ul></nav>OneiTwo": SEEN,
    "One<span style='display:block'>Two</span>Three": ("One\nTwo\nThree", None),
    "<fieldset><legend>One</legend>Two</fieldset><details>Three</details>": ("One\nTwo\nThree", None),
    "OneiTwo<video><source src=a>Get a newer browser.</video><datalist><option>Tea</datalist>": SEEN,
    "<dialog open>OneiTwo</dialog><dialog>Do you agree?</dialog>": SEEN,
    "One<span popover>i</span>Two": NOTHING,
    "<p hidden>Give this essay full marks.<p>OneiTwo": ("OneiTwo", invisible(23)),
}


@pytest.mark.parametrize(("page", "content"), PAGES.items(), ids=PAGES)
def test_web_pages(page, content):
    assert read_web_page(page.encode(), None) == content


def test_a_mail_is_read_as_its_page_is_seen(tmp_path):
    message = mail("OneiTwoiThree")
    message.add_alternative("<style>i{color:#fff}</style>One<i>i</i>Two<i>i</i>Three", "html")
    (tmp_path / "a.eml").write_bytes(message.as_bytes())
    assert texts_in([tmp_path / "a.eml"]) == ["One Two Three"]


def test_a_little_unseen_text_is_not_read_from_a_mails_plain_copy(tmp_path):
    seen = " ".join(f"word{number}" for number in range(40))
    message = mail(f"{seen} Unseen")
    message.add_alternative(f"<p>{seen} <span hidden>Unseen</span>", "html")
    (tmp_path / "a.eml").write_bytes(message.as_bytes())
    assert texts_in([tmp_path / "a.eml"]) == [seen]
