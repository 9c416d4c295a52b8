"""How the false-positive rate varies from key to key, for each kind of natural text: make benchmark-keys

A cell is one key, scheme, kind of text and length. The budget is 1%.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.material import texts_of
from sigcore import BagSettings, Detector, Document, Profile, learn
from sigcore.base.arrays import Tokens, offsets_of
from sigcore.batch import Batch
from sigcore.detection.rules import rule_for
from sigcore.detector import engine_of
from sigcore.scoring.scorer import Scorer
from stream.config.settings import LimitSettings
from stream.demo.samples import write_config
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Record
from tests.support.texts import human_texts, smollm_profile

SCHEMES = ("kgw", "unigram")
WIDE_SCHEMES = {"exp": "vllm", "synthid": "transformers"}  # with their toolkits; their contexts have several tokens
LENGTHS = (200, 1000, 2500)
FEWEST_TEXTS = 100  # of a cell
MIXED_IN = 150  # short pieces of each kind
UNSOLVED = BagSettings(batch_size=1, group_size=100_000)  # the log is here only to weigh tokens

Kinds = dict[str, list[Document]]
Pieces = dict[tuple[str, int], list[Tokens]]


class Cell(NamedTuple):
    rate: float
    scheme: str
    kind: str
    length: int
    key: int


def read(paths: Sequence[Path]) -> Kinds:
    kinds = defaultdict(list)
    for path in paths:
        for record in read_records([path], ReadOptions(), LimitSettings()):
            if not isinstance(record, Record):
                sys.exit(f"{path}: {record}")
            kinds[path.name.partition(".")[0]].append(record.document)
    return kinds


def shipped() -> tuple[list[Document], Kinds]:
    news = texts_of("news-natural")
    kinds = {"news": news[300:], "model's code": texts_of("code-natural")}
    kinds |= {kind: human_texts(kind).test for kind in ("prose", "code")}
    documents = {kind: [Document(text) for text in texts] for kind, texts in kinds.items()}
    return [Document(text) for text in news[:300]], documents


def cut(scorer: Scorer, kinds: Kinds) -> Pieces:
    """Texts that have one of the lengths are taken as they are. The others are laid end to end, and cut to each."""
    pieces = {}
    for kind, documents in kinds.items():
        evidence = scorer.usable_evidence(documents)
        texts = np.split(evidence.tokens, evidence.offsets[1:-1])
        for length in LENGTHS:
            found = [text for text in texts if len(text) == length]
            if len(found) < max(FEWEST_TEXTS, len(texts) / 5):
                found = list(evidence.tokens[: len(evidence.tokens) // length * length].reshape(-1, length))
            if len(found) >= FEWEST_TEXTS:
                pieces[kind, length] = found
            else:
                print(f"{kind} has too few texts of {length} tokens", file=sys.stderr)
    return pieces


def token_ids(scorer: Scorer, kinds: Kinds) -> list[Tokens]:
    evidence = scorer.usable_evidence([document for documents in kinds.values() for document in documents])
    return np.split(evidence.tokens, evidence.offsets[1:-1]) if len(evidence) else []


def as_lists(texts: list[Tokens]) -> list[list[int]]:
    return [text.tolist() for text in texts]


def batch_of(texts: list[Tokens]) -> Batch:
    return Batch(np.concatenate(texts), offsets_of([len(text) for text in texts]), np.zeros(len(texts), np.int64), None)


def profiles(samples: Profile, key: int, wide: bool) -> list[Profile]:
    if not wide:
        return [replace(samples, scheme=scheme, key=key, tokenizer=None) for scheme in SCHEMES]
    keys = {"exp": key, "synthid": np.random.default_rng(key).integers(1, 2**31, 30).tolist()}
    return [
        Profile(scheme=scheme, toolkit=toolkit, key=keys[scheme], tokenizer=samples.tokenizer, bag=UNSOLVED)
        for scheme, toolkit in WIDE_SCHEMES.items()
    ]


def cells(
    profile: Profile, key: int, log: list[Tokens], calibration: list[Tokens], mixed: Pieces, others: Pieces
) -> Iterator[tuple[tuple[str, str], Cell]]:
    """One key's cells, each with its row of the table."""
    detector = Detector(profile)
    scorer, chance, taken = engine_of(detector).scorer, np.random.default_rng(0), {}
    for (kind, length), texts in mixed.items():
        if length == LENGTHS[0] and len(texts) >= MIXED_IN + FEWEST_TEXTS:
            taken[kind, length] = chance.choice(len(texts), MIXED_IN, replace=False)
    mixture = calibration + [mixed[name][number] for name, numbers in taken.items() for number in numbers]
    rules = {"no bag": rule_for(scorer, None)}
    for name, texts in (("calibrated", calibration), ("on the mixture", mixture)):
        rules[name] = rule_for(scorer, learn(detector, as_lists(log), as_lists(texts)))
        if not rules[name].calibrated:
            sys.exit(rules[name].note)
    for group, pieces in (("kinds", mixed), ("other kinds", others)):
        for (kind, length), texts in pieces.items():
            evidence = scorer.scheme.evidence(batch_of(texts))
            for name, rule in rules.items():
                flags = rule.decide(evidence).flagged
                if name == "on the mixture" and pieces is mixed:
                    flags = np.delete(flags, taken.get((kind, length), []))
                yield (group, name), Cell(float(flags.mean()), profile.scheme, kind, length, key)


