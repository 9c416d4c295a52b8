"""Documents as files of the command line, and the limits on their reading."""

import gzip
import mailbox

import psutil
import pytest

from stream.config.settings import LimitSettings
from stream.documents.sandbox import Job
from stream.records.files.documents import sandbox_within
from tests.support.commands import sigstream, write_toml
from tests.support.files import DOCUMENTS, docx, paragraph, texts_in
from tests.support.programs import mail
from tests.support.texts import KEY, sample_texts

ESSAYS = ("mail-base64.eml", "mail-qp.eml", "essay.docx", "essay.pdf")
BODY = (DOCUMENTS / "mail-body.txt").read_text().strip()


@pytest.fixture
def config(samples):
    return "-c", samples / "sigstream.toml"


def test_the_sample_documents_are_judged_like_their_text(config):
    text, *others = sigstream("detect", *config, *(DOCUMENTS / name for name in ("mail-body.txt", *ESSAYS))).lines
    assert text["watermarked"]
    assert [(line["id"], line["score"]) for line in others] == [(name, pytest.approx(text["score"])) for name in ESSAYS]


def test_texts_that_were_copied_out_of_documents_are_watermarked_under_exp(samples, tmp_path):
    profile = {"scheme": "exp", "toolkit": "markllm", "key": KEY, "context_width": 4, "vocab_size": 49152}
    config = write_toml(
        tmp_path / "c.toml", {"profiles.default": profile | {"tokenizer": str(samples / "tokenizer.json")}}
    )
    lines = sigstream("detect", "-c", config, *sorted(DOCUMENTS.glob("*.jsonl"))).lines
    assert [line["verdict"] for line in lines] == ["watermarked"] * 8


def test_a_document_is_recognised_under_any_name_and_compressed(tmp_path):
    for number, name in enumerate(ESSAYS):
        data = (DOCUMENTS / name).read_bytes()
        for file, content in ((f"{number}", data), (f"{number}.txt", data), (f"{number}.gz", gzip.compress(data))):
            (tmp_path / file).write_bytes(content)
    assert [text.split() for text in texts_in([tmp_path])] == [BODY.split()] * 12


def test_a_file_that_is_not_what_its_name_says_is_an_error_and_the_others_are_judged(config, tmp_path):
    for name in ("a.docx", "a.pdf", "a.rtf"):
        (tmp_path / name).write_text(BODY)
    outcome = sigstream("detect", *config, tmp_path, DOCUMENTS / "essay.pdf")
    assert ["damaged" in line.get("error", "") for line in outcome.lines] == [True, True, True, False]
    assert outcome.status == 1
    assert sigstream("detect", *config, "--format", "text", tmp_path / "a.pdf").lines[0]["watermarked"]


def test_each_message_of_a_mailbox_is_a_document(config, tmp_path):
    box = mailbox.mbox(tmp_path / "Inbox")
    attached = mail(BODY)
    attached.add_attachment(b"x", "image", "png")
    for message in (mail("One.\n\nFrom here on, two.", "7bit"), mail(""), attached):
        box.add(message)
    box.close()
    first, blank, _ = texts_in([tmp_path / "Inbox"])
    assert (first, "no text" in blank) == ("One.\n\nFrom here on, two.", True)
    lines = sigstream("detect", *config, "-", stdin=(tmp_path / "Inbox").read_bytes()).lines
    assert len({line["id"] for line in lines}) == 3
    assert (lines[2]["watermarked"], "1 attachment" in lines[2]["note"]) == (True, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_only_a_sender_before_headers_starts_a_message(tmp_path, encoding):
    body = "One.\n\nFrom Monday at 9:30 on:\nNote: two."
    message = f"From MAILER-DAEMON\nFrom: a@example.org\n\n{body}\n\n"
    (tmp_path / "box").write_text(2 * message, encoding)
    assert texts_in([tmp_path / "box"]) == [body, body]


def test_mails_that_cannot_be_told_from_what_surrounds_them_are_refused(tmp_path):
    (tmp_path / "a.mbox").write_bytes(2 * mail(BODY).as_bytes())
    (tmp_path / "b.txt").write_bytes(b"Original message\n" + mail(BODY).as_bytes())
    (tmp_path / "c.txt").write_bytes(b"Original message\n" + mail(BODY, "quoted-printable").as_bytes())
    assert [".eml" in error for error in texts_in([tmp_path])] == [True] * 3


def test_a_closed_sandbox_starts_no_process():
    sandbox = sandbox_within(LimitSettings())
    sandbox.close()
    with pytest.raises(ValueError, match="stopping"):
        sandbox.read(Job("html", b"<p>One"))


@pytest.mark.slow
def test_a_document_is_learned_named_and_explained(config, tmp_path):
    text = sample_texts("news-watermarked")[3].strip()
    (tmp_path / "a.docx").write_bytes(docx("".join(map(paragraph, text.split("\n")))))
    (tmp_path / "b.eml").write_bytes(mail(f"Look at this.\n\n{text}").as_bytes())
    bag = tmp_path / "bag"
    assert sigstream("learn", *config, "--label", "watermarked", tmp_path / "a.docx", "--out", bag).status == 0
    source = sigstream("detect", *config, "--bag", bag, tmp_path / "b.eml").lines[0]["source"]
    assert (source["id"], source["char_start"]) == ("a.docx", pytest.approx(len("Look at this.\n\n"), abs=10))
    assert "Text from logged outputs covers 9" in sigstream("explain", *config, "--bag", bag, tmp_path / "b.eml").out


@pytest.mark.parametrize(
    "limit",
    [{"max_read_seconds": 0.5, "max_read_mib": 4096}, {"max_read_mib": 64}, {"max_file_bytes": 40_000}],
    ids=str,
)
def test_a_file_over_a_limit_is_refused_and_the_next_is_read(tmp_path, limit):
    (tmp_path / "large.docx").write_bytes(docx("<w:p/>" * 8_000_000))
    refused, read = texts_in([tmp_path / "large.docx", DOCUMENTS / "mail-qp.eml"], **limit)
    name, value = next(iter(limit.items()))
    assert f"more than {name} = {value}" in refused
    assert read == BODY


def test_the_parsers_do_not_get_the_key_and_start_again_if_they_are_killed(monkeypatch):
    monkeypatch.setenv("WATERMARK_KEY", "12345")
    others = set(psutil.Process().children())
    sandbox = sandbox_within(LimitSettings())
    for _ in range(2):
        assert sandbox.read(Job("html", b"<p>One"))[0].text == "One"
        (process,) = set(psutil.Process().children()) - others
        assert "WATERMARK_KEY" not in process.environ()
        process.kill()
        process.wait()
    sandbox.close()
