"""The parts of a Word file that its body refers to."""

import pytest

from stream.documents.archive import Archive
from stream.documents.content import Unreadable, invisible
from stream.documents.relationships import Relationships
from tests.support.files import paragraph, run, texts_in, zipped
from tests.support.programs import mail
from tests.support.texts import ROOT
from tests.support.word_processors import LIMITS, in_word, word_file

HAND_INS = ROOT / "tests/data/inputs/hand-ins"
CHUNK = '<w:altChunk r:id="0"/>'


def test_hand_ins():
    names = ("altchunk.docx", "white-letters.docx", "hidden-inherited.docx", "notes-by-relationship.docx", "plain.pdf")
    chunk, white, hidden, notes, plain = texts_in([HAND_INS / name for name in names])
    assert chunk.split() == white.split() == plain.replace("-\n", "-").split()
    assert chunk == white
    assert (hidden, notes) == ("Seen.", "Body.\n\nThe note.")
    assert in_word((HAND_INS / "white-letters.docx").read_bytes()).note == invisible(white.count(" "))


def test_targets():
    strict = "http://purl.oclc.org/ooxml/officeDocument/relationships"
    entries = (
        f'<R Id="up" Type="{strict}/styles" Target="../b/My%20Styles.xml"/>'
        '<R Id="root" Type="x/theme" Target="/c.xml"/>'
        '<R Id="outside" Type="x/theme" Target="c.xml" TargetMode="External"/>'
    )
    archive = Archive(zipped({"a/_rels/main.xml.rels": f"<Rs>{entries}</Rs>", "b/my styles.xml": ""}), LIMITS)
    related = Relationships(archive, "a/main.xml")
    assert related.first("styles") == related.by_id("up") == "b/my styles.xml"
    assert related.of_kind("theme") == ["c.xml"]
    assert related.by_id("outside") is None


def test_notes_and_numbering_are_found_under_any_name():
    data = word_file(
        f'<w:p><w:pPr><w:pStyle w:val="Child"/></w:pPr>{run("Tea")}<w:r><w:endnoteReference w:id="2"/></w:r>'
        '<w:del><w:r><w:footnoteReference w:id="2"/></w:r></w:del></w:p>',
        styles='<w:style w:styleId="List"><w:pPr><w:numPr><w:numId w:val="1"/></w:numPr></w:pPr></w:style>'
        '<w:style w:styleId="Child"><w:basedOn w:val="List"/></w:style>',
        numbering='<w:abstractNum w:abstractNumId="0"><w:lvl w:ilvl="0"><w:numFmt w:val="decimal"/></w:lvl>'
        '</w:abstractNum><w:num w:numId="1"><w:abstractNumId w:val="0"/></w:num>',
        footnotes=f'<w:footnote w:id="2">{paragraph("Deleted.")}</w:footnote>',
        endnotes=f'<w:endnote w:id="2">{paragraph("Green.")}</w:endnote>',
    )
    assert in_word(data) == ("1. Tea\n\nGreen.", None)


CHUNKS = {
    "page.html": "<p>Café<p>au lait",
    "wide.htm": "<html><p>Café<p>au lait".encode("utf-16"),
    "saved.mht": mail("<p>Café<p>au lait", "quoted-printable", "html", charset="latin-1").as_bytes(),
    "rich.dat": rb"{\rtf1 Caf\'e9\par au lait}",
    "plain.txt": "Café\r\nau lait".encode("cp1252"),
    "inner.docx": word_file(paragraph("Café") + CHUNK, chunks={"page.html": "au lait"}),
}


@pytest.mark.parametrize("name", CHUNKS)
def test_an_embedded_document_is_read_in_its_place(name):
    data = word_file(paragraph("Before.") + CHUNK + paragraph("After."), chunks={name: CHUNKS[name]})
    assert in_word(data) == ("Before.\n\nCafé\n\nau lait\n\nAfter.", None)


def test_invisible_text_is_counted_once_for_the_whole_file():
    body = f"<w:p>{run('One.')}{run('ab', '<w:vanish/>')}</w:p>{CHUNK}"
    data = word_file(body, chunks={"page.html": "Two<font color=white>i</font>words."})
    assert in_word(data) == ("One.\n\nTwo words.", invisible(3))


@pytest.mark.parametrize("chunks", [{}, {"old.doc": b"\xd0\xcf\x11\xe0"}, {"other.zip": zipped({"a": "b"})}])
def test_a_document_that_cannot_be_read_is_noted(chunks):
    assert "embeds another document" in in_word(word_file(paragraph("Cover") + CHUNK, chunks=chunks)).note


@pytest.mark.parametrize("chunks", [{"a.txt": "x" * 6000}, {"a.docx": word_file(paragraph("x" * 6000))}])
def test_embedded_documents_share_the_limit(chunks):
    limits = LIMITS._replace(max_unpacked_bytes=10_000)
    assert len(in_word(word_file(CHUNK, chunks=chunks), limits).text) == 6000
    with pytest.raises(Unreadable, match="max_unpacked_bytes"):
        in_word(word_file(2 * CHUNK, chunks=chunks), limits)
