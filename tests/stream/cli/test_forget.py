import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from sigcore import BagError, Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.bags.bag import FprCorrection
from stream.cli.bag_stores import held_for_change
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.loads import labelled, logged_twice, toy_documents, toy_lesson, weak_documents
from tests.support.texts import DATA, ROOT, random_texts


def learned(folder, mode):
    tables = {"profiles.default": TOY_PROFILE, "profiles.default.bag": {"group_size": 10, "time_limit": 1}}
    config = write_toml(folder / "c.toml", tables | {"profiles.default.decision": {"mode": mode}})
    assert (
        sigstream(
            "learn", "-c", config, "--out", folder / "bag", write_lines(folder / "l.jsonl", toy_lesson(20))
        ).status
        == 0
    )
    return config, folder / "bag"


def test_forget_on_a_file(tmp_path):
    config, bag = learned(tmp_path, "calibrated")
    before = bag.read_bytes()
    unknown = sigstream("bag", "forget", "absent", "--bag", bag)
    assert (unknown.status, "unknown id 'absent'" in unknown.err, bag.read_bytes()) == (1, True, before)

    assert sigstream("bag", "forget", "w0-11", "w0-12", "--bag", bag).status == 0
    blobs = bag.read_bytes()
    assert (b"w0-10" in blobs, b"w0-11" in blobs) == (True, False)
    verdicts = sigstream(
        "detect", "-c", config, "--bag", bag, write_lines(tmp_path / "d.jsonl", weak_documents(20))
    ).lines
    assert [verdict["id"] for verdict in verdicts if "source" not in verdict] == ["w0-11", "w0-12"]
    assert all(verdict["watermarked"] for verdict in verdicts if "source" in verdict)


def test_in_paper_mode_the_whole_signature_goes(tmp_path):
    _, bag = learned(tmp_path, "paper")
    first, _ = sigstream("bag", "list", "--bag", bag, "--json").lines
    assert sigstream("bag", "forget", "w0-11", "--bag", bag).status == 0
    assert sigstream("bag", "list", "--bag", bag, "--json").lines == [first]


class Folder:
    """A configuration and a bag that was learned from some records."""

    def __init__(self, path, records, profiles=("default",), group_size=10):
        tables = {}
        for name in profiles:
            tables |= {f"profiles.{name}": TOY_PROFILE, f"profiles.{name}.bag": {"group_size": group_size}}
        self.path = path
        self.config = write_toml(path / "c.toml", tables)
        self.bag = self.learn("bag", records)

    def learn(self, name, records):
        lesson = write_lines(self.path / "lesson.jsonl", records)
        assert sigstream("learn", "-c", self.config, "--out", self.path / name, lesson).status == 0
        return self.path / name

    def run(self, *arguments):
        return sigstream("bag", *arguments, "--bag", self.bag, "-c", self.config)

    def sources(self, documents):
        file = write_lines(self.path / "documents.jsonl", documents)
        outcome = sigstream("detect", "-c", self.config, "--bag", self.bag, file)
        assert outcome.status == 0, outcome.err
        return [verdict.get("source", {}).get("id") for verdict in outcome.lines]


@pytest.mark.parametrize("size", [2, 3, 5, 10])
def test_forgetting_the_one_record_in_which_two_groups_differ(tmp_path, size):
    records = logged_twice(size)
    folder = Folder(tmp_path, toy_lesson(0) + records, group_size=size)
    assert folder.run("forget", "w0-0").status == 0
    assert folder.sources(records) == [None if record["id"] == "w0-0" else record["id"] for record in records]
    assert all(line["calibrated"] for line in folder.run("list", "--json").lines)


def test_a_file_that_an_earlier_release_damaged_opens_and_can_be_changed(tmp_path):
    folder = Folder(tmp_path, toy_lesson(0))
    shutil.copy(DATA / "twins" / "toy.bag", folder.bag)
    assert folder.sources(logged_twice(3)) == [None, "w0-1", "w0-2"] * 2
    assert folder.run("forget", "w0-1").status == 0
    assert folder.sources(logged_twice(3)) == [None, None, "w0-2"] * 2


