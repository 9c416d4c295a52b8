"""A sample of each version of the local folder, opened by a real service."""

import shutil

import pytest

from stream.local import schema
from tests.support.brokers import eventually
from tests.support.http import ask
from tests.support.local_site import LocalSite
from tests.support.texts import DATA, json_lines

SAMPLES = sorted(DATA.glob("folder-*"))


def test_each_version_of_the_schema_has_a_sample():
    assert {sample.name for sample in SAMPLES} == {f"folder-{step + 1}" for step in range(len(schema.MIGRATIONS))}


@pytest.mark.slow
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda folder: folder.name)
def test_a_folder_opens_whole_and_its_service_carries_on(sample, tmp_path):
    outputs = json_lines((sample / "outputs.jsonl").read_text())
    ids = [own["id"] for own in outputs]
    with LocalSite(tmp_path) as local:
        shutil.copytree(sample / "data", local.folder)
        *others, retired = local.run("bag", "list", "--json").lines
        assert [row["state"] for row in (retired, *others)] == ["retired", "active", "active"]
        assert len(local.events("learned")) == 3
        assert [own["id"] for own in local.run("tail", "--topic", "dead-letter", "--idle", 0).lines] == ["odd"]

        local.configure("archive", keep_days=36_500)
        local.start().ready()
        assert local.run("bag", "restore", retired["id"]).status == 0
        eventually(lambda: local.sources(outputs) == [None if name in ("w0-13", "w0-14") else name for name in ids])
        assert all(verdict.calibrated and verdict.watermarked for verdict in local.client.detect_all(outputs[:10]))
        assert (
            ask(local.address, None, "reviewer", "/outputs/w0-34", "GET").json["token_ids"] == outputs[34]["token_ids"]
        )
        if (sample / "data" / "archive.db").exists():
            assert len(local.run("history", "--json", "--id", "waiting").lines) == 1
            assert "public: 1, of which" in local.run("history").out
