"""One output every 30 seconds, under a simulated clock: make benchmark-slow-stream

The learner logs, commits and solves each output by itself, as the service would.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.material import row
from sigcore import Bag, Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.detector import engine_of
from sigcore.hosting import Label, Learner
from sigcore.milp.solve import learn_signature
from tests.support.commands import TOY_PROFILE

SECONDS_APART = 30
DAY = 86_400
START = 1.7e9
TOKENS = 200


def outputs(count: int) -> Iterator[Document]:
    chance = np.random.default_rng(0)
    return (Document(token_ids=chance.integers(0, 1000, TOKENS, np.int32), id=number) for number in range(count))


def stored_bytes(bag: Bag) -> int:
    return sum({blob.name: len(blob) for group in bag.groups for blob in group.blobs()}.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    count = parser.parse_args().days * DAY // SECONDS_APART
    detector = Detector(Profile(**TOY_PROFILE))
    scorer = engine_of(detector).scorer
    learner = Learner(scorer, "default")
    seconds = []
    for output in outputs(count):
        started = time.process_time()
        now = START + SECONDS_APART * output.id
        learner.observe(scorer.usable_evidence([output], logged=True), [Label(True, output.id)], now)
        learner.commit(now)
        learner.tick(now + SECONDS_APART)
        for task in learner.solves.due(now):
            learner.adopt(task, learn_signature(task.outputs, scorer.scheme.null, task.goal), now)
        learner.events.clear()
        seconds.append(time.process_time() - started)

    bag = learner.bag
    with tempfile.TemporaryDirectory() as folder:
        save_bags(path := Path(folder, "bag"), {"default": bag})
        detector.use(load_bags(path)["default"])
        verdicts = detector.detect_many(list(outputs(count)))
    named = sum(verdict.source is not None and verdict.source.id == verdict.id for verdict in verdicts)
    tenth = count // 10
    print("| | |\n|---|---|")
    row("Outputs that are rightly named at the end", f"{named:,} of {count:,}")
    row("Signatures; outputs that are not solved", f"{len(bag.signatures):,}; {learner.held.watermarked}")
    row(
        "Their bytes against those of full groups",
        f"{stored_bytes(bag) / stored_bytes(learn(detector, outputs(count), [])):.2f} x",
    )
    row(
        "The time for an output in the last tenth against the second",
        f"{np.mean(seconds[-tenth:]) / np.mean(seconds[tenth : 2 * tenth]):.2f} x",
    )


if __name__ == "__main__":
    main()
