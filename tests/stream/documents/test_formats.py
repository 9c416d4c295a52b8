"""What is read from each kind of file. The parsers run in this process here."""

import pytest

from stream.documents.content import Limits, Unreadable
from stream.documents.kinds import OLE, kind_by_content
from stream.documents.sandbox import Job
from tests.support.files import PICTURE, docx, lines_at, odt, paragraph, pdf, run, zipped
from tests.support.programs import mail
from tests.support.reading import content_of

LIMITS = Limits(max_unpacked_bytes=100_000, max_pages=5, max_read_seconds=1, max_read_mib=1, max_record_bytes=10_000)
ITEM = '<w:p><w:pPr><w:numPr><w:ilvl w:val="0"/><w:numId w:val="1"/></w:numPr></w:pPr>{}</w:p>'
NUMBERING = (
    '<w:abstractNum w:abstractNumId="0"><w:lvl w:ilvl="0"><w:start w:val="1"/><w:numFmt w:val="decimal"/></w:lvl>'
    '</w:abstractNum><w:num w:numId="1"><w:abstractNumId w:val="0"/></w:num>'
)
HEADERS = b"From: a@example.org\nMIME-Version: 1.0\n"
TYPED_ON = "<< /Subtype /FreeText /Rect [0 0 99 99] /Contents (Typed on.) >>"
FIELD = "<< /Subtype /Widget /FT /Tx /T (answer) /Rect [0 0 99 99] /V (Filled in.) >>"
LONG_MAIL = mail("A long line. " * 50).as_bytes()
FULL = ["The first line of this page is full and", "the second line of it is full as well,"]


def content(data):
    return content_of(Job(kind_by_content(data) or "mail", data), LIMITS)


def with_alternative(plain, page):
    message = mail(plain)
    message.add_alternative(page, "html")
    return message.as_bytes()


