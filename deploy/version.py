"""The version of a build, which the build backend asks for.

pip keeps an installed package if the new one has the same version. So the release's number is followed by a digest of
the source, and no two builds of different code have the same version.
"""

import hashlib
from pathlib import Path

RELEASE = "0.2.0"  # helm/Chart.yaml and deploy/Dockerfile have it too

_PACKAGES = ("sigcore", "stream")


def version(root: Path = Path(__file__).parents[1]) -> str:
    files = [root / "pyproject.toml", *(file for package in _PACKAGES for file in (root / package).rglob("*"))]
    digest = hashlib.sha256()
    for file in sorted(files):
        if file.is_file() and "__pycache__" not in file.parts:
            digest.update(file.relative_to(root).as_posix().encode() + hashlib.sha256(file.read_bytes()).digest())
    return f"{RELEASE}+s{digest.hexdigest()[:8]}"  # after a letter, as a number would lose its leading zeros
