"""Recall against the false-positive rate that was measured, as an SVG plot on standard output.

Arguments: a configuration, the labelled files to learn from, and after --held-out the labelled files to test on.
It needs chromium on PATH.
"""

import argparse
import random
import shutil
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from sigcore import Detector, Document, learn
from sigcore.detector import engine_of
from sigcore.evaluation.edits import delete_words
from stream.config import Config, load_config
from stream.pages.frame import page
from stream.pages.plots import Description, figure, plot_scripts
from stream.records.files.reading import ReadOptions, read_records
from tests.support.programs import QUIET

BUDGETS = np.geomspace(0.0005, 0.25, 28)
LOOKS = ({"colour": "blue"}, {"colour": "purple"}, {"colour": "orange"}, {"colour": "grey", "dash": "6px,4px"})
RATES = (0.001, 0.003, 0.01, 0.03, 0.1)

Curve = list[tuple[float, float]]


def read(config: Config, files: list[Path]) -> tuple[list[Document], list[Document]]:
    records = list(read_records(files, ReadOptions(), config.limits, labelled=True))
    return tuple([record.document for record in records if record.watermarked is label] for label in (True, False))


def curves(config: Config, labelled: list[Path], held_out: list[Path]) -> dict[str, Curve]:
    (seen, calibration), (unseen, natural) = read(config, labelled), read(config, held_out)
    detector, chance = Detector(config.detector("default").profile), random.Random(0)
    detector.use(learn(detector, seen, calibration))
    cut = [Document(delete_words(document.text, chance)) for document in seen]
    sets, found = {"Seen": seen, "Seen, 30% of words deleted": cut, "Unseen": unseen}, {}
    for engine in map(engine_of(detector).within, BUDGETS):
        rate = engine.judge(natural).decisions.flagged.mean()
        for name, texts in sets.items():
            found.setdefault(name, []).append((rate, engine.judge(texts).decisions.flagged.mean()))
    marked, plain = (engine_of(detector).judge(texts).decisions.counts.z for texts in (unseen, natural))
    found["Unseen, by the toolkit's z"] = [((plain >= z).mean(), (marked >= z).mean()) for z in np.arange(5, 0, -0.1)]
    return found


def described(found: dict[str, Curve]) -> Description:
    series = []
    for (name, curve), look in zip(found.items(), LOOKS, strict=True):
        rates, recalls = np.transpose([point for point in curve if RATES[0] <= point[0] <= RATES[-1]]).tolist()
        series.append({"name": name, "shape": "line", "x": rates, "y": recalls} | look)
    across = {"scale": "logShare", "title": "False-positive rate", "ticks": RATES, "range": (RATES[0], RATES[-1])}
    return {"x": across, "y": {"scale": "share", "title": "Recall", "range": (0, 1.02)}, "series": series}


def as_svg(plot: Description) -> str:
    with sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET).new_page()
        tab.set_content(page("", [figure("", plot)], plot_scripts()))
        tab.wait_for_selector(".main-svg")
        exporting = "plot => Plotly.toImage(plot, { format: 'svg', width: 700, height: 380, imageDataOnly: true })"
        return tab.locator("[data-plot]").evaluate(exporting)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("labelled", nargs="+", type=Path)
    parser.add_argument("--held-out", nargs="+", type=Path, required=True)
    options = parser.parse_args()
    print(as_svg(described(curves(load_config(options.config), options.labelled, options.held_out))))


if __name__ == "__main__":
    main()