READ = {
    "docx: tracked changes": (
        docx(
            f"<w:p>{run('We ')}<w:del><w:r><w:delText>hate</w:delText></w:r></w:del><w:ins>{run('like')}</w:ins>"
            f"<w:moveFrom>{run(' moved')}</w:moveFrom>{run(' it.')}</w:p>"
        ),
        "We like it.",
    ),
    "docx: a deleted paragraph break": (
        docx(f"<w:p><w:pPr><w:rPr><w:del/></w:rPr></w:pPr>{run('One ')}</w:p>{paragraph('sentence.')}"),
        "One sentence.",
    ),
    "docx: spaced by style": (docx(paragraph("One.") + paragraph("Two.")), "One.\n\nTwo."),
    "docx: spaced by hand": (docx("".join(map(paragraph, ["Dear all,", "Hi.", "", "Bye."]))), "Dear all,\nHi.\n\nBye."),
    "docx: a list": (docx(ITEM.format(run("Tea")) + ITEM.format(run("Milk")), numbering=NUMBERING), "1. Tea\n2. Milk"),
    "docx: a text box and a footnote": (
        docx(
            f"<w:p>{run('One ')}<w:r><w:pict><w:txbxContent>{paragraph('Box.')}</w:txbxContent></w:pict></w:r>"
            f"{run('sentence.')}</w:p>",
            footnotes=f"<w:footnote>{paragraph('Note.')}</w:footnote>",
        ),
        "One sentence.\n\nBox.\n\nNote.",
    ),
    "docx: a table": (
        docx(f"<w:tbl>{2 * ('<w:tr>' + 2 * ('<w:tc>' + paragraph('x') + '</w:tc>') + '</w:tr>')}</w:tbl>"),
        "x\tx\nx\tx",
    ),
    "odt: changes, comments and notes": (
        odt(
            "<text:tracked-changes><text:p>Gone.</text:p></text:tracked-changes><text:p>One<office:annotation>"
            "<text:p>Why?</text:p></office:annotation><text:s/>sen<text:soft-page-break/>tence<text:note>"
            "<text:note-citation>1</text:note-citation><text:note-body><text:p>Note.</text:p></text:note-body>"
            "</text:note>.</text:p><text:list><text:list-item><text:p>Tea</text:p></text:list-item></text:list>"
        ),
        "One sentence.\n\n- Tea\n\nNote.",
    ),
    "rtf: changes, heads and links": (
        rb"{\rtf1\ansi{\header Head\par}We {\deleted hate\'e9}like {\field{\*\fldinst{HYPERLINK "
        rb'"http://127.0.0.1/"}}{\fldrslt {\ul this}}}.\par Caf\'e9 \u-10179?\u-8638?\line end.\par}',
        "We like this.\n\nCafé 🙂\nend.",
    ),
    "rtf: a code page": (rb"{\rtf1\ansi\ansicpg1251 \'ec\'e8\'f0 " + "мир}".encode("cp1251"), "мир мир"),
    "html": (
        b"<!DOCTYPE html><title>T</title><style>p{}</style><p>One\n  <b>bold</b> <del>old</del>word&nbsp;&amp;<br>more"
        b"<p hidden>no<div style='display: none'>no</div><ol><li><p>Tea<li>Milk</ol><pre>a\n  b</pre></html>After",
        "One bold word\xa0&\nmore\n\n1. Tea\n2. Milk\n\na\n  b\n\nAfter",
    ),
    "html: comments": (b"<html><!--[if mso]>x<![endif]--><p>One<!-- no --> two<?php ?>", "One two"),
    "html: styles that do not hide": (b"<html><p style='backface-visibility:hidden;mso-display:none'>One", "One"),
    "html: a stray byte": (b"<html><meta charset=utf-8>\xe9" + "café ".encode() * 200, "\ufffd" + ("café " * 200)[:-1]),
    "rtf: a text box, a footnote and lists": (
        rb"{\rtf1{\listtext\tab}One{\shp{\*\shpinst{\shptxt Box.}}{\shprslt Box.}} sen{\*\footnote Note.}tence.\par"
        rb"\par{\listtext\'95\tab}Tea\par{\listtext 2.\tab}Milk}",
        "One sentence.\n\n- Tea\n2. Milk\n\nBox.\n\nNote.",
    ),
    "rtf: UTF-8": (r"{\rtf1\ansi Café 🙂}".encode(), "Café 🙂"),
    "mail: returns alone": (mail("One").as_bytes().replace(b"\n", b"\r"), "One"),
    "mail: padded lines": (HEADERS + b"Content-Transfer-Encoding: quoted-printable\n\nCa= \nf=C3=A9", "Café"),
    "mail: doubled returns": (mail("One").as_bytes().replace(b"\n", b"\r\r\n"), "One"),
    "pdf: typed in": (
        pdf(lines_at(50, 700, ["Why?"]), annotations=f"{TYPED_ON} {FIELD}"),
        "Why?\n\nTyped on.\n\nFilled in.",
    ),
    "html: a character set": ('<html><meta charset="koi8-r">Привет'.encode("koi8-r"), "Привет"),
    "html: UTF-16": ('<html><meta charset="utf-16">Café'.encode("utf-16"), "Café"),
    "mail: a character set": (mail("Привет", charset="koi8-r").as_bytes(), "Привет"),
    "mail: a wrong character set": (HEADERS + b"Content-Type: text/plain; charset=ascii\n\nCaf\xc3\xa9", "Café"),
    "mail: flowed": (
        HEADERS + b"Content-Type: text/plain; format=flowed\r\n\r\nOne \r\nline.\r\n> Old \r\n> one.\r\n",
        "One line.\n> Old one.",
    ),
    "mail: the same in plain text": (with_alternative("One\n  two", "<p>One two</p>"), "One\n  two"),
    "mail: a stub in plain text": (with_alternative("See the HTML.", "<p>One two</p>"), "One two"),
    "pdf: heads, numbers and a footnote": (
        pdf(
            lines_at(50, 770, ["Report"])
            + lines_at(50, 700, FULL)
            + lines_at(50, 90, ["A note."], size=7)
            + lines_at(300, 30, ["- 1 -"]),
            lines_at(50, 770, ["Report"]) + lines_at(50, 700, ["and then it", "Ends."]) + lines_at(300, 30, ["- 2 -"]),
        ),
        f"A note.\n\n{' '.join(FULL)} and then it\n\nEnds.",
    ),
    "pdf: two columns and a stamp": (
        pdf(
            lines_at(20, 700, FULL)
            + "BT /F 40 Tf .7 .7 -.7 .7 100 100 Tm (DRAFT) Tj ET\n"
            + lines_at(320, 700, ["John says, in the second of the col-", "umns."])
        ),
        f"{' '.join(FULL)} John says, in the second of the col-\numns.\n\nDRAFT",
    ),
}


@pytest.mark.parametrize(("data", "text"), READ.values(), ids=READ)
def test_what_a_person_sees_is_read(data, text):
    assert content(data) == (text, None)


