import json
from types import SimpleNamespace

import pytest

from stream.backend.messages import read_message
from stream.cli.options import reading
from stream.config import load_config
from stream.records.files.reading import read_records
from stream.records.payloads import Payloads
from stream.records.reader import Reader
from stream.records.record import FieldNames, configured_names, encode_record, to_record
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml

FIELDS = {"text": "data.items[1].body", "id": "data.key", "label": "data.truth", "prompt": "data.items[0].body"}
NESTED = {"data": {"key": "k1", "truth": "human", "items": [{"body": "a long question"}, {"body": "an answer"}]}}


@pytest.fixture
def config(tmp_path):
    return load_config(write_toml(tmp_path / "c.toml", {"fields": FIELDS}))


@pytest.mark.parametrize(
    ("path", "given"),
    [
        ("a[-1][0]", {"a": [["wrong"], ["right"]]}),
        ("a.b", {"a.b": "right", "a": {"b": "wrong"}}),
        ("a.b", {"A": {"B": "right"}}),
        ('a["b.c"]', {"a": {"b.c": "right", "b": {"c": "wrong"}}}),
        ("meta.b.c", {"meta": {"b.c": "right"}}),
    ],
)
def test_a_path_leads_to_the_text(path, given):
    assert to_record(given, 0, False, FieldNames(path)).document.text == "right"


@pytest.mark.parametrize("column", ["user.text", "No.", "text...2", "Answer [raw]"])
def test_a_column_keeps_its_name_and_a_flag_overrides_the_table(config, tmp_path, column):
    (path := tmp_path / "d.csv").write_text(f"n,{column}\n1,right\n")
    (record,) = read_records([path], reading(config, None, None, text=column), config.limits)
    assert record.document.text == "right"


def from_kafka(value, config, labelled=False):
    reader = Reader(configured_names(config.fields), labelled=labelled)
    message = SimpleNamespace(topic="in", key=b"k", value=value, headers=())
    (record,) = read_message(message, reader, Payloads(config.limits))
    return record


def test_files_kafka_and_published_records_agree(config, tmp_path):
    path = write_lines(tmp_path / "d.jsonl", [NESTED])
    (record,) = read_records([path], reading(config, None, None), config.limits, labelled=True)
    assert (record.id, record.watermarked) == ("k1", False)
    assert (record.document.text, record.document.prompt) == ("an answer", "a long question")
    for value in (json.dumps(NESTED).encode(), encode_record(record)):
        assert from_kafka(value, config, labelled=True) == record


def test_a_foreign_record_is_not_judged_by_another_field(config):
    assert "`data.items[1].body` is missing" in from_kafka(b'{"text": "a title", "data": null}', config).error


@pytest.mark.parametrize("path", ["text", "data", "data.items[2].body", "data.key[0]"])
def test_the_error_suggests_a_path_and_does_not_quote_the_text(path):
    error = to_record(NESTED, 0, False, FieldNames(path, prompt=FIELDS["prompt"])).error
    assert "seems to be at 'data.items[1].body'" in error
    assert "answer" not in error


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"text": "a..b"}, "[fields]: text 'a..b' is not a path: a name is missing at character 3"),
        ({"id": "a[0]b"}, "expected . or [ at character 5"),
        ({"prompt": "a[1"}, "prompt 'a[1' is not a path: the [ at character 2"),
    ],
)
def test_a_malformed_path_stops_start_up(tmp_path, fields, cause):
    path = write_toml(tmp_path / "c.toml", {"fields": fields, "profiles.default": TOY_PROFILE})
    outcome = sigstream("detect", "-c", path, "-")
    assert (outcome.status, cause in outcome.err) == (2, True)


def test_a_flag_may_name_a_column_whose_title_is_no_path(config, tmp_path):
    file = write_lines(tmp_path / "d.jsonl", [{"text[raw]": "an answer"}])
    [record] = read_records([file], reading(config, None, None, text="text[raw]"), config.limits)
    assert record.document.text == "an answer"


def test_a_default_label_yields_to_one_that_is_nested(config, tmp_path):
    file = write_lines(tmp_path / "d.jsonl", [NESTED])
    [record] = read_records([file], reading(config, None, None, "watermarked"), config.limits, labelled=True)
    assert record.watermarked is False
