"""Format 3 stored the small signatures of a slow stream together, in bundles."""

import pytest

from sigcore import Detector, Profile, load_bags, save_bags
from sigcore.bags.older import manifests
from sigcore.recognition.segment import Segment
from tests.support.commands import TOY_PROFILE, sigstream
from tests.support.texts import DATA, json_lines

SAMPLE = DATA / "bundle-3"
CASES = json_lines((SAMPLE / "verdicts.jsonl").read_text())


def assert_stored_verdicts(bag, but=()):
    detector = Detector(Profile(**TOY_PROFILE), bag)
    for case in CASES:
        verdict = detector.detect(case["token_ids"])
        assert (verdict.stage, verdict.watermarked) == (case["stage"], case["watermarked"])
        assert verdict.score == pytest.approx(case["score"])
        source = {name: value for name, value in case["source"].items() if name not in but}
        assert {name: getattr(verdict.source, name) for name in source} == source


def test_it_gives_the_stored_verdicts_and_does_so_when_it_is_saved_again(tmp_path):
    bags = load_bags(SAMPLE / "toy.bag")
    assert_stored_verdicts(bags["default"])
    save_bags(tmp_path / "bag", bags)
    assert_stored_verdicts(load_bags(tmp_path / "bag")["default"])


def test_its_signatures_keep_their_states_and_times():
    listed = sigstream("bag", "list", "--json", "--bag", SAMPLE / "toy.bag").lines
    assert [line["state"] for line in listed] == ["active"] * 34 + ["retired"] + ["active"] * 31
    assert {(line["outputs_named"], line["bundle"]) for line in listed} == {(1, None)}
    assert [line["created"] for line in listed[:2]] == ["2023-11-14T22:13:20+00:00", "2023-11-14T22:13:50+00:00"]


def test_among_very_many_an_old_bundle_is_one_group_that_the_stored_index_serves(monkeypatch):
    monkeypatch.setattr(manifests, "_MOST_MEMBERS_SPLIT", 33)
    monkeypatch.delattr(Segment, "of")
    bag = load_bags(SAMPLE / "toy.bag")["default"]
    assert [group.output_count for group in bag.groups] == [34] + [1] * 32
    assert_stored_verdicts(bag, but=["signature"])
    assert [output.logged_at for output in bag.groups[0].outputs()][:2] == [1.7e9, 1.7e9 + 30]
