"""How many real answers are found that were never logged, beside each toolkit's own detector: make benchmark-unlogged

The budget is 1%. An answer counts at each length that it reaches. The natural texts are judged under each key of the
marked ones. The last column is the mean over the lengths, had the detector flagged just 1% of the unmarked answers.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.keys import read
from benchmarks.unlogged import answers
from benchmarks.unlogged.answers import Answer, Order
from benchmarks.unlogged.decoding import MODEL
from benchmarks.unlogged.detectors import BUDGET, Detector, Texts, of_toolkit
from benchmarks.unlogged.ours import of_sigstream
from sigcore import Document
from sigcore.hosting import Tokenizer

MARKS = ("gumbel", "synthid", "kgw")
KINDS = ("prose", "code")
LENGTHS = (40, 70, 140, 400)
PEOPLES_TEXTS = 100

Margins = dict[int, np.ndarray]  # by length


def margins(detector: Detector, by_key: dict[int, Texts]) -> Margins:
    """The longest first, as a predictor then has the others already."""
    found = defaultdict(list)
    for (key, texts), length in product(by_key.items(), reversed(LENGTHS)):
        if cuts := [text.cut(length) for text in texts if len(text.tokens) >= length]:
            found[length].append(detector(key, cuts))
    return {length: np.concatenate(found[length]) for length in LENGTHS if length in found}


def percent_flagged(found: Margins, digits: int) -> str:
    pooled = np.concatenate(list(found.values()))
    return "" if np.isnan(pooled).any() else f"{100 * np.mean(pooled >= 0):.{digits}f}"


def row(detector: Detector, marked: Texts, unmarked: Texts, peoples: Texts) -> list[str]:
    keys = list(dict.fromkeys(text.key for text in marked))
    found = margins(detector, {key: [text for text in marked if text.key == key] for key in keys})
    of_model = margins(detector, dict.fromkeys(keys, unmarked))
    of_people = margins(detector, dict.fromkeys(keys, peoples))
    level = np.quantile(np.concatenate(list(of_model.values())), 1 - BUDGET, method="higher")
    at_equal_fpr = np.mean([np.mean(own > level) for own in found.values()])
    by_length = [percent_flagged({length: found[length]}, 0) if length in found else "" for length in LENGTHS]
    return [*by_length, percent_flagged(of_people, 2), percent_flagged(of_model, 2), f"{100 * at_equal_fpr:.0f}"]


def documents_in(files: Sequence[Path]) -> list[Document]:
    return [document for documents in read(files).values() for document in documents]


def as_answers(documents: Sequence[Document]) -> list[Answer]:
    tokens, offsets = Tokenizer(MODEL).encode([document.text for document in documents[:PEOPLES_TEXTS]])
    return [Answer("", 0, own, None, None) for own in np.split(tokens, offsets[1:-1])]


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, help="a chat log. Half of its prompts are asked, and the rest is the log.")
    parser.add_argument("natural", type=Path, help="people's texts to calibrate on")
    parser.add_argument("--prose", type=Path, required=True, help="other texts by people")
    parser.add_argument("--code", type=Path, required=True, help="code by people")
    parser.add_argument("--marks", nargs="+", choices=MARKS, default=MARKS)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--temperatures", nargs="+", type=float, default=[0.3, 0.7])
    parser.add_argument("--batches", type=int, default=2, help=f"of {answers.BATCH} answers, with {answers.KEYS} keys")
    parser.add_argument("--tuning", action="store_true", help="use the questions and the keys that are for tuning")
    parser.add_argument("--no-predictor", action="store_true", help="leave out its row, which takes most of the time")
    return parser.parse_args()


def main() -> None:
    given = options()
    chats = documents_in([given.log])
    questions = {"prose": [chat.prompt for chat in chats], "code": list(answers.code_questions())}
    asked = set(answers.part_of(questions["prose"], given.tuning))
    log = [chat for chat in chats if chat.prompt not in asked]
    natural = documents_in([given.natural])

    def answered(order: Order, batches: int = given.batches) -> list[Answer]:
        return [own for number in range(batches) for own in answers.batch(order, number, questions[order.kind])]

    for mark, temperature, kind in product(given.marks, given.temperatures, given.kinds):
        order = Order(mark, temperature, kind, given.tuning)
        marked = answered(order)
        unmarked = answered(order._replace(mark="unmarked"), batches=1)
        peoples = as_answers(documents_in([getattr(given, kind)]))
        detectors = of_toolkit(mark, lambda order=order: answered(order._replace(tuning=not order.tuning)))
        detectors |= of_sigstream(mark, log, natural, predicts=not given.no_predictor)
        counts = (f"{length} tokens ({sum(len(own.tokens) >= length for own in marked)})" for length in LENGTHS)
        print(f"\n| {mark}, {kind} at {temperature} | {' | '.join(counts)} | FPR: people | FPR: model | At equal FPR |")
        print("|---" * (len(LENGTHS) + 4) + "|")
        for name, detector in detectors.items():
            print(f"| {name} | {' | '.join(row(detector, marked, unmarked, peoples))} |", flush=True)


if __name__ == "__main__":
    main()
