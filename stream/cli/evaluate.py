"""sigstream evaluate"""

import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import msgspec
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sigcore import ConfigError, Document
from sigcore.evaluation import NATURAL_KINDS, Kind, Naming, Report, Share, Texts, edits
from sigcore.evaluation import evaluate as run_study
from sigcore.hosting import Engine, whole_characters
from stream.cli.output import harmless, print_lines, say
from stream.cli.selection import chosen
from stream.config import Config
from stream.pages.evaluation import (
    LEGEND,
    evaluation_page,
    masking_rows,
    naming_summary,
    naming_tables,
    predictor_rows,
    replay_summary,
    row_title,
)
from stream.records.files.chunks import chunks
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Record
from stream.records.routing import evidence_for

_MOST_KINDS = 200


@dataclass(frozen=True)
class Sources:
    files: Sequence[Path]
    held_out: Sequence[Path]
    model_text: Sequence[Path]
    shift_to: Sequence[Path]
    masked: Sequence[Path]
    independent: Sequence[Path]
    kind_field: str | None


class _Loader:
    """Reads usable texts, each distinct one once, so that none can be on both sides of a split."""

    def __init__(
        self, config: Config, detectors: Mapping[str, Engine], name: str, options: ReadOptions, kind_field: str | None
    ) -> None:
        self._config, self._detectors, self._name, self._options = config, detectors, name, options
        self._known: set[bytes] = set()
        self._kind_field, self.failed, self.duplicates, self.without_kind = kind_field, False, 0, 0
        if kind_field:
            self._options = replace(options, names=options.names._replace(meta=kind_field))

    def _kind(self, record: Record, otherwise: str) -> str:
        if not self._kind_field:
            return otherwise
        value = record.meta
        if value is None or value == "":
            self.without_kind += 1
            return otherwise
        return value if isinstance(value, str) else msgspec.json.encode(value).decode()

    def read(
        self, files: Mapping[Path, str], label: str | None = None
    ) -> tuple[list[Document], dict[str, list[Document]]]:
        """The watermarked texts, and the natural ones by kind. `files` names the kind of those that state none."""
        marked: list[Document] = []
        natural: dict[str, list[Document]] = defaultdict(list)
        for path, name in files.items():
            for record in self._records(path, label):
                (marked if record.watermarked else natural[self._kind(record, name)]).append(record.document)
        return marked, natural

    def _records(self, path: Path, label: str | None, labelled: bool = True) -> Iterator[Record]:
        options = replace(self._options, label=label or self._options.label)
        for records in chunks(read_records([path], options, self._config.limits, labelled)):
            for record in records:
                if isinstance(record, Record):
                    record.profile = record.profile or self._name
            runs, failures = evidence_for(records, self._detectors)
            print_lines(failures.values())
            self.failed = self.failed or bool(failures)
            for name, places, evidence, _ in runs:
                for text, place in enumerate(places if name == self._name else ()):
                    tokens = evidence.take([text]).tokens.tobytes()
                    self.duplicates += tokens in self._known
                    if tokens not in self._known:
                        self._known.add(tokens)
                        yield cast(Record, records[place])

    def read_apart(self, paths: Sequence[Path]) -> list[Document]:
        """Watermarked texts that are never learned from, and so may equal earlier ones."""
        self._known = set()
        return self.read(_named(paths), "watermarked")[0]

    def read_independent(self, path: Path) -> list[Document]:
        """Labels are ignored. A text that equals a logged output stays, as it is the likeliest to be given a source."""
        self._known = set()
        documents = [record.document for record in self._records(path, None, labelled=False)]
        if not documents:
            raise ConfigError(f"--independent {path} has no usable text for the profile {self._name!r}")
        return documents


def _named(paths: Sequence[Path]) -> dict[Path, str]:
    stems = {path: path.name.partition(".")[0] for path in paths}
    uses = Counter(stems.values())
    return {path: whole_characters(stem if stem and uses[stem] == 1 else str(path)) for path, stem in stems.items()}


def _split(documents: list[Document], share: float) -> tuple[list[Document], list[Document]]:
    first = min(round(share * len(documents)), len(documents) - 1)
    shuffled = random.Random(0).sample(documents, len(documents))
    return shuffled[:first], shuffled[first:]


