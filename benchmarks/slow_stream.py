"""A year of one output every 30 seconds, under a simulated clock: make benchmark-slow-stream

Each output is a signature of its own. A million solves would take hours, so the outputs are solved a thousand at a time
and then cut apart, and the learner's keeper takes them a few at a time.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.material import row
from sigcore import Detector, Document, Profile, load_bags, save_bags
from sigcore.detector import engine_of
from sigcore.hosting import Learner, PassageSignature, Signature, bundles, empty_bag
from sigcore.learning.keeper import BagKeeper
from sigcore.learning.natural_texts import NaturalTexts
from sigcore.milp.learnable import Group
from sigcore.milp.solve import learn_signature
from sigcore.signatures.layout import MEMBER
from sigcore.signatures.passage_signature import blob_of
from tests.support.commands import TOY_PROFILE

SECONDS_APART = 30
YEAR = 365 * 86_400
START = 1.7e9
TOKENS = 200
SOLVED_AT_ONCE = 1000
TAKEN_AT_ONCE = 40


def outputs(count: int) -> Iterator[list[Document]]:
    for first in range(0, count, SOLVED_AT_ONCE):
        texts = np.random.default_rng(first).integers(0, 1000, (min(SOLVED_AT_ONCE, count - first), TOKENS), np.int32)
        yield [Document(token_ids=text, id=number) for number, text in enumerate(texts, first)]


def cut_apart(whole: PassageSignature, numbers: Sequence[int]) -> Sequence[Signature]:
    members = np.zeros(len(numbers), MEMBER)
    members["id"] = numbers
    members["created"] = START + SECONDS_APART * np.array(numbers)
    members["records"] = members["texts"] = 1
    return bundles.loose_signatures(PassageSignature(blob_of(whole.contents._replace(members=members)), whole.report))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outputs", type=int, default=YEAR // SECONDS_APART)
    count = parser.parse_args().outputs
    detector = Detector(Profile(**TOY_PROFILE))
    scorer = engine_of(detector).scorer
    hasty = msgspec.structs.replace(Learner(scorer, "").goal, time_limit=0.01)
    keeper = BagKeeper(scorer, "default", empty_bag(scorer), NaturalTexts(scorer.profile, 0))
    in_full_groups = 0
    for documents in outputs(count):
        numbers = [document.id for document in documents]
        group = Group(scorer.usable_evidence(documents, logged=True), numbers, [False] * len(numbers))
        whole = learn_signature(group, scorer.scheme.null, hasty)
        in_full_groups += len(whole.blob)
        signatures = cut_apart(whole, numbers)
        for start in range(0, len(signatures), TAKEN_AT_ONCE):
            some = signatures[start : start + TAKEN_AT_ONCE]
            keeper.now = some[-1].created
            keeper.extend(keeper.bag.adding(some), [], "learned", "", None, calibrating=False)
            keeper.clear_out()

    bag = keeper.bag
    with tempfile.TemporaryDirectory() as folder:
        save_bags(path := Path(folder, "bag"), {"default": bag})
        detector.use(load_bags(path)["default"])
        verdicts = (verdict for documents in outputs(count) for verdict in detector.detect_many(documents))
        named = sum(verdict.source is not None and verdict.source.id == verdict.id for verdict in verdicts)
    stored = sum(len(signature.blob) for signature in bag.signatures)
    print("| | |\n|---|---|")
    row("Outputs that are rightly named at the end", f"{named:,} of {count:,}")
    row("Signatures; stored as; retired", f"{bag.signature_count:,}; {len(bag.signatures):,}; {len(keeper.events)}")
    row("Their bytes against those of full groups", f"{stored / in_full_groups:.2f} x")
    row("The bag's fill", f"{bag.fill(scorer.profile):.1%}")


if __name__ == "__main__":
    main()
