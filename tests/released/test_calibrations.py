"""A calibration keeps the first test that it was measured with. These samples have a wide context."""

import pytest

from sigcore import Detector, Profile, learn, load_bags, save_bags
from sigcore.calibration.calibration import Calibration
from sigcore.errors import BagError
from tests.support.commands import TOY_PROFILE
from tests.support.texts import DATA, json_lines, random_texts

PROFILE = Profile(**TOY_PROFILE, context_width=4)


def scores_and_stored_ones(bag, sample):
    cases = json_lines((sample / "verdicts.jsonl").read_text())
    verdicts = Detector(PROFILE, bag).detect_many([case["token_ids"] for case in cases])
    return [verdict.score for verdict in verdicts], pytest.approx([case["score"] for case in cases])


@pytest.mark.parametrize("sample", sorted(DATA.glob("calibration-*")), ids=lambda folder: folder.name)
def test_it_gives_the_stored_scores_and_does_so_when_it_is_saved_again(sample, tmp_path):
    save_bags(tmp_path / "again.bag", load_bags(sample / "toy.bag"))
    for path in (sample / "toy.bag", tmp_path / "again.bag"):
        scores, stored = scores_and_stored_ones(load_bags(path)["default"], sample)
        assert scores == stored


def test_the_present_version_has_a_sample():
    assert (DATA / f"calibration-{Calibration.FORMAT}").is_dir()


def test_new_natural_texts_bring_the_present_test():
    older = load_bags(DATA / "calibration-3" / "toy.bag")["default"]
    bag = learn(Detector(PROFILE, older), [], random_texts(260, 60, 1000))
    assert older.calibration.FORMAT < bag.calibration.FORMAT == Calibration.FORMAT


def test_that_of_a_later_release_is_refused(monkeypatch):
    monkeypatch.setattr(Calibration, "FORMAT", 4)
    with pytest.raises(BagError, match="the calibration has format 5, newer than this release reads"):
        load_bags(DATA / "calibration-5" / "toy.bag")
