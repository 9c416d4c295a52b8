from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

from sigcore import Detector, Profile, load_bags, save_bags
from sigcore.bags import container
from sigcore.hosting import EVENT_KINDS, Event
from stream.cli.learn import _tell
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.loads import labelled, share_flagged, toy_lesson, weak_documents
from tests.support.texts import generate, random_texts


@pytest.mark.parametrize("scheme", ["sweet", "unigram", "exp"])
def test_learn_then_detect(tmp_path, scheme):
    settings = TOY_PROFILE | {"scheme": scheme}
    config, bag = write_toml(tmp_path / "c.toml", {"profiles.default": settings}), tmp_path / "bag"

    def file(label, texts):
        records = [{"token_ids": text, "entropies": [9.0] * len(text), "label": label} for text in texts]
        return write_lines(tmp_path / f"{label}.jsonl", records)

    marked = file("watermarked", generate(Detector(Profile(**settings)), 60, 150, seed=0, strength=0.15))
    learned = sigstream("learn", "-c", config, "--out", bag, file("natural", random_texts(300, 150, seed=1)), marked)
    assert (learned.status, "bound" in learned.err, "gap" in learned.err) == (0, True, True)
    assert share_flagged(sigstream("detect", "-c", config, marked).lines) < 0.5
    verdicts = sigstream("detect", "-c", config, "--bag", bag, marked).lines
    assert share_flagged(verdicts) >= 0.95
    assert all(verdict["calibrated"] for verdict in verdicts)


def test_learn_reports_bad_records_and_too_few_natural_texts(tmp_path):
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE})
    good = [{"token_ids": text, "label": 1} for text in random_texts(3, 80, seed=0)]
    lines = write_lines(tmp_path / "l.jsonl", [*good, {"id": "x", "token_ids": [1]}])
    outcome = sigstream("learn", "-c", config, "--out", tmp_path / "bag", lines)
    assert (outcome.status, [line["id"] for line in outcome.lines]) == (1, ["x"])
    assert "calibration needs 200" in outcome.err
    assert len(load_bags(tmp_path / "bag")["default"].signatures) == 1
    nothing = sigstream("learn", "-c", config, "--out", tmp_path / "bag", "-", stdin=b'{"text": "no label"}')
    assert (nothing.status, len(load_bags(tmp_path / "bag")["default"].signatures)) == (1, 1)


@pytest.mark.parametrize(
    ("mode", "prompted", "warnings"), [("calibrated", 4, 1), ("calibrated", 14, 0), ("paper", 4, 0)]
)
def test_learn_counts_missing_prompts_once_and_lists_few_signatures(tmp_path, mode, prompted, warnings):
    tables = {"": TOY_PROFILE, ".decision": {"mode": mode}, ".bag": {"group_size": 1, "max_signatures": 7}}
    config = write_toml(tmp_path / "c.toml", {f"profiles.default{name}": table for name, table in tables.items()})
    records = [
        {"token_ids": text, "label": n < 14, "prompt": [1, 2] if n < prompted else []}
        for n, text in enumerate(random_texts(16, 80, seed=0))
    ]
    files = [write_lines(tmp_path / f"{start}.jsonl", records[start::2]) for start in (0, 1)]
    err = sigstream("learn", "-c", config, "--out", tmp_path / "bag", *files).err
    assert (err.count("`prompt`"), err.count("10 of 14 watermarked records")) == (warnings, warnings)
    assert (err.count("learned signature"), err.count("retired signature")) == (5, 5)
    assert ("learned 14 signatures in all" in err, "retired 7 signatures in all" in err) == (True, True)


@pytest.mark.parametrize("kind", sorted(set(EVENT_KINDS) - {"learned", "recalibrated"}))
def test_learn_tells_of_any_event(capsys, kind):
    event = Event(event=kind, profile="p", time=0, bag=1, reason="the cause")
    _tell(SimpleNamespace(name="p", events=[event]), Counter())
    assert capsys.readouterr().err == f"p: {kind.replace('_', ' ')}: the cause\n"


def outputs(folder, seed):
    return write_lines(folder / f"outputs-{seed}.jsonl", labelled(weak_documents(30, seed), "watermarked"))


