"""Fits the weights by which sources are named on some sets of texts, and checks them on the others.

SETS is a TOML file. Its `natural` lists files of people's texts. Each of its `[[sets]]` has a `name`, the files of a
`log`, those of the documents to `judge` against it, and `fitted`, which is false for a set that is held out. A set's
`worth` says how much the copies that are made from its log count, and is 1 by default. For the present weights it was
5 for the sample code, 3 for the German translations, and 0 for the web text.
"""

import argparse
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import source_cases as cases
from benchmarks.weight_fitting import Row, Weights, fit
from sigcore import Detector, Document
from sigcore.detector import engine_of
from sigcore.group import Group
from sigcore.learning.labels import with_labels
from sigcore.learning.offline import label_of
from sigcore.log.part import LogPart
from sigcore.recognition import policy, weights
from sigcore.recognition.recogniser import Recogniser
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.scoring.scorer import Scorer
from sigcore.storage.disks import Disk
from stream.config import Config, load_config

UNITS = ("word", "token", "fingerprint")
WORTH_OF_A_MADE_ROW = 0.2
WORTH_OF_A_REAL_DOCUMENT = 0.01
WORTH_OF_WRONG_SOURCES = -15.0


class Trial(NamedTuple):
    name: str
    is_fitted: bool
    log: list[Document]
    rows: cases.Rows
    worths: dict[str, float]  # by row


def trials_in(file: Path, config: Config, detector: Detector) -> Iterator[Trial]:
    settings = tomllib.loads(file.read_text())

    def beside(names: Sequence[str]) -> list[Path]:
        return [file.parent / name for name in names]

    natural = [record.document.text for record in cases.read(config, beside(settings["natural"]))]
    for own in settings["sets"]:
        log = cases.outputs_in(config, beside(own["log"]))
        real = dict(cases.rows_in(config, beside(own["judge"])))
        worth = own.get("worth", 1)
        made = cases.changes_of(detector, log, natural) if worth else {}
        worths = dict.fromkeys(made, worth * WORTH_OF_A_MADE_ROW)
        worths |= {title: WORTH_OF_A_REAL_DOCUMENT * len(documents) for title, documents in real.items()}
        worths |= {title: WORTH_OF_WRONG_SOURCES for title, row in (real | made).items() if not row[0].sources}
        yield Trial(own["name"], own["fitted"], log, real | made, worths)
    for name, make in (("Rewritings", cases.rewritings), ("Stock passages", cases.stock_passages)):
        log, rows = make(natural)
        yield Trial(name, True, log, rows, dict.fromkeys(rows, WORTH_OF_WRONG_SOURCES))


def _logged(scorer: Scorer, log: Sequence[Document], unit: str) -> Group:
    """Under the unit `token`, as by a learner that has no tokenizer."""
    if unit == "token":
        encode = scorer.tokenizer.encode
        log = [Document(token_ids=encode([own.text])[0], prompt=encode([own.prompt or ""])[0]) for own in log]
        scorer = Scorer(replace(scorer.profile, tokenizer=None))
    order = scorer.profile.order
    labels = [label_of(output, True, number) for number, output in enumerate(log)]
    outputs = with_labels(scorer.usable_evidence(log, logged=True), labels, order, now=0)
    return Group("", 0, (LogPart.of_outputs(outputs, order, scorer.spelling, scorer.scheme.null),))


def rows_of(trial: Trial, scorer: Scorer, unit: str) -> Iterator[Row]:
    spelling = scorer.spelling if unit == "word" else None
    group = _logged(scorer, trial.log, unit)
    (shelf,) = Recogniser([group], [], spelling, SegmentPool(Disk())).shelves
    text_of = {output.id: output.text for output in trial.log}
    for title, documents in trial.rows.items():
        evidence = scorer.usable_evidence([Document(document.text) for document in documents])
        matches = shelf.matches(shelf.search(shelf.unit.in_texts(evidence, spelling)))
        if documents[0].sources:
            pairs = matches[["text", "output"]].tolist()
            is_right = [trial.log[output].text == text_of[documents[text].sources[0]] for text, output in pairs]
            matches = matches[np.array(is_right, np.bool_)]
        worth = trial.worths[title]
        yield Row(trial.name, title, trial.is_fitted, len(documents), matches, worth, cases.meant_for(title))


def percent_named(row: Row, unit: str, fitted: Weights) -> float:
    is_named = np.max(list(policy.supports_of(row.matches, unit, fitted).values()), axis=0) >= policy.LEAST_GATE
    return 100 * len(set(row.matches["text"][is_named])) / row.documents


def write(fitted: dict[str, Weights]) -> None:
    lines = [f'"""{weights.__doc__}"""', "", "WEIGHTS: dict[str, dict[str, dict[str, float]]] = {"]
    for unit, tests in fitted.items():
        lines.append(f'    "{unit}": {{')
        for test, own in tests.items():
            terms = [f'            "{name}": {weight},' for name, weight in own.items()]
            lines += [f'        "{test}": {{', *terms, "        },"]
        lines.append("    },")
    Path(weights.__file__).write_text("\n".join([*lines, "}", ""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("sets", type=Path)
    parser.add_argument("--write", action="store_true", help="put the fitted weights into the source")
    arguments = parser.parse_args()
    config = load_config(arguments.config)
    detector = Detector(config.detector("default").profile)
    scorer = engine_of(detector).scorer
    trials = list(trials_in(arguments.sets, config, detector))
    fitted = {}
    for unit in UNITS:
        rows = [row for trial in trials for row in rows_of(trial, scorer, unit)]
        fitted[unit] = fit(rows, unit)
        print(f"\n| Log, by {unit} | Documents | Texts | Set | Sources | Named now | With the fitted weights |")
        print("|---|---|---|---|---|---|---|")
        for row in rows:
            cells = [row.log, row.title, f"{row.documents:,}"]
            cells += ["fitted on" if row.is_fitted else "held out", "right" if row.worth > 0 else "wrong"]
            cells += [f"{percent_named(row, unit, own):.1f}" for own in (weights.WEIGHTS[unit], fitted[unit])]
            print(f"| {' | '.join(cells)} |", flush=True)
    if arguments.write:
        write(fitted)


if __name__ == "__main__":
    main()