def test_every_profile_is_covered_unless_one_is_named(tmp_path):
    outputs = labelled(weak_documents(3), "watermarked")
    records = [output | {"profile": name} for name in ("default", "other") for output in outputs]
    folder = Folder(tmp_path, records[1:], profiles=("default", "other"))
    assert folder.run("forget", "w0-0", "w0-1").status == 0
    assert folder.sources(records) == [None, None, "w0-2"] * 2
    assert load_bags(folder.bag)["default"].erasures.among(["w0-0"])  # which only the other profile held
    assert folder.run("forget", "w0-2", "--profile", "other").status == 0
    assert folder.sources(records) == [None, None, "w0-2", None, None, None]


@pytest.mark.parametrize("erased", [["w0-0"], ["w0-0", "w0-1", "w0-2"]], ids=["one record", "the whole signature"])
def test_no_import_brings_an_erased_record_back(tmp_path, erased):
    records = labelled(weak_documents(4), "watermarked")
    folder = Folder(tmp_path, records[:3])
    export = shutil.copy(folder.bag, tmp_path / "export")
    assert folder.run("forget", *erased).status == 0
    for source in (export, folder.learn("learned-again", records)):
        outcome = folder.run("import", source)
        assert (outcome.status, f"{len(erased)} records of {source} were left out" in outcome.err) == (0, True)
    assert folder.sources(records) == [None if record["id"] in erased else record["id"] for record in records]


def test_an_import_keeps_the_erasures_of_both_bags(tmp_path):
    records = labelled(weak_documents(4), "watermarked")
    folder = Folder(tmp_path, records)
    export = shutil.copy(folder.bag, tmp_path / "export")
    assert sigstream("bag", "forget", "w0-1", "w0-2", "--bag", export).status == 0
    assert folder.run("forget", "w0-0").status == 0
    assert "2 records were erased from this bag" in folder.run("import", export).err
    assert folder.sources(records) == [None, None, None, "w0-3"]


def test_a_bag_that_was_learned_apart_erases_nothing_but_tells_of_its_erased_ids(tmp_path):
    records = labelled(weak_documents(2), "watermarked")
    folder = Folder(tmp_path, records)
    unrelated = [other | {"id": own["id"]} for own, other in zip(records, toy_documents(2), strict=True)]
    apart = folder.learn("apart", labelled(unrelated, "watermarked"))
    assert sigstream("bag", "forget", "w0-0", "--bag", apart).status == 0
    assert "run `sigstream bag forget` on them: 'w0-0'" in folder.run("import", apart).err
    assert folder.sources(records) == ["w0-0", "w0-1"]


def test_what_an_earlier_release_erased_does_not_come_back_with_its_group():
    detector = Detector(Profile(**TOY_PROFILE))
    bag = learn(detector, [document["token_ids"] for document in weak_documents(3)], [])
    (whole,) = bag.groups
    without_a_note = replace(bag, groups=(whole.without([1]),))
    assert without_a_note.importing(bag).held_among(["0", "1", "2"]) == {"0", "2"}


def test_an_unknown_id_is_barred_on_request(tmp_path):
    records = labelled(weak_documents(3), "watermarked")
    folder = Folder(tmp_path, records[:1])
    assert folder.run("forget", "w0-1", "--bar-unknown").status == 0
    assert folder.run("forget", "w0-2").status == 1
    assert folder.run("import", folder.learn("later", records[1:])).status == 0
    assert folder.sources(records) == ["w0-0", None, "w0-2"]


def test_forgetting_again_succeeds_and_can_allow_the_id_again(tmp_path):
    records = logged_twice(3)
    folder = Folder(tmp_path, records[:3])
    before = shutil.copy(folder.bag, tmp_path / "before")
    assert [folder.run("forget", "w0-0").status for _ in range(2)] == [0, 0]
    between = shutil.copy(folder.bag, tmp_path / "between")
    assert folder.run("forget", "w0-0", "--allow-again").status == 0
    for source in (folder.learn("corrected", records[3:4]), before, between):
        assert folder.run("import", source).status == 0
    assert folder.sources([records[0], records[3]]) == [None, "w0-0"]


