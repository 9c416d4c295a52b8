"""How often documents are given a source, rightly or wrongly, against a log of real outputs.

A document's `meta.source` is the id of its true source, and it has none if it was written without sight of the log.
Its `meta.variant` names its row. Copies of the log's own outputs, whole and edited, are made here.
"""

import argparse
import random
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.source_cases import Case, copies_of, outputs_in, read, rows_in
from sigcore import Detector, Document, learn
from stream.config import load_config


class Rates(NamedTuple):
    named: float  # of the true sources; or, of texts that have none, those that are given one
    flagged: float


def rates(detector: Detector, log: Sequence[Document], cases: Sequence[Case]) -> Rates:
    """An output that was logged under several ids may be named by any of them."""
    text_of = {output.id: output.text for output in log}
    verdicts = detector.detect_many([case.text for case in cases])
    named = []
    for case, verdict in zip(cases, verdicts, strict=True):
        found = {text_of.get(source.id) for source in verdict.sources or ()}
        named += [text_of[source] in found for source in case.sources] or [bool(found)]
    return Rates(float(np.mean(named)), float(np.mean([verdict.watermarked for verdict in verdicts])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--log", type=Path, nargs="+", required=True, help="outputs, with their prompts")
    parser.add_argument("--natural", type=Path, nargs="+", required=True, help="texts to calibrate on")
    parser.add_argument("--judge", type=Path, nargs="*", default=[], help="documents")
    parser.add_argument("--wrong-labels", type=float, default=0, help="share of natural texts to paste an output into")
    arguments = parser.parse_args()
    config = load_config(arguments.config)
    detector = Detector(config.detector("default").profile)
    log = outputs_in(config, arguments.log)
    natural = [record.document.text for record in read(config, arguments.natural)]
    for number, output in enumerate(random.Random(0).sample(log, round(arguments.wrong_labels * len(natural)))):
        natural[number] += f"\n\n{output.text}"
    bag = learn(detector, log, natural)

    print(f"{len(log):,} outputs\n\n| Documents | Texts | Have a source | Named | Flagged | Without the log |")
    print("|---|---|---|---|---|---|")
    for title, cases in [*copies_of(detector, log).items(), *rows_in(config, arguments.judge)]:
        detector.use(bag.only(()))
        without = rates(detector, log, cases)
        detector.use(bag)
        found = rates(detector, log, cases)
        shares = " | ".join(f"{100 * share:.1f}" for share in (found.named, found.flagged, without.flagged))
        print(f"| {title} | {len(cases):,} | {'yes' if cases[0].sources else 'no'} | {shares} |")


if __name__ == "__main__":
    main()