PASSWORD = f"/ID [<00> <00>] /Encrypt << /Filter /Standard /V 1 /R 2 /P -4 /O <{'ab' * 32}> /U <{'cd' * 32}> >>"
REFUSED = {
    "a scan": (pdf(PICTURE), "scanned"),
    "a scan with a stamp": (pdf(PICTURE + lines_at(50, 30, ["Scanned with a telephone"])), "scanned"),
    "a scan with a long notice": (pdf(*[PICTURE + lines_at(50, 90, FULL * 5)] * 2), "scanned"),
    "a mail that ends within a line": (LONG_MAIL[:-30], "cut short"),
    "a mail with a broken header": (LONG_MAIL.replace(b"Content-Transfer", b"oops\nContent-Transfer"), "is encoded"),
    "a page that ends within a tag": (b"<html><p>One<a href=", "cut short"),
    "an encrypted pdf": (pdf(lines_at(50, 700, FULL), trailer=PASSWORD), "encrypted"),
    "half a pdf": (pdf(lines_at(50, 700, FULL))[:400], "damaged"),
    "a long pdf": (pdf(*[lines_at(50, 700, FULL)] * 6), "6 pages, more than max_pages = 5"),
    "half a docx": (docx(paragraph("x"))[:-30], "cut short"),
    "broken XML": (docx("<w:p>"), "not valid XML"),
    "an entity": (docx("<w:p>&e;</w:p>", '<!DOCTYPE d [<!ENTITY e SYSTEM "file:///nowhere">]>'), "never followed"),
    "a docx that unpacks to much": (docx(" " * 200_000), "max_unpacked_bytes = 100000"),
    "a long text": (docx(paragraph("x" * 20_000)), "max_record_bytes = 10000"),
    "an empty docx": (docx("<w:p/>"), "no text"),
    "an encrypted docx": (OLE + "EncryptedPackage".encode("utf-16-le"), "encrypted"),
    "a .doc": (OLE + bytes(100), "older Office file"),
    "an encrypted odt": (odt("", "<entry><encryption-data/></entry>"), "encrypted"),
    "a file of Pages": (zipped({"Index/Document.iwa": "x", "Metadata/Id": "x"}), "a kind that is not read"),
    "an archive of pictures": (zipped({"a.png": "x"}), "no text to read.*a.png"),
    "half an rtf": (rb"{\rtf1 {\b One", "cut short"),
    "half a mail": (with_alternative("One", "<p>One</p>")[:-30], "cut short"),
    "an encrypted mail": (HEADERS + b"Content-Type: application/pkcs7-mime\n\nabcd", "encrypted"),
    "a mail with PGP": (HEADERS + b"\n-----BEGIN PGP MESSAGE-----\n\nabcd", "encrypted"),
    "a page of scripts": (b"<html><script>write('x')</script>", "no text"),
}


@pytest.mark.parametrize(("data", "cause"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(data, cause):
    with pytest.raises(Unreadable, match=cause):
        content(data)


def test_what_was_not_read_is_noted():
    message = mail("See the essay.")
    message.add_attachment(b"GIF89a", "image", "gif", filename="essay.gif")
    assert content(message.as_bytes()).note.startswith("the mail has 1 attachment that is no document")
    assert content(pdf(lines_at(50, 700, FULL), PICTURE)).note.startswith("the file has 1 scanned")
    assert "2 scanned, blank or damaged pages" in content(pdf(lines_at(50, 700, FULL), "", "")).note
    assert "1 picture" in content(docx(paragraph("Cover") + "<w:p><w:drawing><w:blip/></w:drawing></w:p>")).note
    assert "1 picture" in content(rb"{\rtf1 Cover{\pict 00}}").note
    assert "invisible" in content(b"<html>Cover<p hidden>" + b"Text. " * 50).note
    assert "frames" in content(b"<html>Cover<iframe srcdoc='Text'></iframe>").note


@pytest.mark.parametrize(
    "text",
    [
        "From: Ann\nTo: Ben\nSubject: Lunch\nDate: Monday\n\nDear Ben,",
        "From the start at 9:30 it rained.\nThen it stopped.",
        "From Monday at 9:30 we close.\nNote: ring the bell.",
        "Title: On rain\nReceived: 12 March 2024\nAbstract: It falls.",
        "Use <html> as the root.",
        '{"text": "%PDF-1.4"}',
    ],
)
def test_a_text_is_not_taken_for_a_document(text):
    assert kind_by_content(text.encode()) is None