def _texts(loader: _Loader, sources: Sources) -> Texts:
    seen, given = loader.read(_named(sources.files))
    unseen, human = loader.read(_named(sources.held_out))
    more, model = loader.read(_named(sources.model_text), "natural")
    unseen += more
    calibration = [document for documents in given.values() for document in documents]
    if not unseen:
        seen, unseen = _split(seen, 2 / 3)
    if not human:
        share, calibration = 2 / 3 if len(calibration) < 2000 else 1 / 2, []
        for name, documents in sorted(given.items(), key=lambda kind: -len(kind[1])):
            kept, human[name if len(given) > 1 or sources.kind_field else "held out"] = _split(documents, share)
            calibration += kept
    if sources.kind_field and len(human) + len(model) > _MOST_KINDS:
        raise ConfigError(f"--kind-field gives {len(human) + len(model)} kinds of text, more than {_MOST_KINDS}")
    natural: dict[tuple[Kind, str], list[Document]] = {("human", name): texts for name, texts in human.items()}
    natural |= {("model", name): texts for name, texts in model.items()}
    shifted, masked = loader.read(_named(sources.shift_to), "watermarked")[0], loader.read_apart(sources.masked)
    if sources.masked and not masked:
        raise ConfigError("--masked-texts has no usable watermarked text")
    independent = {name: loader.read_independent(path) for path, name in _named(sources.independent).items()}
    return Texts(seen, calibration, unseen, natural, shifted, masked, independent)


def _plain_table(header: Sequence[str], *rows: Sequence[str]) -> Table:
    table = Table(header[0], *(Column(title, justify="right") for title in header[1:]), box=None, pad_edge=False)
    for title, *cells in rows:
        table.add_row(Text(harmless(title)), *cells)
    return table


def _with_interval(share: Share, _: float | None) -> str:
    return f"{100 * share.rate:.1f} ({100 * share.lower:.1f}-{100 * share.upper:.1f})"


def _print_naming(console: Console, naming: Naming) -> None:
    for rows in naming_tables(naming, _with_interval):
        console.print()
        console.print(_plain_table(*rows))
    console.print(naming_summary(naming))


def _print(report: Report) -> None:
    methods = [
        m for m in report.methods if m.name in ("baseline", "calibrated", "predictor") or m.budget in (0.01, None)
    ]
    table = Table("Percent flagged", box=None, pad_edge=False, padding=(0, 0, 0, 1))
    for title in ("texts", *(method.title.replace(" as ", " ").replace(" ", "\n") for method in methods)):
        table.add_column(title, justify="right", no_wrap=True)
    for row in (*report.rows, *report.pasted, *report.quoted):
        if row.length is None or (row.kind in NATURAL_KINDS and row.length in (50, 4000)):
            shares = (row.shares.get(method.title) for method in methods)
            cells = (f"{100 * share.rate:.1f}" if share else "-" for share in shares)
            table.add_row(Text(harmless(row_title(row))), str(row.texts), *cells)
    console = Console(highlight=False, markup=False, emoji=False)
    console.width = console.width if console.is_terminal else 140
    console.print(table)
    for rows in (predictor_rows(report), masking_rows(report.masking) if report.masking else []):
        if rows:
            console.print("", _plain_table(*rows))
    if report.naming:
        _print_naming(console, report.naming)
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
    loader = _Loader(config, detectors, detector.name, options, sources.kind_field)
    texts = _texts(loader, sources)
    out.mkdir(parents=True, exist_ok=True)
    report = run_study(detector.scorer, detector.name, texts, extra, not quick, lambda step: say(harmless(step)))
    if not folder:
        report.notes.append("No synonym edit: WordNet was not found (--wordnet).")
    if texts.independent and not sources.held_out:
        report.notes.append(
            f"{len(texts.unseen)} watermarked texts were held out of the log, so no independent text can be taken for "
            "them. To log them all, give other watermarked texts with --held-out."
        )
    if loader.without_kind:
        report.notes.append(
            f"{loader.without_kind} natural texts have no {sources.kind_field!r}: their file is their kind."
        )
    if loader.duplicates:
        report.notes.append(f"{loader.duplicates} texts that repeat an earlier one were left out.")
    (out / "evaluation.json").write_bytes(msgspec.json.format(msgspec.json.encode(report)))
    (out / "evaluation.html").write_text(evaluation_page(report), "utf-8")
    _print(report)
    say(f"wrote {out / 'evaluation.json'} and {out / 'evaluation.html'}")
    return int(loader.failed)
