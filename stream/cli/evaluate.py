"""sigstream evaluate"""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import msgspec
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sigcore import Document
from sigcore.evaluation import NATURAL_KINDS, Kind, Report, Texts, edits
from sigcore.evaluation import evaluate as run_study
from sigcore.hosting import Engine
from stream.cli.output import harmless, print_lines, say
from stream.cli.selection import chosen
from stream.config import Config
from stream.pages.evaluation import LEGEND, evaluation_page, replay_summary, row_title
from stream.records.files.reading import ReadOptions, chunks, read_records
from stream.records.record import Record
from stream.records.routing import evidence_for


@dataclass(frozen=True)
class Sources:
    files: Sequence[Path]
    held_out: Sequence[Path]
    model_text: Sequence[Path]
    shift_to: Sequence[Path]


class _Loader:
    """Reads usable texts, each distinct one once, so that none can be on both sides of a split."""

    def __init__(self, config: Config, detectors: Mapping[str, Engine], name: str, options: ReadOptions) -> None:
        self._config, self._detectors, self._name, self._options = config, detectors, name, options
        self._known: set[bytes] = set()
        self.failed, self.duplicates = False, 0

    def read(self, paths: Sequence[Path], label: str | None = None) -> dict[bool, list[Document]]:
        found: dict[bool, list[Document]] = {True: [], False: []}
        options = replace(self._options, label=label or self._options.label)
        for records in chunks(read_records(paths, options, self._config.limits, labelled=True)):
            for record in records:
                if isinstance(record, Record):
                    record.profile = record.profile or self._name
            runs, failures = evidence_for(records, self._detectors)
            print_lines(failures.values())
            self.failed = self.failed or bool(failures)
            for name, places, evidence in runs:
                for text, place in enumerate(places if name == self._name else ()):
                    tokens, record = evidence.take([text]).tokens.tobytes(), cast(Record, records[place])
                    self.duplicates += tokens in self._known
                    if tokens not in self._known:
                        self._known.add(tokens)
                        found[bool(record.watermarked)].append(record.document)
        return found


def _split(documents: list[Document], share: float) -> tuple[list[Document], list[Document]]:
    shuffled, first = random.Random(0).sample(documents, len(documents)), round(share * len(documents))
    return shuffled[:first], shuffled[first:]


def _texts(loader: _Loader, sources: Sources) -> Texts:
    given = loader.read(sources.files)
    seen, calibration = given[True], given[False]
    unseen: list[Document] = []
    natural: dict[tuple[Kind, str], list[Document]] = defaultdict(list)
    for kind, paths in (("human", sources.held_out), ("model", sources.model_text)):
        for path in paths:
            found = loader.read([path], "natural" if kind == "model" else None)
            unseen += found[True]
            if found[False]:
                natural[cast(Kind, kind), path.name.partition(".")[0]] += found[False]
    if not unseen:
        seen, unseen = _split(seen, 2 / 3)
    if not any(kind == "human" for kind, _ in natural):
        calibration, tested = _split(calibration, 2 / 3 if len(calibration) < 2000 else 1 / 2)
        natural = {("human", "held out"): tested, **natural}
    return Texts(seen, calibration, unseen, natural, loader.read(sources.shift_to, "watermarked")[True])


def _print(report: Report) -> None:
    methods = [m for m in report.methods if m.name in ("baseline", "calibrated") or m.budget in (0.01, None)]
    table = Table("Percent flagged", box=None, pad_edge=False, padding=(0, 0, 0, 1))
    for title in ("texts", *(method.title.replace(" as ", " ").replace(" ", "\n") for method in methods)):
        table.add_column(title, justify="right", no_wrap=True)
    for row in (*report.rows, *report.pasted, *report.quoted):
        if row.length is None or (row.kind in NATURAL_KINDS and row.length in (50, 4000)):
            shares = (row.shares.get(method.title) for method in methods)
            cells = (f"{100 * share.rate:.1f}" if share else "-" for share in shares)
            table.add_row(Text(harmless(row_title(row))), str(row.texts), *cells)
    console = Console(highlight=False, markup=False)
    console.width = console.width if console.is_terminal else 140
    console.print(table)
    for line in (LEGEND, *report.notes, *([f"Drift replay. {replay_summary(report.replay)}"] if report.replay else [])):
        console.print(line)


def evaluate(
    config: Config,
    profile: str | None,
    sources: Sources,
    options: ReadOptions,
    out: Path,
    wordnet: Path | None,
    masked_model: str | None,
    quick: bool,
) -> int:
    detectors = config.detectors()
    _, detector = chosen(detectors, profile)
    extra: dict[str, edits.Edit] = {}
    if folder := wordnet or edits.find_wordnet():
        extra["WordNet synonyms"] = edits.wordnet_synonyms(folder)
    if masked_model:
        extra["masked-model words"] = edits.masked_substitution(masked_model)
    loader = _Loader(config, detectors, detector.name, options)
    texts = _texts(loader, sources)
    out.mkdir(parents=True, exist_ok=True)
    report = run_study(detector.scorer, detector.name, texts, extra, not quick, say)
    if not folder:
        report.notes.append("No synonym edit: WordNet was not found (--wordnet).")
    if loader.duplicates:
        report.notes.append(f"{loader.duplicates} texts that repeat an earlier one were left out.")
    (out / "evaluation.json").write_bytes(msgspec.json.format(msgspec.json.encode(report)))
    (out / "evaluation.html").write_text(evaluation_page(report), "utf-8")
    _print(report)
    say(f"wrote {out / 'evaluation.json'} and {out / 'evaluation.html'}")
    return int(loader.failed)
