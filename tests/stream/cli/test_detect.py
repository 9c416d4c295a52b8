import subprocess
import time
from dataclasses import replace

import psutil
import pytest

from sigcore import BagSettings, Detector, Profile, learn, save_bags
from stream.cli.parallel import usable_cores
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.processes import has_ended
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
    old, new = bag.groups
    save_bags(
        path := tmp_path / "bag", {"default": replace(bag, groups=(replace(old, created=time.time() - 7200), new))}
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


@pytest.fixture(scope="module")
def large_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    records = [{"token_ids": text, "meta": {"n": 2**70}} for text in random_texts(9000, 40, seed=0)]
    records[5000] = {"token_ids": [-1]}
    write_lines(folder / "d.jsonl", records)
    write_toml(folder / "sigstream.toml", {"profiles.default": TOY_PROFILE})
    return folder


@pytest.mark.slow
def test_several_processes_give_the_output_of_one(large_file):
    command = [*SIGSTREAM, "detect", "d.jsonl", "--bag", DATA / "format-2/toy.bag", "--jobs"]
    one, two = (subprocess.run([*command, jobs], cwd=large_file, capture_output=True) for jobs in "12")
    assert (two.returncode, two.stdout) == (one.returncode, one.stdout)
    assert (one.returncode, one.stdout.count(b"\n"), one.stdout.count(b'"error"')) == (1, 9000, 1)


@pytest.mark.slow
@pytest.mark.skipif(len(usable_cores()) < 2, reason="needs two cores")
@pytest.mark.parametrize("victim", ["child", "parent"])
def test_a_killed_process_leaves_no_gap_and_no_orphan(large_file, victim):
    lines = (large_file / "d.jsonl").read_bytes().splitlines(keepends=True)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*SIGSTREAM, "detect", "-"], cwd=large_file, **pipes) as process:
        process.stdin.write(b"".join(lines[:1500]))
        process.stdin.flush()
        assert all(process.stdout.readline() for _ in range(1024))  # written while the input stalls
        children = psutil.Process(process.pid).children()
        assert len(children) == 2
        (min(children, key=lambda child: child.pid) if victim == "child" else process).kill()
        if victim == "child":
            out, err = process.communicate(b"".join(lines[1500:5000]))
            assert (process.returncode, b"the output is incomplete" in err) == (1, True)
            assert out.count(b"\n") in (0, 1024)  # at most the other process's chunk, which comes next
        eventually(lambda: all(map(has_ended, children)))