def report(rows: dict[tuple[str, str], list[Cell]]) -> None:
    print("| Texts | Bag | Scheme | Cells | Mean | Median | 99th percentile | Over 3% | Over 10% | Worst |")
    print("|---" * 10 + "|")
    for (group, name), found in rows.items():
        for scheme in ("both", *dict.fromkeys(cell.scheme for cell in found)):
            own = [cell for cell in found if scheme in ("both", cell.scheme)]
            rates, worst = np.array([cell.rate for cell in own]), max(own)
            figures = rates.mean(), *np.quantile(rates, [0.5, 0.99]), (rates > 0.03).mean(), (rates > 0.1).mean()
            print(
                f"| {group} | {name} | {scheme} | {len(own)} | {' | '.join(f'{figure:.2%}' for figure in figures)} "
                f"| {worst.rate:.1%}: {worst.scheme}, {worst.kind}, {worst.length} tokens, key {worst.key} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", type=Path, help="records of natural text, one kind a file")
    parser.add_argument("--calibrate", nargs="+", type=Path, default=[], help="records of natural text to calibrate on")
    parser.add_argument("--others", nargs="+", type=Path, default=[], help="kinds that the mixture leaves out")
    parser.add_argument("--log", nargs="+", type=Path, default=[], help="outputs for the calibrated bags to log")
    parser.add_argument("--tokenizer", help="with 49,152 tokens; by default that of the samples")
    parser.add_argument("--keys", type=int, default=50)
    parser.add_argument("--wide", action="store_true", help="EXP and SynthID-Text, instead of KGW and Unigram")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cells", type=Path, help="a file for every cell's rate, written as they are measured")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        profile = smollm_profile(write_config(Path(folder)).parent)
        profile = replace(profile, tokenizer=options.tokenizer or profile.tokenizer)
        scorer = Scorer(replace(profile, scheme="unigram"))
        news, kinds = ([], {}) if options.calibrate and options.kinds else shipped()
        calibration = token_ids(scorer, read(options.calibrate) or {"news": news})
        log = token_ids(scorer, read(options.log))
        mixed, others = cut(scorer, read(options.kinds) or kinds), cut(scorer, read(options.others))
        rows = defaultdict(list)
        for key in np.random.default_rng(options.seed).integers(1, 2**31, options.keys).tolist():
            for keyed in profiles(profile, key, options.wide):
                for row, cell in cells(keyed, key, log, calibration, mixed, others):
                    rows[row].append(cell)
            if options.cells:
                lines = ("\t".join(map(str, (*row, *cell))) + "\n" for row, found in rows.items() for cell in found)
                options.cells.write_text("".join(lines))
    report(rows)


if __name__ == "__main__":
    main()
