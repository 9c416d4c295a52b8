"""plotly.js, which draws every plot. It is all that is used of the package `plotly`, which is never imported."""

from importlib.metadata import distribution
from pathlib import Path


def chart_library() -> bytes:
    return Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))).read_bytes()
