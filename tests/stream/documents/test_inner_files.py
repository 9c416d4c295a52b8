"""What lies in an archive, a mail or a notebook is neither lost nor misread for its label, its name or its form."""

import nbformat
import pytest

from stream.documents.content import Limits
from stream.documents.kinds import kind_by_content
from stream.documents.unpacking import parts_of
from tests.support.files import zipped
from tests.support.programs import mail

LIMITS = Limits(max_unpacked_bytes=500_000, max_pages=5, max_read_seconds=1, max_read_mib=1, max_record_bytes=10_000)


def texts(data):
    return {part.place: part.text or part.error for part in parts_of(kind_by_content(data), data, None, LIMITS)}


@pytest.mark.parametrize("label", ["binary", "unknown-8bit", "us-ascii", "zlib"])
def test_a_label_that_tells_nothing_leaves_names_and_pages_their_own_character_set(label):
    page = "<meta charset=iso-8859-2>čaj".encode("iso-8859-2")
    archive = zipped({"ZoN.html": page}).replace(b"ZoN", "Zoë".encode("cp437"))
    message = mail("Body.")
    message.add_attachment(archive, "application", "zip", filename="a.zip", params={"charset": label})
    message.add_attachment(page, "text", "html", filename="b.html", params={"charset": label})
    assert texts(message.as_bytes()) == {"": "Body.", "/a.zip/Zoë.html": "čaj", "/b.html": "čaj"}


def test_a_text_that_names_no_character_set_is_not_said_to():
    (error,) = texts(zipped({"a.txt": "Привет, мир".encode("cp1251")})).values()
    assert "neither in Windows-1252, nor in UTF-8" in error


def test_a_documents_name_may_start_with_a_dot():
    read = (".NET course/a.txt", ".NET.md", ".answer.txt")
    hidden = ("._a b.txt", ".~lock.a b.odt#", "~$a.docx", ".gitignore", ".ipynb_checkpoints/a.ipynb", ".env.local")
    assert texts(zipped(dict.fromkeys((*read, *hidden), "One"))) == {f"/{name}": "One" for name in read}


def test_a_notebook_shows_html_and_gives_each_result_its_own_lines():
    new = nbformat.v4
    shown = [
        {"text/plain": "<IPython.core.display.HTML object>", "text/html": "<p>An <b>answer</b>.</p>"},
        {"text/plain": "<Figure>", "text/html": "<script>draw()</script>"},
        {"text/plain": "\x1b[1mFirst\x1b[0m", "text/html": "<pre>First</pre>"},
        {"text/plain": "Second"},
    ]
    outputs = [new.new_output("display_data", data) for data in shown]
    outputs += [new.new_output("stream", text=piece) for piece in ("Pri", "nted\n")]
    cut = new.new_output("display_data", {"text/html": "One<a href="})
    cells = [new.new_code_cell("", outputs=outputs), new.new_code_cell("", outputs=[cut])]
    assert texts(nbformat.writes(new.new_notebook(cells=cells)).encode()) == {
        "/cell-1/output": "An answer.\nFirst\nSecond\nPrinted",
        "/cell-2/output": "the web page is damaged: it is cut short",
    }
