"""Slides, and files that hold several documents. The parsers run in this process here."""

import email.policy
import io
import json
import random
import struct
import zipfile
import zlib

import nbformat
import pytest

from stream.documents.content import Limits
from stream.documents.kinds import OLE, kind_by_content, kind_of
from stream.documents.unpacking import DEEPEST, parts_of
from tests.support import libraries
from tests.support.files import PICTURE, docx, lines_at, paragraph, pdf, zipped
from tests.support.libraries import PNG, with_attachments
from tests.support.programs import mail

LIMITS = Limits(max_unpacked_bytes=500_000, max_pages=5, max_read_seconds=1, max_read_mib=1, max_record_bytes=10_000)
ESSAY = docx(paragraph("An essay."))
PAGE = lines_at(50, 700, ["A page of text."])


def parts(data, charset=None, **limits):
    found = list(parts_of(kind_by_content(data), data, charset, LIMITS._replace(**limits)))
    assert len({part.place for part in found}) == len(found)
    return found


def texts(data, charset=None, **limits):
    return {part.place: part.text or f"error: {part.error}" for part in parts(data, charset, **limits)}


def changed(data, name, old, new):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {own: archive.read(own) for own in archive.namelist()}
    assert old in members[name]
    return zipped(members | {name: members[name].replace(old, new)})


def open_document(kind, body):
    names = ("office", "text", "table", "draw", "presentation")
    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in names)
    content = f"<office:c {spaces}><office:body><office:{kind}>{body}</office:{kind}></office:body></office:c>"
    return zipped({"mimetype": f"application/vnd.oasis.opendocument.{kind}", "content.xml": content})


def test_a_deck_is_read_in_the_order_of_the_show_and_judged_with_its_notes_and_apart_from_them():
    shown = "First\n\nOne.\n\nSecond\n\nTwo\nlines\n\nGrouped.\n\na\tb\nc\td"
    notes = "Said first.\n\nSaid second."
    assert texts(libraries.busy_deck()) == {"": f"{shown}\n\n{notes}", "/slides": shown, "/notes": notes}


def test_a_hidden_shape_is_noted_and_a_slides_number_is_left_out():
    deck = libraries.deck(("Title", "Not seen", ""), ("Last", "2", ""))
    deck.slides[0].placeholders[1].element.find(".//{*}cNvPr").set("hidden", "1")
    deck.slides[1].placeholders[1].element.ph.set("type", "sldNum")
    (part,) = parts(libraries.saved(deck))
    assert (part.text, "invisible text (7 characters)" in part.note) == ("Title\n\nLast", True)


def test_an_open_deck_has_its_title_first_and_neither_comments_nor_feet():
    def frame(role, text):
        box = f"<draw:text-box><text:p>{text}</text:p></draw:text-box>"
        return f'<draw:frame presentation:class="{role}">{box}</draw:frame>'

    notes = f"<presentation:notes>{frame('notes', 'Said.')}</presentation:notes>"
    comment = "<office:annotation><text:p>Why?</text:p></office:annotation>"
    first = frame("outline", "One<text:s/>two") + frame("title", "Title") + frame("footer", "Foot") + comment + notes
    deck = open_document("presentation", f"<draw:page>{first}</draw:page><draw:page>{frame('', 'End')}</draw:page>")
    assert texts(deck)[""] == "Title\n\nOne two\n\nEnd\n\nSaid."


@pytest.mark.parametrize("has_inline_strings", [False, True])
def test_each_cell_of_text_is_a_document(has_inline_strings):
    assert texts(libraries.busy_workbook(constant_memory=has_inline_strings)) == {
        "/Term 1!A1": "Same",
        "/Term 1!B1": "Same",
        "/Term 1!B2": "One bold word",
        "/Term 1!C2": "Worked",
        "/Term 1!AB900": "Two\nlines,  _x000D_ 🙂",
        "/Term 1!text-box-1": "In a box.",
        "/Other!B7": "Last",
    }


def test_a_cell_need_not_say_where_it_is_and_a_damaged_sheet_spoils_no_other():
    book = libraries.workbook(A=[[1, "One"]], B=[["Two"]], C=[["Three"]])
    book = changed(
        changed(book, "xl/worksheets/sheet1.xml", b' r="', b' q="'), "xl/worksheets/sheet2.xml", b"</row>", b""
    )
    assert texts(book) == {
        "/A!B1": "One",
        "/B": "error: the file is damaged: a part of it is not valid XML",
        "/C!A1": "Three",
    }


