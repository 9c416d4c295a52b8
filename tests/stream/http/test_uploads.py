"""Files and plain text over HTTP."""

import base64
import gzip
import http.client
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from stream import Client
from stream.documents.sandbox import Sandbox
from tests.support import libraries
from tests.support.files import DOCUMENTS, PICTURE, form, pdf, zipped
from tests.support.http import ask, serving
from tests.support.texts import KEY

BODY = (DOCUMENTS / "mail-body.txt").read_text().strip()
ESSAY = (DOCUMENTS / "essay.pdf").read_bytes()
MAIL = (DOCUMENTS / "mail-base64.eml").read_bytes()
MAILBOX = 2 * (b"From a@example.org Mon Jun  1 10:00:00 2026\n" + MAIL + b"\n")


@pytest.fixture(scope="module")
def address(samples, tmp_path_factory):
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    tables = {"profiles.default": profile, "limits": {"max_unpacked_bytes": 1_000_000}}
    with serving(tmp_path_factory.mktemp("http"), tables, max_body_bytes=100_000, max_documents=50) as at:
        yield at


def sent(address, body, media_type=None, path="/detect"):
    return ask(address, body, path=path, headers={"Content-Type": media_type} if media_type else {})


def uploaded(address, path="/detect", **fields):
    body, headers = form(**fields)
    return ask(address, body, path=path, headers=headers)