def named(config, bag, file):
    return [
        verdict.get("source", {}).get("id") for verdict in sigstream("detect", "-c", config, "--bag", bag, file).lines
    ]


def ids(seed):
    return [document["id"] for document in weak_documents(30, seed)]


def test_learn_goes_on_from_a_bag_in_place_or_into_another_file(tmp_path):
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE})
    bag, other = tmp_path / "bag", tmp_path / "other"
    natural = write_lines(tmp_path / "natural.jsonl", toy_lesson(0))
    assert sigstream("learn", "-c", config, "--out", bag, natural, outputs(tmp_path, 0)).status == 0
    assert sigstream("bag", "forget", "w0-3", "--bag", bag).status == 0

    before = bag.read_bytes()
    without_natural = sigstream("learn", "-c", config, "--bag", bag, "--out", other, outputs(tmp_path, 1))
    assert (without_natural.status, bag.read_bytes()) == (0, before)
    assert share_flagged(sigstream("detect", "-c", config, "--bag", other, outputs(tmp_path, 1)).lines) == 1
    assert named(config, other, outputs(tmp_path, 1)) == ids(1)

    again = sigstream("learn", "-c", config, "--bag", bag, natural, outputs(tmp_path, 0), outputs(tmp_path, 2))
    assert (again.status, "their ids have been erased" in again.err) == (0, True)
    assert "skipped 279 records that the bag holds already" in again.err
    assert named(config, bag, outputs(tmp_path, 0)) == [None if name == "w0-3" else name for name in ids(0)]
    assert share_flagged(sigstream("detect", "-c", config, "--bag", bag, outputs(tmp_path, 2)).lines) == 1


def test_going_on_keeps_other_profiles_and_refuses_another_key(tmp_path):
    both = {"profiles.a": TOY_PROFILE, "profiles.b": TOY_PROFILE | {"key": 5}}
    records = [record | {"profile": name} for name in "ab" for record in labelled(weak_documents(5), "watermarked")]
    bag = tmp_path / "bag"
    sigstream("learn", "-c", write_toml(tmp_path / "c.toml", both), "--out", bag, write_lines(tmp_path / "l", records))

    def go_on(tables, file=bag):
        return sigstream("learn", "-c", write_toml(tmp_path / "c.toml", tables), "--bag", file, outputs(tmp_path, 1))

    assert go_on({"profiles.renamed": TOY_PROFILE}).status == 0
    assert {name: len(own.signatures) for name, own in load_bags(bag).items()} == {"renamed": 2, "b": 1}
    before = bag.read_bytes()
    assert "another key" in go_on({"profiles.b": TOY_PROFILE}).err
    assert "No such file" in go_on({"profiles.b": TOY_PROFILE}, tmp_path / "absent").err
    assert "give --out" in sigstream("learn", "-c", tmp_path / "c.toml", outputs(tmp_path, 1)).err
    assert bag.read_bytes() == before


def test_removing_outputs_for_room_is_a_warning(tmp_path):
    tables = {"profiles.default": TOY_PROFILE, "profiles.default.bag": {"group_size": 10, "capacity": 3000}}
    config = write_toml(tmp_path / "c.toml", tables)
    outcome = sigstream("learn", "-c", config, "--out", tmp_path / "bag", outputs(tmp_path, 0))
    assert "the bag is full, so 10 outputs were removed and are no longer named" in outcome.err


def test_going_on_erases_what_is_past_max_age_from_a_large_file(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "_LARGEST_READ_WHOLE", 0)
    tables = {"profiles.default": TOY_PROFILE, "profiles.default.bag": {"group_size": 10, "max_age": 3600}}
    config = write_toml(tmp_path / "c.toml", tables)
    path = tmp_path / "bag"
    assert sigstream("learn", "-c", config, "--out", path, outputs(tmp_path, 0)).status == 0
    bag = load_bags(path)["default"]
    oldest, *others = bag.groups
    save_bags(path, {"default": replace(bag, groups=(replace(oldest, created=0.0), *others))})

    assert "older than max_age" in sigstream("learn", "-c", config, "--bag", path, outputs(tmp_path, 1)).err
    assert (b'"w0-3"' in path.read_bytes(), b'"w0-13"' in path.read_bytes()) == (False, True)
