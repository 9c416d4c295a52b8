import csv
import gzip
import io
import json

import pytest

from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure, FieldNames
from tests.support.commands import sigstream
from tests.support.texts import DATA

ROWS = [
    {"id": "007", "text": ' Café, “crème”; 1|2\t"quoted"\nsecond line', "label": "watermarked"},
    {"id": "b", "text": "plain", "label": "natural"},
]
EXPECTED = [("007", ROWS[0]["text"], True), ("b", "plain", False)]
LINES = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS)


def table(separator, header=("id", "text", "label")):
    csv.writer(out := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(
        [header, *map(dict.values, ROWS)]
    )
    return out.getvalue()


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    records = read_records([folder / name], ReadOptions(**options), LimitSettings(), labelled=True)
    return [r.error if isinstance(r, Failure) else (r.id, r.document.text, r.watermarked) for r in records]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "gzip"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl", f"\n{LINES}\n\n"),
        ("a.txt", LINES.replace("\n", "\r\n")),
        ("a.json", json.dumps(ROWS, indent=2, ensure_ascii=False)),
        ("a.json", json.dumps(ROWS)),
        ("a.json", "".join(json.dumps(row, indent=1) for row in ROWS)),
        ("a.csv", table(",").replace("\n", "\r\n")),
        ("a.csv", "sep=;\nWeek 12;;\n;;\n" + table(";", (" ID", "Text ", "LABEL")) + ";;\n"),
        ("a.tsv", table("\t")),
        ("export", table("|")),
    ],
    ids=lambda value: repr(value[:9]),
)
def test_every_form_gives_the_same_records(tmp_path, name, content, encoding):
    data = gzip.compress(content.encode()) if encoding == "gzip" else content.encode(encoding)
    assert read(tmp_path, name, data) == EXPECTED


def test_fields_can_be_named(tmp_path):
    names = FieldNames(text="body", id="doc id", label="truth")
    assert read(tmp_path, "a.csv", table(",", ("Doc ID", "Body", "Truth")), names=names) == EXPECTED


def test_labels_in_their_usual_spellings(tmp_path):
    labels = [1, True, "TRUE", " Watermarked", 0, False, "Human", "0"]
    content = "".join(json.dumps({"text": "", "label": label}) + "\n" for label in labels)
    assert [(i, label) for i, _, label in read(tmp_path, "a.jsonl", content)] == [
        (f"a.jsonl:{n + 1}", n < 4) for n in range(8)
    ]


def test_a_folder_of_texts_takes_its_label_from_the_option(tmp_path):
    (tmp_path / "inner").mkdir()
    for name, content in (
        ("a.txt", b"the words, text, and so on\r\ntwo\r\n"),
        ("inner/b.md", b"three"),
        (".hidden", b"\0"),
    ):
        (tmp_path / name).write_bytes(content)
    records = read_records([tmp_path], ReadOptions(label="natural"), LimitSettings(), labelled=True)
    assert [(r.id, r.document.text, r.watermarked) for r in records] == [
        ("a.txt", "the words, text, and so on\ntwo", False),
        ("b.md", "three", False),
    ]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", "id,body\n1,x\n", "no `text` column"),
        ("a.csv", "text,Text\n1,x\n", "two `text` columns"),
        ("a.csv", "label,text\n1,one, two\n", "line 2: 3 cells under 2 columns"),
        ("a.csv", 'label,text\n1,"open\n', "line 2: broken quoting"),
        ("a.jsonl", '{"text": "", "label": "ai"}', "`label` is 'ai'"),
        ("a.json", json.dumps(ROWS, indent=1)[:-30], "not valid JSON"),
        ("a.jsonl.gz", gzip.compress(LINES.encode() * 99, mtime=0)[:-20], "cannot read a.jsonl.gz to its end"),
        ("a.xlsx", b"PK\x03\x04", "the file is damaged"),
        ("a.txt", "Привет, мир".encode("cp1251"), "--encoding"),
        ("a.txt", "café ".encode() + b"\xe9", "--encoding"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_what_cannot_be_read_is_named(tmp_path, name, content, cause):
    assert cause in read(tmp_path, name, content)[-1]


def test_another_encoding_can_be_named(tmp_path):
    assert read(tmp_path, "a.txt", "мир".encode("cp1251"), encoding="cp1251", label="natural") == [
        ("a.txt", "мир", False)
    ]


def test_awkward_files_as_other_programs_save_them(samples):
    def detect(name):
        return sigstream("detect", "-c", samples / "sigstream.toml", DATA / "inputs" / name)

    clean = detect("clean.jsonl")
    assert [verdict["id"] for verdict in clean.lines] == ["a1", "a2", "007"]
    for name in ("bom-crlf-blank-lines.jsonl", "powershell-utf16.jsonl", "array.json", "excel-semicolon-cp1252.csv"):
        assert detect(name)[:2] == (0, clean.out)
    assert [verdict["baseline"] for verdict in detect("notepad-a1.txt").lines] == [clean.lines[0]["baseline"]]

    edge = detect("edge-cases.jsonl")
    assert edge.status == 1
    causes = [
        *["insufficient_evidence"] * 3, *["not_detected"] * 6, "`text` is null", "'body'", "token id -100",
        "vocab_size = 49152", "profiles are: default", "line 15", "line 16", "not_detected",
    ]  # fmt: skip
    for result, cause in zip(edge.lines, causes, strict=True):
        assert cause in result.get("error", result.get("verdict"))


def test_a_named_prompt_column_keeps_its_white_space(tmp_path):
    (tmp_path / "a.csv").write_text('text,question\nyes,"Is it? "\n')
    (record,) = read_records([tmp_path / "a.csv"], ReadOptions(FieldNames(prompt="question")), LimitSettings())
    assert record.document.prompt == "Is it? "