@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (ESSAY, "application/pdf; charset=binary"),
        (ESSAY, "application/x-www-form-urlencoded"),
        ((DOCUMENTS / "essay.docx").read_bytes(), None),
        (MAIL, "message/rfc822"),
        (MAIL, "text/plain"),
        (f"<p>{BODY}".encode(), "text/html"),
        (BODY.encode(), "text/plain"),
        (BODY.encode("utf-16-be"), "text/plain; charset=UTF-16BE"),
        (json.dumps({"text": BODY}).encode(), "text/plain"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_body_is_judged_like_its_text(address, body, media_type):
    assert sent(address, body, media_type).json["score"] == pytest.approx(ask(address, {"text": BODY}).json["score"])


@pytest.mark.parametrize(
    ("label", "ending", "text"), [("windows-874", b"\xa1\xd2", "กา"), ("ISO-2022-JP", b"\x1b$B-!F|\x1b(B", "①日")]
)
def test_a_charset_is_read_as_browsers_read_it(address, label, ending, text):
    start = BODY.encode("ascii", "ignore")
    verdict = sent(address, start + ending, f"text/plain; charset={label}").json
    assert verdict["baseline"] == ask(address, {"text": start.decode() + text}).json["baseline"]


def test_an_upload_takes_its_id_and_profile_from_the_query_or_the_form(address):
    assert sent(address, ESSAY, path="/detect?id=case-1").json["id"] == "case-1"
    assert "unknown profile" in sent(address, b"Hello", "text/plain", "/detect?profile=x").json["error"]
    verdict = uploaded(address, file=("résumé.pdf", ESSAY), profile="*").json
    assert (verdict["id"], verdict["watermarked"], verdict["profiles_tested"]) == ("résumé.pdf", True, 1)


def test_several_documents_give_an_array(address):
    first, scan, *letters = uploaded(address, a=("a.txt", BODY.encode()), b=("b", pdf(PICTURE)), c=("c", MAILBOX)).json
    assert [line["watermarked"] for line in (first, *letters)] == [True] * 3
    assert (scan["id"], "scanned" in scan["error"]) == ("b", True)


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ({"file": ("a.pdf", pdf(PICTURE))}, 422, "scanned"),
        ({"file": ("a.docx", b"")}, 422, "empty"),
        ({"file": ("a.png", b"\x89PNG")}, 422, "a picture"),
        ({"profile": "x"}, 400, "no file"),
        ({"file": ("a.txt", b"x" * 200_000)}, 413, "max_body_bytes"),
        ({"file": ("a.jsonl", b'{"text": "x"}\n' * 51)}, 413, "max_documents"),
        ({"file": ("a.gz", gzip.compress(b"x " * 600_000))}, 413, "max_unpacked_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_upload_is_refused_with_its_cause(address, fields, status, cause):
    reply = uploaded(address, **fields)
    assert (reply.status, cause in reply.json["error"]) == (status, True)


def test_a_form_that_is_cut_off_or_sent_in_chunks_is_held_to_the_same_rules(address):
    body, headers = form(file=("a.txt", BODY.encode()))
    assert ask(address, body[:-200], headers=headers).status == 400
    body, headers = form(file=("a.txt", b"x" * 200_000))
    chunked = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
    assert ask(address, chunked, headers=headers | {"Transfer-Encoding": "chunked"}).status == 413


def test_a_part_in_base64_is_decoded(address):
    body, headers = form(file=("a.txt", base64.encodebytes(BODY.encode())))
    encoded = body.replace(b"\r\n\r\n", b"\r\nContent-Transfer-Encoding: base64\r\n\r\n", 1)
    assert ask(address, encoded, headers=headers).json["watermarked"]


def test_a_review_shows_the_extracted_text_of_one_document(address):
    assert uploaded(address, "/review", file=("a.eml", MAIL)).json["pieces"] == [{"text": BODY, "marks": []}]
    assert "holds 2 documents" in uploaded(address, "/review", file=("box", MAILBOX)).json["error"]


def test_slow_files_do_not_hold_up_other_requests_and_abandoned_ones_are_not_read(address, monkeypatch):
    read, reading, may_go_on = Sandbox.read, threading.Semaphore(0), threading.Event()

    def slowly(sandbox, job):
        reading.release()
        may_go_on.wait()
        return read(sandbox, job)

    monkeypatch.setattr(Sandbox, "read", slowly)
    with ThreadPoolExecutor() as clients:
        slow = [clients.submit(sent, address, ESSAY) for _ in range(3)]
        try:
            assert all(reading.acquire(timeout=60) for _ in range(2))
            assert ask(address, {"text": BODY}).status == sent(address, BODY.encode(), "text/plain").status == 200
            impatient = http.client.HTTPConnection(address)
            impatient.request("POST", "/detect", ESSAY)
            ask(address, {"text": BODY})
            impatient.close()
            ask(address, {"text": BODY})
        finally:
            may_go_on.set()
        assert all(reply.result().json["watermarked"] for reply in slow)
    sent(address, ESSAY)
    assert sum(reading.acquire(blocking=False) for _ in range(9)) == 2  # the third slow one and this last


@pytest.mark.parametrize(
    ("body", "media_type", "flagged"),
    [
        (zipped({"a.txt": "Hello.", "b/essay.pdf": ESSAY}), "application/zip", "case/b/essay.pdf"),
        (libraries.in_a_cell(BODY), "application/octet-stream", "case/Sheet1!D2"),
        (libraries.notebook(BODY), "application/x-ipynb+json", "case/cell-1"),
        (libraries.notebook(BODY), "application/json", "case/cell-1"),
        (libraries.on_slides(BODY), None, "case"),
        (libraries.subrip(BODY), "text/plain", "case"),
        (libraries.web_captions(BODY), "text/vtt", "case"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_documents_of_a_file_are_named_after_its_id_or_its_name(address, body, media_type, flagged):
    for reply in (sent(address, body, media_type, "/detect?id=case"), uploaded(address, file=("case", body))):
        verdicts = reply.json if isinstance(reply.json, list) else [reply.json]
        assert [verdict["id"] for verdict in verdicts if verdict["watermarked"]] == [flagged]


def test_a_tables_column_of_text_can_be_named(address, tmp_path):
    quoted = BODY.replace('"', '""')
    table = f'id,Your answer\nann,"{quoted}"\n'.encode()
    (tmp_path / "a.csv").write_bytes(table)
    named = "/detect?text_field=Your+answer"
    replies = [
        uploaded(address, file=("a.csv", table), text_field="Your answer"),
        uploaded(address, named, file=("a.csv", table)),
        sent(address, table, "text/csv", named),
        sent(address, table, "text/plain", named),
        sent(address, json.dumps({"id": "ann", "a": {"b": BODY}}).encode(), None, "/detect?text_field=a.b"),
    ]
    assert [(reply.json["id"], reply.json["watermarked"]) for reply in replies] == [("ann", True)] * 5
    with Client(f"http://{address}") as client:
        assert client.detect_file(tmp_path / "a.csv", text_field="Your answer")[0].watermarked
    for reply in (uploaded(address, file=("a.csv", table)), sent(address, table, "text/csv")):
        assert (reply.status, "name it with `text_field` in the query" in reply.json["error"]) == (422, True)


def test_a_mail_keeps_its_one_place_in_a_reply_and_has_its_attachments_inside(address, tmp_path):
    message = libraries.with_attachments("See the essay.", {"essay.pdf": ESSAY, "cut.pdf": ESSAY[:200]})
    (path := tmp_path / "a.eml").write_bytes(message.as_bytes())
    file = (path.name, path.read_bytes())

    body = uploaded(address, file=file).json
    essay, cut = body["attachments"]
    assert (body["id"], body["watermarked"], "without its attachments" in body["note"]) == ("a.eml", False, True)
    assert (essay["id"], essay["watermarked"], "damaged" in cut["error"]) == ("a.eml/essay.pdf", True, True)
    assert sent(address, file[1], "message/rfc822", "/detect?id=case").json["attachments"][0]["id"] == "case/essay.pdf"
    assert [own["id"] for own in uploaded(address, a=file, b=("b.pdf", ESSAY)).json] == ["a.eml", "b.pdf"]
    assert uploaded(address, "/review", file=file).json["pieces"][0]["text"] == "See the essay."
    results = Client(f"http://{address}").detect_file(path)
    assert [result.id for result in results] == ["a.eml", "a.eml/essay.pdf", "a.eml/cut.pdf"]
