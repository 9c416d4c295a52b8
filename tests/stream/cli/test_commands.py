import re
import shutil
import subprocess
import sys

from sigcore import Detector, Profile, learn, save_bags
from tests.support.commands import TOY_PROFILE, sigstream, write_toml
from tests.support.texts import DATA, random_texts


def test_help_imports_nothing_slow():
    script = "import sys, stream.cli; print(*{'numpy', 'sigcore', 'kafka', 'faust'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "\n"
    listed = re.findall(r"^  (\w+) ", sigstream("--help").out.partition("Commands:")[2], re.MULTILINE)
    assert set(listed) == {
        "history",
        "demo",
        "serve",
        "status",
        "publish",
        "tail",
        "detect",
        "learn",
        "evaluate",
        "explain",
        "init",
        "doctor",
        "bag",
        "verify",
        "backup",
    }


def test_bag_commands_on_a_file(tmp_path):
    shutil.copy(DATA / "format-1/toy.bag", bag := tmp_path / "toy.bag")
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE})

    def states():
        return {line["id"]: line["state"] for line in sigstream("bag", "list", "--bag", bag, "--json").lines}

    before = states()
    first = next(iter(before))
    assert "ngrams" in sigstream("bag", "show", first[:5], "--bag", bag).out
    assert sigstream("bag", "export", first, "--bag", bag, "--out", tmp_path / "one.bag").status == 0
    assert sigstream("bag", "retire", first, "--bag", bag).status == 0
    assert states() == before | {first: "retired"}
    assert [sigstream("bag", "retire", name, "--bag", bag).status for name in (first, "zz")] == [2, 2]
    assert sigstream("bag", "restore", first, "--bag", bag).status == 0
    assert states() == before
    sigstream("bag", "retire", first, "--bag", bag)
    assert sigstream("bag", "import", tmp_path / "one.bag", "--bag", bag).status == 0
    assert states() == before

    for key, status in ((5, 2), (TOY_PROFILE["key"], 0)):
        apart = learn(Detector(Profile(**TOY_PROFILE | {"key": key})), random_texts(2, 99, seed=3), [])
        save_bags(tmp_path / "apart.bag", {"default": apart})
        assert sigstream("bag", "import", tmp_path / "apart.bag", "--bag", bag).status == 2
        assert sigstream("bag", "import", tmp_path / "apart.bag", "--bag", bag, "-c", config).status == status
    assert len(states()) == len(before) + 1