def test_stored_erasures_still_hold(tmp_path):
    records = logged_twice(3)
    folder = Folder(tmp_path, records)
    learned_again = folder.bag
    folder.bag = shutil.copy(DATA / "erasures-1" / "toy.bag", tmp_path / "stored")
    assert folder.run("import", learned_again).status == 0
    assert folder.sources(records) == [None, "w0-1", "w0-2"] * 2


def test_the_file_behind_a_link_is_erased(tmp_path):
    folder = Folder(tmp_path, labelled(weak_documents(2), "watermarked"))
    (tmp_path / "link").symlink_to(folder.bag)
    assert sigstream("bag", "forget", "w0-0", "--bag", tmp_path / "link").status == 0
    assert folder.sources(weak_documents(2)) == [None, "w0-1"]


@pytest.mark.skipif(not Path("/proc/locks").exists(), reason="needs to see who waits for a lock")
def test_a_change_waits_for_another_and_does_not_undo_it(tmp_path):
    folder = Folder(tmp_path, labelled(weak_documents(3), "watermarked"))
    with held_for_change(folder.bag):
        bags = load_bags(folder.bag)
        other = subprocess.Popen([*SIGSTREAM, "bag", "forget", "w0-1", "--bag", folder.bag], cwd=ROOT)
        eventually(lambda: other.poll() is not None or f" {other.pid} " in Path("/proc/locks").read_text())
        save_bags(folder.bag, {"default": bags["default"].erasing(["w0-0"])})
    assert other.wait() == 0
    assert folder.sources(weak_documents(3)) == [None, None, "w0-2"]


def test_a_bag_that_would_not_open_is_not_saved(tmp_path):
    folder = Folder(tmp_path, labelled(weak_documents(2), "watermarked"))
    before = folder.bag.read_bytes()
    bag = load_bags(folder.bag)["default"]
    for damage in ({"groups": bag.groups * 2}, {"correction": FprCorrection(tightening=float("nan"))}):
        with pytest.raises(BagError):
            save_bags(folder.bag, {"default": replace(bag, **damage)})
    assert folder.bag.read_bytes() == before


def test_a_record_with_an_empty_id_outlives_the_erasure_of_another():
    detector = Detector(Profile(**TOY_PROFILE))
    texts = [document["token_ids"] for document in weak_documents(2)]
    bag = learn(detector, [Document(token_ids=texts[0], id=""), Document(token_ids=texts[1], id="other")], [])
    detector.use(bag.erasing(["other"]))
    assert [verdict.source is not None for verdict in detector.detect_many(texts)] == [True, False]


def test_only_a_whole_export_holds_the_natural_texts(tmp_path):
    folder = Folder(tmp_path, toy_lesson(3))
    (signature,) = folder.run("list", "--json").lines
    whole = folder.run("export", "--out", tmp_path / "whole")
    folder.run("export", "--out", tmp_path / "one", signature["id"])
    assert "250 natural texts" in whole.err
    assert [b'"n249"' in (tmp_path / name).read_bytes() for name in ("whole", "one")] == [True, False]
    assert load_bags(tmp_path / "one")["default"].calibration.texts == 250


def test_erasing_a_natural_text_from_a_file_measures_the_calibration_again_once_it_has_the_key(tmp_path):
    folder = Folder(tmp_path, toy_lesson(3, natural=201))
    without_key = sigstream("bag", "forget", "n7", "--bag", folder.bag)
    assert (without_key.status, "again with -c" in without_key.err, b'"n7"' in folder.bag.read_bytes()) == (
        0,
        True,
        False,
    )
    assert "calibrated on 200 natural texts" in folder.run("forget", "n7").err
    assert "too few natural texts left" in folder.run("forget", "n8").err
    assert load_bags(folder.bag)["default"].calibration is None


def test_an_output_and_a_natural_text_without_ids_are_not_erased_together():
    bag = learn(Detector(Profile(**TOY_PROFILE)), random_texts(5, 60, seed=0), random_texts(200, 60, seed=1)).erasing(
        ["3"]
    )
    assert (bag.output_count, len(bag.calibration.natural)) == (4, 200)