def test_repeated_rows_and_cells_of_an_open_workbook_keep_their_places():
    def row(repeats, *cells):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(cells)}</table:table-row>'

    def cell(repeats, kind, text):
        marks = f'table:number-columns-repeated="{repeats}" office:value-type="{kind}"'
        return f"<table:table-cell {marks}><text:p>{text}</text:p></table:table-cell>"

    rows = row(10**9, cell(16384, "string", "")) + row(2, cell(26, "date", "2 March"), cell(1, "string", "One"))
    book = open_document("spreadsheet", f'<table:table table:name="S">{rows}</table:table>')
    assert texts(book) == {"/S!AA1000000001": "One", "/S!AA1000000002": "One"}


def test_a_notebook_is_judged_whole_and_by_cell_and_so_is_what_it_printed():
    new = nbformat.v4
    outputs = [
        new.new_output("stream", name="stderr", text="Warning\n"),
        new.new_output("stream", name="stdout", text="\x1b[1mAn answer.\x1b[0m\n"),
        new.new_output("display_data", {"text/plain": "<Figure>", "image/png": "AAAA"}),
    ]
    book = libraries.notebook("One.\nTwo.", "", new.new_code_cell("ask()", outputs=outputs), new.new_code_cell("1 + 1"))
    expected = {"": "One.\nTwo.\n\nask()", "/cell-1": "One.\nTwo.", "/cell-3": "ask()", "/cell-3/output": "An answer."}
    as_colab_orders_it = json.dumps(dict(reversed(json.loads(book).items())))
    assert texts(book) == texts(as_colab_orders_it.encode("utf-16")) == expected
    assert "cut short" in texts(book[:-20])[""]


def test_records_are_not_taken_for_a_notebook():
    book = libraries.notebook("One.")
    assert kind_by_content(json.dumps({"metadata": {}, "text": book.decode()}).encode()) is None
    assert kind_of(book, ".jsonl") is None


def test_each_file_of_an_archive_is_read_or_refused_or_mentioned():
    files = {
        "ann/": "",
        "ann/essay.docx": ESSAY,
        "ann/~$essay.docx": "x",
        "ann/.git/config": "x",
        "__MACOSX/ann/essay.docx": "x",
        "ann/Thumbs.db": OLE,
        "ann/photo.png": PNG,
        "ann/figure.svg": "<svg><text>x</text></svg>",
        "ann/model": random.Random(0).randbytes(300).replace(b"\0", b""),
        "ben\\main.py": b"def f():\r\n    pass\r\n",
        "./ben/__init__.py": "",
        "../ben/notes.txt": "Café".encode("utf-16"),
        "ben/cut.docx": ESSAY[:-30],
        "ben/scan.pdf": pdf(PICTURE),
        "ben/more.rar": "Rar!",
        "cy.zip": zipped({"essay.png": ESSAY, "marks.csv": 'id;answer\n1;"One; two"'}),
    }
    found = parts(zipped(files))
    assert {part.place: part.text for part in found if not part.error} == {
        "/ann/essay.docx": "An essay.",
        "/ben/main.py": "def f():\n    pass",
        "/ben/notes.txt": "Café",
        "/cy.zip/essay.png": "An essay.",
        "/cy.zip/marks.csv/A1": "id",
        "/cy.zip/marks.csv/B1": "answer",
        "/cy.zip/marks.csv/B2": "One; two",
    }
    assert [part.place for part in found if part.error] == ["/ben/cut.docx", "/ben/scan.pdf", "/ben/more.rar"]
    (note,) = (part.note for part in found if part.note)
    assert note.endswith("(ann/photo.png, ann/figure.svg, ann/model, ben/__init__.py)")


def with_stored_name(stored, extra=b""):
    member = zipfile.ZipInfo("N" * len(stored))
    member.extra = extra
    return zipped({member: "One"}).replace(b"N" * len(stored), stored)


def unicode_path(stored, name):
    return struct.pack("<HHBI", 0x7075, 5 + len(name.encode()), 1, zlib.crc32(stored)) + name.encode()


@pytest.mark.parametrize(
    ("data", "charset", "name"),
    [
        (with_stored_name("Zoë.txt".encode("cp437")), None, "Zoë.txt"),
        (with_stored_name("Zoe\u0308.txt".encode()), None, "Zoë.txt"),
        (with_stored_name("Юля.txt".encode("cp866")), "cp866", "Юля.txt"),
        (with_stored_name("表.txt".encode("cp932")), "cp932", "表.txt"),
        (with_stored_name(b"???.txt", unicode_path(b"???.txt", "Юля.txt")), None, "Юля.txt"),
        (zipped({"a\n\x1b.txt": "One"}), None, "a\ufffd\ufffd.txt"),
        (zipped({"a" * 999: "One"}), None, f"{'a' * 70}…{'a' * 70}"),
    ],
    ids=range(7),
)
def test_a_name_is_read_as_its_sender_saw_it(data, charset, name):
    assert texts(data, charset) == {f"/{name}": "One"}


