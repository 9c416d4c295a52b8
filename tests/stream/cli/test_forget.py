import base64
import json

from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.loads import toy_lesson, weak_documents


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
    blobs = b"".join(map(base64.b64decode, json.loads(bag.read_bytes())["blobs"].values()))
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
