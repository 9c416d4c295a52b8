"""Earlier releases, taken from the repository's history."""

import subprocess
import sys

import pytest

from tests.support.texts import ROOT

FORMAT_1_RELEASE = "8d3358b8bdade098c6b71f49bcb637e07fc02921"
FORMAT_2_RELEASE = "05c96486f6cc718f741c34c8aab1f5e9548947ef"
FORMAT_3_RELEASE = "94c66f5759930b7f858b904267fba5af8d4fabb0"


def released_command(commit, folder):
    """The command line of that release, which is unpacked in a folder of its own inside `folder`."""
    archive = subprocess.run(["git", "archive", commit, "sigcore", "stream"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the repository's history")
    code = folder / f"release-{commit}"
    code.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=code, check=True)
    return ["env", f"PYTHONPATH={code}", sys.executable, "-P", "-m", "stream"]
