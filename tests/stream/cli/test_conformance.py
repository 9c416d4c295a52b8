"""Every vector goes through `sigstream detect`: counts exactly, z and p to 1e-6."""

import pytest

from tests.support.commands import sigstream, write_lines, write_toml
from tests.support.texts import DATA, json_lines


def assert_conforms(path, fewest, tmp_path):
    vectors = json_lines(path.read_text())
    cases = [{**case, "profile": vector["name"]} for vector in vectors for case in vector["cases"]]
    config = write_toml(tmp_path / "c.toml", {f"profiles.{vector['name']}": vector["profile"] for vector in vectors})
    outcome = sigstream("detect", "-c", config, write_lines(tmp_path / "cases.jsonl", cases))
    assert outcome.status == 0, outcome.err
    assert len(cases) >= fewest
    for case, verdict in zip(cases, outcome.lines, strict=True):
        found = {name: verdict["baseline"][name] for name in case["expect"]}
        assert found == pytest.approx(case["expect"], abs=1e-6), case["profile"]
        assert ("green" in verdict["baseline"]) != ("mean" in verdict["baseline"])


def test_vectors(tmp_path):
    assert_conforms(DATA / "toolkit-vectors.jsonl", 50, tmp_path)
