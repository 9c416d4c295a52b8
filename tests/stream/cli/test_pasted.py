"""Files in which a marked text stands among unmarked ones."""

import pytest

from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from tests.support.commands import sigstream, write_lines
from tests.support.texts import DATA, sample_texts

pytestmark = pytest.mark.slow

PASTED = DATA / "inputs" / "pasted"


@pytest.fixture(scope="module")
def detect(samples, tmp_path_factory):
    bag = tmp_path_factory.mktemp("pasted") / "bag"
    config = ["-c", samples / "sigstream.toml"]
    assert sigstream("learn", *config, "--out", bag, samples / "labelled.jsonl").status == 0
    return lambda file: sigstream("detect", *config, "--bag", bag, file).lines


@pytest.fixture(scope="module")
def verdict(detect):
    return lambda name: detect(PASTED / name)[0]


def test_a_faintly_marked_copy_is_flagged_as_it_is_alone(verdict):
    found = verdict("copy-not-flagged.txt")
    assert (found["watermarked"], found["source"]["id"]) == (True, "news-watermarked-147")


def test_a_source_ends_where_its_output_does(verdict):
    (record,) = read_records([PASTED / "edge-too-far.docx"], ReadOptions(), LimitSettings())
    source = verdict("edge-too-far.docx")["source"]
    assert source["id"] == "news-watermarked-127"
    assert record.document.text[: source["char_end"]].rstrip().endswith("take on this issue")


def test_a_flag_has_a_place_or_says_that_it_has_none(detect, verdict, tmp_path):
    """Of these texts every other one is marked, and none is logged."""
    marked, natural = sample_texts("news-watermarked")[1000:1160], sample_texts("news-natural")[400:560]
    pairs = list(map("\n\n".join, zip(marked, natural, strict=True)))
    documents = [{"text": "\n\n".join(pairs[start : start + 4])} for start in range(0, 160, 4)]
    verdicts = [verdict("no-span.txt"), *detect(write_lines(tmp_path / "thinly.jsonl", documents))]
    unplaced = [own for own in verdicts if own["watermarked"] and "span" not in own and "source" not in own]
    assert unplaced
    assert all("no passage stands out" in own["note"] for own in unplaced)