def test_files_with_one_name_get_different_ids():
    assert texts(zipped({"a": "One", "a#2": "Two", "./a": "Three"})) == {"/a": "One", "/a#2": "Two", "/a#3": "Three"}


def test_a_mails_attachments_are_read_at_any_depth():
    inner = with_attachments("Inner.", {"essay.docx": ESSAY})
    box = b"From a Mon Jun 1\n" + mail("Boxed.").as_bytes()
    message = with_attachments("Body.", {"Zoë's essay.docx": ESSAY, "cut.docx": ESSAY[:-30], "in.mbox": box})
    message.add_attachment(inner, filename="first.eml")
    message.add_attachment(inner, disposition="inline")
    message.add_attachment("Привет", charset="koi8-r")
    found = texts(message.as_bytes(policy=email.policy.SMTP))
    assert "cut short" in found.pop("/cut.docx")
    assert found == {
        "": "Body.\n\nInner.",
        "/Zoë's essay.docx": "An essay.",
        "/in.mbox:1": "Boxed.",
        "/first.eml": "Inner.",
        "/first.eml/essay.docx": "An essay.",
        "/essay.docx": "An essay.",
        "/attachment-6": "Привет",
    }


@pytest.mark.parametrize("name", ['"=?utf-8?B?Wm/Dqy5kb2N4?="', '"Zoë.docx"', '"C:\\\\Temp\\\\Zoë.docx"'])
def test_an_attachments_name_is_decoded_and_a_blank_body_is_no_error(name):
    data = with_attachments("", {"x": ESSAY}).as_bytes().replace(b'"x"', name.encode())
    assert texts(data) == {"/Zoë.docx": "An essay."}


def test_an_attached_mail_may_be_in_base64():
    data = with_attachments("", {"a.eml": mail("Inner.").as_bytes()}).as_bytes()
    assert texts(data.replace(b"application/octet-stream", b"message/rfc822")) == {"/a.eml": "Inner."}


def test_what_comes_with_an_ordinary_mail_is_no_error_and_gets_no_verdict():
    message = with_attachments("Body.", {"logo.png": PNG, "me.vcf": b"BEGIN:VCARD", "ATT1.htm": b"<html><br></html>"})
    message.add_attachment("BEGIN:VCALENDAR", "calendar")
    message.add_attachment(b"0\x82", "application", "pkcs7-signature", filename="smime.p7s")
    (body,) = parts(message.as_bytes())
    assert (body.text, body.note.endswith("(logo.png, me.vcf, attachment-4)")) == ("Body.", True)


def test_a_body_says_that_its_attachments_are_not_in_it():
    assert "without its attachments" in parts(with_attachments("Body.", {"a.docx": ESSAY}).as_bytes())[0].note


@pytest.mark.parametrize(
    ("inner", "limit"),
    [
        (docx(paragraph("One") + " " * 4000), {"max_unpacked_bytes": 12_000}),
        (pdf(PAGE, PAGE.replace("page", "leaf")), {"max_pages": 5}),
        (libraries.saved(libraries.deck(*[("Title", "Body", "")] * 2)), {"max_pages": 5}),
        (b"Text. " * 600, {"max_record_bytes": 10_000}),
    ],
    ids=["bytes", "pages", "slides", "text"],
)
def test_a_limit_holds_for_a_file_with_all_that_is_in_it(inner, limit):
    attached = with_attachments("", {"c": inner}).as_bytes()
    *read, refused = parts(zipped({"a": inner, "in.zip": zipped({"b": inner}), "m.eml": attached}), **limit)
    assert [part.error for part in read] == [None, None]
    assert (refused.place, f"{next(iter(limit))} = " in refused.error) == ("/m.eml/c", True)


def test_a_file_that_is_too_large_spoils_no_other_and_a_picture_is_not_unpacked():
    found = texts(zipped({"a.txt": "x" * 600_000, "b.png": PNG * 3000, "c.txt": "One"}))
    assert ("max_unpacked_bytes" in found.pop("/a.txt"), found) == (True, {"/c.txt": "One"})


def test_files_in_files_are_followed_only_so_far():
    data = b"One"
    for _ in range(DEEPEST):
        data = zipped({"a": data})
    assert texts(data) == {"/a" * DEEPEST: "One"}
    assert "files deep" in texts(zipped({"a": data}))["/a" * (DEEPEST + 1)]
