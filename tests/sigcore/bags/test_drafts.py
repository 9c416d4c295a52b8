"""A save that is cut short leaves no copy that erasing would miss."""

import os
import signal
import stat
import subprocess
import sys

import pytest

from sigcore import Detector, Document, Profile, learn, save_bags
from sigcore.bags import drafts
from tests.support.commands import TOY_PROFILE, sigstream
from tests.support.texts import ROOT, random_texts

ENDED_WHILE_SAVING = """
import os, sys
from pathlib import Path
from sigcore.bags import drafts

path, number, unnamed = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "True"
if not unnamed:
    drafts._unnamed_in = lambda _: None
with drafts.replacing(path) as file:
    file.write(path.read_bytes())
    file.flush()
    os.kill(os.getpid(), number)
"""


@pytest.fixture(scope="module")
def bags():
    outputs = [Document(token_ids=text, id=f"output-{n}!") for n, text in enumerate(random_texts(2, 100, seed=0))]
    return {"default": learn(Detector(Profile(**TOY_PROFILE)), outputs, [])}


@pytest.mark.parametrize(("number", "unnamed"), [(signal.SIGTERM, True), (signal.SIGKILL, False)])
def test_erasing_after_an_ended_save_leaves_the_id_in_no_file(bags, tmp_path, number, unnamed):
    save_bags(path := tmp_path / "my[1].bag", bags)
    command = [sys.executable, "-c", ENDED_WHILE_SAVING, path, str(int(number)), str(unnamed)]
    assert subprocess.run(command, cwd=ROOT).returncode == -number
    assert unnamed or len(drafts.drafts_of(path)) == 1
    assert sigstream("bag", "forget", "output-0!", "--bag", path).status == 0
    assert (list(tmp_path.iterdir()), b"output-0!" in path.read_bytes()) == ([path], False)


def test_the_file_is_synced_and_then_its_folder(bags, tmp_path, monkeypatch):
    synced = []
    path = tmp_path / "bag"
    monkeypatch.setattr(os, "fsync", lambda own: synced.append((stat.S_ISDIR(os.fstat(own).st_mode), path.exists())))
    save_bags(path, bags)
    assert synced == [(False, False), (True, True)]
