"""Bag files that are mapped into memory, here of any size."""

import errno
import pickle

import pytest

from sigcore import BagError, BagSettings, Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.bags import container
from sigcore.hosting import extend_bags, has_remains
from sigcore.recognition.segment import Segment
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.texts import random_texts

PROFILE = Profile(**TOY_PROFILE, bag=BagSettings(group_size=20))
OUTPUTS = [Document(token_ids=text, id=f"output-{n}!") for n, text in enumerate(random_texts(400, 200, seed=0))]


@pytest.fixture(scope="module")
def whole():
    return learn(Detector(PROFILE), OUTPUTS, [])


@pytest.fixture
def path(whole, tmp_path, monkeypatch):
    """A file with the first 300 outputs."""
    monkeypatch.setattr(container, "_LARGEST_READ_WHOLE", 0)
    save_bags(tmp_path / "bag", {"default": whole.only(whole.groups[:15])})
    return tmp_path / "bag"


def opened(path):
    return load_bags(path)["default"]


def named(bag):
    verdicts = Detector(PROFILE, bag).detect_many(OUTPUTS)
    return [number for number, verdict in enumerate(verdicts) if verdict.source and verdict.source.id == verdict.id]


def damage(path, blob, share=0.5):
    content = bytearray(path.read_bytes())
    content[content.index(blob.data) + int(share * len(blob))] ^= 1
    path.unlink()
    path.write_bytes(content)


def test_opening_reads_no_signature_and_builds_no_index(path, monkeypatch):
    monkeypatch.delattr(Segment, "of")
    bag = opened(path)
    detector = Detector(PROFILE, bag)
    assert detector.detect(range(200)).source is None
    assert not any(signature.blob.is_checked for signature in bag.signatures)
    assert named(bag) == list(range(300))


def test_a_damaged_signature_is_an_error_once_it_is_needed(path):
    damage(path, opened(path).signatures[3].blob)
    with pytest.raises(BagError, match="is corrupt"):
        named(opened(path))
    with pytest.raises(BagError, match="is corrupt"):
        save_bags(path, {"default": opened(path)})


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9999], ids=["buckets", "rows", "sums"])
def test_a_damaged_index_is_an_error_once_it_is_needed(path, share):
    damage(path, opened(path).segments()[0].blob, share)
    with pytest.raises(BagError, match="index is corrupt"):
        named(opened(path))


def test_an_index_with_a_damaged_header_is_built_again_and_extending_stores_that(path):
    damage(path, opened(path).segments()[0].blob, share=0.001)
    extend_bags(path, {"default": opened(path)})
    assert [segment.blob.is_sound() for segment in opened(path).storage.pool.segments] == [True, True]
    assert named(opened(path)) == list(range(300))


@pytest.mark.parametrize("jobs", [1, 2])
def test_detect_names_the_damage_as_the_cause(path, jobs, tmp_path):
    damage(path, opened(path).segments()[0].blob)
    config = write_toml(tmp_path / "sigstream.toml", {"profiles.default": TOY_PROFILE})
    documents = write_lines(tmp_path / "documents.jsonl", [{"token_ids": own.token_ids} for own in OUTPUTS] * 10)
    outcome = sigstream("detect", "-c", config, "--bag", path, "--jobs", jobs, documents)
    assert (outcome.status, "index is corrupt" in outcome.err) == (2, True)


@pytest.mark.parametrize("left_by", ["a full bag", "a kill"])
def test_forgetting_also_clears_what_adding_has_left_behind(path, whole, left_by):
    if left_by == "a kill":
        with path.open("ab") as file:
            file.write(whole.signatures[15].blob.data)
    else:
        extend_bags(path, {"default": opened(path).with_group(whole.groups[15])})
        extend_bags(path, {"default": opened(path).retiring(whole.groups[15], "", max_retired=0)})
    assert b"output-305!" in path.read_bytes()
    assert "unknown" in sigstream("bag", "forget", "output-305!", "--bag", path).err
    assert (b"output-305!" in path.read_bytes(), has_remains(path)) == (False, False)
    assert named(opened(path)) == list(range(300))


def test_a_damaged_index_is_built_again_when_the_file_is_saved(path):
    intact = path.read_bytes()
    damage(path, opened(path).segments()[0].blob)
    save_bags(path, {"default": opened(path)})
    assert path.read_bytes() == intact


def test_extending_writes_only_what_is_new_and_leaves_a_reader_its_bag(path, whole):
    before = path.read_bytes()
    old = opened(path)
    extend_bags(path, {"default": opened(path).with_group(whole.groups[15])})
    after = path.read_bytes()
    assert after.partition(b"\n")[2].startswith(before.partition(b"\n")[2])
    assert len(after) < 1.15 * len(before)
    assert (named(old), named(opened(path))) == (list(range(300)), list(range(320)))


def test_a_file_that_is_extended_often_stays_within_bounds(path, whole, tmp_path):
    for group in whole.groups[15:] * 6:
        extend_bags(path, {"default": opened(path).with_group(group)})
    save_bags(tmp_path / "fresh", {"default": whole})
    assert named(opened(path)) == list(range(400))
    assert path.stat().st_size < 2.5 * (tmp_path / "fresh").stat().st_size


def test_a_full_disk_leaves_the_file_as_it_was(path, whole, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(container.os, "fsync", fail)
    with pytest.raises(OSError, match=f"No space left on device: .{path}"):
        extend_bags(path, {"default": opened(path).importing(whole)})
    assert path.read_bytes() == before


def test_what_a_killed_command_has_appended_is_ignored(path, whole):
    with path.open("ab") as file:
        file.write(b"half of a blob")
    extend_bags(path, {"default": opened(path).with_group(whole.groups[15])})
    assert (named(opened(path)), b"half of a blob" in path.read_bytes()) == (list(range(320)), False)


def test_erasing_leaves_nothing_in_the_index(path):
    save_bags(path, {"default": opened(path).erasing(["output-5!"])})
    bag = opened(path)
    indexed = [member.name for segment in bag.storage.pool.segments for member in segment.members]
    assert sorted(indexed) == sorted(
        2 * [part.outline.name for group in bag.groups for part in group.log]
    )  # by words, by id
    assert (b"output-5!" in path.read_bytes(), b"output-6!" in path.read_bytes()) == (False, True)


def test_erasing_reads_only_the_group_that_holds_the_id(path, monkeypatch):
    monkeypatch.delattr(Segment, "of")
    bag = opened(path)
    assert bag.erasing(["output-65!", "absent"]).output_count == 299
    assert [number for number, signature in enumerate(bag.signatures) if signature.blob.is_checked] == [3]


def test_a_mapped_bag_can_be_sent_to_another_process(path):
    bag = opened(path)
    assert named(bag) == named(pickle.loads(pickle.dumps(bag)))
