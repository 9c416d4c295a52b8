import time
from dataclasses import replace

from sigcore import BagSettings, Detector, Profile, learn, save_bags
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.texts import DATA, generate, random_texts


def test_two_keys_side_by_side_each_with_its_own_bag(tmp_path):
    profiles = {"profiles.old": TOY_PROFILE, "profiles.new": TOY_PROFILE | {"key": 5}}
    (text,) = generate(Detector(Profile(**TOY_PROFILE)), 1, 200, seed=0)
    documents = write_lines(
        tmp_path / "d.jsonl", [{"token_ids": text, "profile": name} for name in ("old", "new", None)]
    )
    outcome = sigstream(
        "detect", "-c", write_toml(tmp_path / "c.toml", profiles), "--bag", DATA / "format-1/toy.bag", documents
    )
    assert [(line.get("watermarked"), line.get("calibrated")) for line in outcome.lines] == [
        (True, True),
        (False, False),
        (None, None),
    ]
    only_new = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE | {"key": 5}})
    refused = sigstream("detect", "-c", only_new, "--bag", DATA / "format-1/toy.bag", documents)
    assert (refused.status, refused.out, "another key" in refused.err) == (2, "", True)


def test_signatures_older_than_max_age_are_left_out_of_a_bag_file(tmp_path):
    texts = random_texts(2, 200, seed=0)
    bag = learn(Detector(Profile(**TOY_PROFILE, bag=BagSettings(group_size=1))), texts, random_texts(200, 50, seed=1))
    old, new = bag.signatures
    save_bags(
        path := tmp_path / "bag", {"default": replace(bag, signatures=(replace(old, created=time.time() - 7200), new))}
    )
    documents, stored = write_lines(tmp_path / "d.jsonl", [{"token_ids": text} for text in texts]), path.read_bytes()
    for max_age, expired in ((10_000, False), (3600, True)):
        tables = {"profiles.default": TOY_PROFILE, "profiles.default.bag": {"max_age": max_age}}
        arguments = ("-c", write_toml(tmp_path / "c.toml", tables), "--bag", path, documents)
        detected, explained = sigstream("detect", *arguments), sigstream("explain", *arguments)
        assert [(line["watermarked"], "source" in line) for line in detected.lines] == [
            (not expired,) * 2,
            (True, True),
        ]
        assert ("Source:" in explained.out) is not expired
        assert ["1 of the 2 signatures" in outcome.err for outcome in (detected, explained)] == [expired] * 2
    assert path.read_bytes() == stored
