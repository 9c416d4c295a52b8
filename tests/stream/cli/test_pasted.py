"""Files in which a marked text stands among unmarked ones."""

import pytest

from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from tests.support.commands import sigstream
from tests.support.texts import DATA

pytestmark = pytest.mark.slow

PASTED = DATA / "inputs" / "pasted"


@pytest.fixture(scope="module")
def verdict(samples, tmp_path_factory):
    bag = tmp_path_factory.mktemp("pasted") / "bag"
    config = ["-c", samples / "sigstream.toml"]
    assert sigstream("learn", *config, "--out", bag, samples / "labelled.jsonl").status == 0
    return lambda name: sigstream("detect", *config, "--bag", bag, PASTED / name).lines[0]


def test_a_faintly_marked_copy_is_flagged_as_it_is_alone(verdict):
    found = verdict("copy-not-flagged.txt")
    assert (found["watermarked"], found["source"]["id"]) == (True, "news-watermarked-147")


def test_a_source_ends_where_its_output_does(verdict):
    (record,) = read_records([PASTED / "edge-too-far.docx"], ReadOptions(), LimitSettings())
    source = verdict("edge-too-far.docx")["source"]
    assert source["id"] == "news-watermarked-127"
    assert record.document.text[: source["char_end"]].rstrip().endswith("take on this issue")


def test_a_flag_without_a_place_says_so(verdict):
    found = verdict("no-span.txt")
    assert (found["watermarked"], "span" in found) == (True, False)
    assert "no passage stands out" in found["note"]
