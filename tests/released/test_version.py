import re
import shutil
from importlib.metadata import version as installed_version

import pytest
import yaml

from deploy.version import RELEASE, version
from stream.health import Health
from stream.service.metrics import Metrics
from tests.support.commands import sigstream
from tests.support.texts import ROOT


@pytest.fixture
def source(tmp_path):
    for name in ("pyproject.toml", "sigcore/verdict.py", "stream/pages/review.html"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


@pytest.mark.parametrize("name", ["pyproject.toml", "sigcore/verdict.py", "stream/pages/review.html", "stream/new.py"])
def test_any_change_to_the_source_changes_the_version(source, name):
    before = version(source)
    with (source / name).open("a") as file:
        file.write("\n")
    assert version(source) != before


def test_running_the_code_does_not(source):
    before = version(source)
    (source / "sigcore/__pycache__").mkdir()
    (source / "sigcore/__pycache__/verdict.pyc").write_bytes(b"compiled")
    assert version(source) == before


def test_the_chart_and_the_image_have_the_number_of_the_release():
    chart = yaml.safe_load((ROOT / "helm/Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == RELEASE
    image = (ROOT / "deploy/Dockerfile").read_text()
    assert re.findall(r"(?:sigstream:|image\.version=)(\S+)", image) == [RELEASE, RELEASE]


def test_the_command_and_a_metric_show_the_version():
    installed = installed_version("sigstream")
    assert installed.startswith(f"{RELEASE}+"), "install the project again"
    assert sigstream("--version").out == f"sigstream {installed}\n"
    assert Metrics(Health()).registry.get_sample_value("sigstream_build_info", {"version": installed}) == 1
