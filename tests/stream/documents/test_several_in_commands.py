"""Subtitles and files of several documents, through the commands."""

import json

import pytest

from sigcore import save_bags
from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from tests.support import libraries
from tests.support.commands import sigstream, write_toml
from tests.support.files import DOCUMENTS, docx, zipped
from tests.support.signing import signing_table
from tests.support.texts import KEY, sample_texts

ESSAY = (DOCUMENTS / "essay.docx").read_bytes()
LOGGED = sample_texts("news-watermarked")
CLASS = zipped({"ann/note.txt": "See you.", "ben/cut.docx": ESSAY[:-30], "cy/essay.docx": ESSAY})


@pytest.fixture(scope="module")
def folder(samples, news_bag, tmp_path_factory):
    folder = tmp_path_factory.mktemp("several")
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    write_toml(folder / "c.toml", {"profiles.default": profile, "signing": signing_table(folder)})
    save_bags(folder / "bag", {"default": news_bag})
    (folder / "class.zip").write_bytes(CLASS)
    return folder


@pytest.fixture
def config(folder):
    return "-c", folder / "c.toml"


@pytest.mark.parametrize("form", [libraries.subrip, libraries.web_captions, libraries.rolling_captions])
def test_a_logged_answer_that_was_cut_into_cues_gets_its_source(config, folder, tmp_path, form):
    for number, text in enumerate(LOGGED[:10]):
        (tmp_path / str(number)).write_bytes(form(text))
    lines = sigstream("detect", *config, "--bag", folder / "bag", tmp_path).lines
    assert [line["source"]["id"] for line in lines] == list(range(10))


def test_each_document_has_its_verdict_under_a_name_that_says_where_it_is(config, folder, tmp_path):
    message = libraries.with_attachments("Hello.", {"essay.docx": ESSAY}).as_bytes()
    files = {
        "box": b"From a Mon Jun 1\n" + message,
        "log.zip": zipped({"a.jsonl": f"\n{json.dumps({'text': 'Hello.'})}\n"}),
        "mail.eml": message,
        "marks.xlsx": libraries.workbook(Sheet1=[[7, (DOCUMENTS / "mail-body.txt").read_text()]]),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    outcome = sigstream("detect", *config, folder / "class.zip", tmp_path)
    assert [(line["id"], line.get("watermarked")) for line in outcome.lines] == [
        ("class.zip/ann/note.txt", False),
        ("class.zip/ben/cut.docx", None),
        ("class.zip/cy/essay.docx", True),
        ("box:1", False),
        ("box:1/essay.docx", True),
        ("log.zip/a.jsonl:2", False),
        ("mail.eml", False),
        ("mail.eml/essay.docx", True),
        ("marks.xlsx/Sheet1!B1", True),
    ]
    assert outcome.status == 1


def test_explain_takes_the_document_with_the_most_evidence_or_the_one_that_is_named(config, folder):
    outcome = sigstream("explain", *config, folder / "class.zip")
    assert outcome.out.startswith("class.zip/cy/essay.docx: watermarked")
    assert "1 of 3 documents are flagged" in outcome.err
    for name in ("ann/note.txt", "class.zip/ann/note.txt"):
        assert sigstream("explain", *config, folder / "class.zip", "--id", name).out.startswith("class.zip/ann/note")


def test_a_receipt_is_true_for_its_own_document_and_not_for_the_whole_file(config, folder, tmp_path):
    def verified(receipt, file):
        return sigstream("verify", receipt, file, "--public-key", folder / "public.pem")

    note, _, essay = sigstream("detect", *config, "--sign", folder / "class.zip").lines
    for line in (note, essay):
        outcome = verified(line["receipt"], folder / "class.zip")
        assert (outcome.status, f"“{line['id']}”" in outcome.out.splitlines()[0]) == (0, True)
    (tmp_path / "class.zip").write_bytes(zipped({"ann/note.txt": "See me.", "cy/essay.docx": ESSAY}))
    assert verified(note["receipt"], tmp_path / "class.zip").status == 1


@pytest.mark.slow
def test_what_is_learned_from_a_file_is_named_by_its_place(config, tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped({"talk.srt": libraries.subrip(LOGGED[3]), "b.txt": LOGGED[4]}))
    (tmp_path / "copy.txt").write_text(LOGGED[3])
    bag = tmp_path / "bag"
    assert sigstream("learn", *config, "--label", "watermarked", tmp_path / "a.zip", "--out", bag).status == 0
    assert (
        sigstream("detect", *config, "--bag", bag, tmp_path / "copy.txt").lines[0]["source"]["id"] == "a.zip/talk.srt"
    )


@pytest.mark.parametrize("limit", [{"max_read_seconds": 0.5, "max_read_mib": 4096}, {"max_read_mib": 96}], ids=str)
def test_what_was_read_before_time_or_memory_ran_out_is_kept(tmp_path, limit):
    (tmp_path / "a.zip").write_bytes(zipped({"a.txt": "One", "large.docx": docx("<w:p/>" * 8_000_000)}))
    read, refused = read_records([tmp_path / "a.zip"], ReadOptions(), LimitSettings(**limit))
    assert read.document.text == "One"
    assert f"more than {next(iter(limit))}" in refused.error
