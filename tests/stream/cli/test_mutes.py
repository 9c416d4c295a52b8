import shutil
from dataclasses import replace

import pytest

from sigcore import load_bags, save_bags
from sigcore.recognition.mutes import Mute
from tests.stream.cli.test_forget import Folder
from tests.support.commands import sigstream
from tests.support.loads import labelled, toy_lesson, weak_documents
from tests.support.texts import DATA

OUTPUTS = labelled(weak_documents(3), "watermarked")


def pasted(record_id="pasted"):
    return OUTPUTS[0] | {"id": record_id, "label": "natural"}


def pairs(folder):
    return sorted((line["output"], line["natural"]) for line in folder.run("mutes", "--json").lines)


def test_a_mute_is_listed_until_its_natural_record_is_forgotten(tmp_path):
    folder = Folder(tmp_path, [*toy_lesson(3), pasted()])
    (signature,) = (line["id"] for line in folder.run("list", "--json").lines)
    mute = {"output": "w0-0", "passage": None, "signature": signature, "state": "active", "natural": "pasted"}
    assert folder.run("mutes", "--json").lines == [mute | {"profile": "default"}]
    assert folder.run("mutes").out.splitlines()[-1].split() == [signature, "active", "'w0-0'", "'pasted'"]
    assert "; 1 output is muted" in folder.run("list").out
    assert folder.sources(OUTPUTS) == [None, "w0-1", "w0-2"]

    assert folder.run("forget", "pasted").status == 0
    assert pairs(folder) == []
    assert "no output is muted" in folder.run("mutes").out
    assert "muted" not in folder.run("list").out
    assert folder.sources(OUTPUTS) == ["w0-0", "w0-1", "w0-2"]


@pytest.mark.parametrize("group_size", [3, 10], ids=["in two groups", "in one group"])
def test_a_text_that_was_logged_twice_is_muted_twice_and_freed_at_once(tmp_path, group_size):
    folder = Folder(tmp_path, [*toy_lesson(3), OUTPUTS[0] | {"id": "again"}, pasted()], group_size=group_size)
    assert pairs(folder) == [("again", "pasted"), ("w0-0", "pasted")]
    assert "; 2 outputs are muted" in folder.run("list").out
    assert folder.sources(OUTPUTS[:1]) == [None]
    assert folder.run("forget", "pasted").status == 0
    assert pairs(folder) == []
    assert folder.sources(OUTPUTS[:1]) in (["w0-0"], ["again"])


def test_an_output_stays_muted_while_another_natural_record_copies_it(tmp_path):
    folder = Folder(tmp_path, [*toy_lesson(3), pasted("first"), pasted("second")])
    assert pairs(folder) == [("w0-0", "first"), ("w0-0", "second")]
    assert "; 1 output is muted" in folder.run("list").out
    assert folder.run("forget", "first").status == 0
    assert pairs(folder) == [("w0-0", "second")]
    assert folder.sources(OUTPUTS[:1]) == [None]


def test_the_mute_of_an_erased_output_is_neither_listed_nor_counted(tmp_path):
    folder = Folder(tmp_path, [*toy_lesson(3), pasted()])
    assert folder.run("forget", "w0-0").status == 0
    assert pairs(folder) == []
    assert "muted" not in folder.run("list").out


def test_a_mute_in_a_retired_signature_is_listed_but_not_counted(tmp_path):
    folder = Folder(tmp_path, [*toy_lesson(3), pasted()])
    (mute,) = folder.run("mutes", "--json").lines
    assert folder.run("retire", mute["signature"]).status == 0
    assert folder.run("mutes", "--json").lines == [mute | {"state": "retired"}]
    assert "muted" not in folder.run("list").out


def test_an_id_cannot_steer_the_terminal_or_fake_a_row(tmp_path):
    folder = Folder(tmp_path, [*toy_lesson(3), pasted("{x}\x1b[2J\n\u202e")])
    _, _, row = folder.run("mutes").out.splitlines()
    assert row.endswith(r"'{x}\x1b[2J\n\u202e'")


def test_a_mute_of_format_1_has_a_passage_and_no_ids(tmp_path):
    file = shutil.copy(DATA / "format-1" / "toy.bag", tmp_path)
    bag = load_bags(file)["default"]
    signature = bag.groups[0].id
    save_bags(file, {"default": replace(bag, muted=(Mute(signature, 2),))})
    mute = {"output": None, "passage": 2, "signature": signature, "state": "active", "natural": None}
    assert sigstream("bag", "mutes", "--bag", file, "--json").lines == [mute | {"profile": "default"}]
    assert sigstream("bag", "mutes", "--bag", file).out.split()[-3:] == ["passage", "2", "unknown"]
