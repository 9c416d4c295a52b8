"""Whether the decoys' interval covers the first test's rate over real keys, and what they cost: make benchmark-decoys

A case is one scheme, kind of text and share of marked traffic, with or without a calibration. Each real key has a
calibration of its own. The marked texts are walks over the kind's pairs of tokens that take the better of two steps.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.keys import read
from benchmarks.material import row
from sigcore import Document, Profile
from sigcore.base.arrays import Floats, Tokens
from sigcore.hosting import DecoyRate, Decoys, Engine
from sigcore.scoring.scorer import Scorer
from stream.demo.samples import write_config
from tests.support.decoys import (
    agrees,
    calibrated_bag,
    documents_of,
    error_of_mean,
    evidence_of,
    first_test_flags,
    flags_by_key,
    replayed,
    with_key,
)
from tests.support.texts import human_texts, smollm_profile

CALIBRATION = 300  # texts
TRAFFIC = 700  # texts at most
MARKED_SHARES = (0, 0.1, 0.5)
MARKED_LENGTH = 200
MORE_KEYS_UNCALIBRATED = 3  # times as many: they cost less, and their rates differ more
VOCABULARY = 49152
SHIPPED = ("prose", "code")
PROFILES = {
    # This toolkit's KGW hashes each pair. One that shuffles the vocabulary takes seconds for each key.
    "kgw": Profile(scheme="kgw", toolkit="textseal", key=1, context_width=1),
    "unigram": Profile(scheme="unigram", toolkit="markllm", key=1, vocab_size=VOCABULARY),
    "exp": Profile(scheme="exp", toolkit="vllm", key=1, vocab_size=VOCABULARY),
    "synthid": Profile(scheme="synthid", toolkit="transformers", key=list(range(1, 31)), vocab_size=VOCABULARY),
}


class Case(NamedTuple):
    scheme: str
    kind: str
    calibrated: bool
    marked: float
    by_key: Floats
    rates: list[DecoyRate]  # by seed

    @property
    def truth(self) -> float:
        return float(self.by_key.mean())

    @property
    def agreeing(self) -> int:
        return sum(agrees(rate, self.by_key) for rate in self.rates)

    @property
    def covered(self) -> int:
        return sum(rate.lower <= self.truth <= rate.upper for rate in self.rates)

    @property
    def ratio(self) -> float:
        return float(np.mean([rate.estimate for rate in self.rates]) / self.truth)


def marked_walks(engine: Engine, natural: list[Tokens], count: int) -> list[Tokens]:
    scheme = engine.scorer.scheme
    chance = np.random.default_rng(0)
    tokens = np.concatenate(natural)
    successors = np.roll(tokens, -1)[np.argsort(tokens, kind="stable")]
    uses = np.bincount(tokens)
    starts = np.cumsum(uses) - uses
    context = scheme.keying.context
    walks = chance.choice(tokens, (count, MARKED_LENGTH)).astype(np.int64)
    for at in range(max(context, 1), MARKED_LENGTH):
        last = walks[:, at - 1]
        steps = successors[starts[last] + chance.integers(0, uses[last], (2, count))]
        ngrams = [np.column_stack([walks[:, at - context : at], step]) for step in steps]
        first, second = (scheme.values(rows, scheme.keying.seeds(rows)) for rows in ngrams)
        walks[:, at] = np.where(second > first, steps[1], steps[0])
    return list(walks.astype(np.int32))


def cases(scheme: str, kind: str, texts: list[Tokens], keys: int, seeds: int) -> Iterator[Case]:
    calibration = texts[:CALIBRATION]
    natural = texts[CALIBRATION : CALIBRATION + TRAFFIC]
    engine = Engine(with_key(PROFILES[scheme], 0))
    pool = natural + marked_walks(engine, natural, int(len(natural) * max(MARKED_SHARES)))
    documents = documents_of(pool)
    assert first_test_flags(engine, evidence_of(engine, pool[len(natural) :])).mean() > 0.5, "the mark is too weak"
    for calibrated in (False, True):
        if calibrated:
            engine.use(calibrated_bag(engine, calibration))
            flags = flags_by_key(PROFILES[scheme], keys, pool, calibration)
        else:
            flags = flags_by_key(PROFILES[scheme], MORE_KEYS_UNCALIBRATED * keys, pool, None)
        for number, share in enumerate(MARKED_SHARES):
            traffic = np.arange(len(natural)) + int(len(natural) * share)
            rates = []
            for seed in range(seeds):
                chance = np.random.default_rng([seed, number, calibrated, *f"{scheme} {kind}".encode()])
                arriving = [documents[text] for text in chance.permutation(traffic)]
                rates.append(replayed(engine, arriving, int(chance.integers(2**31))).tally.rate)
            yield Case(scheme, kind, calibrated, share, np.nanmean(flags[:, traffic], axis=1), rates)


def print_case(case: Case) -> None:
    first = case.rates[0]
    low, high = np.quantile(case.by_key, [0.05, 0.95])
    spread = "" if first.lowest is None else f"{first.lowest:.2%} to {first.highest:.2%}"
    print(
        f"| {case.scheme} | {case.kind} | {'yes' if case.calibrated else 'no'} | {case.marked:.0%} "
        f"| {case.truth:.3%} ± {error_of_mean(case.by_key):.3%} "
        f"| {first.estimate:.3%} ({first.lower:.3%} to {first.upper:.3%}) "
        f"| {case.ratio:.2f} | {case.covered} of {len(case.rates)} | {low:.2%} to {high:.2%} | {spread} |",
        flush=True,
    )


def print_coverage(found: list[Case]) -> None:
    print("\n| Cases | Replays | Covered | Allowing for the truth's own error | True rates | Estimate over truth |")
    print("|---" * 6 + "|")
    for field in ("calibrated", "marked", "kind", "scheme"):
        for value in dict.fromkeys(getattr(case, field) for case in found):
            own = [case for case in found if getattr(case, field) == value]
            truths = [case.truth for case in own]
            ratios = [case.ratio for case in own]
            print(
                f"| {field}: {value} | {sum(len(case.rates) for case in own)} "
                f"| {sum(case.covered for case in own)} | {sum(case.agreeing for case in own)} "
                f"| {min(truths):.2%} to {max(truths):.2%} | "
                f"{np.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) |"
            )


def print_costs(profile: Profile, texts: list[Tokens]) -> None:
    """On token ids, which are the quickest to judge."""
    engine = Engine(profile)
    engine.use(calibrated_bag(engine, texts[:CALIBRATION]))
    documents = [Document(token_ids=texts[number % len(texts)].tolist()) for number in range(1000)]
    engine.judge(documents)
    print("\n| Cost | |\n|---|---|")
    for size, batches in ((1, 20_000), (1000, 100)):
        decoys = Decoys(0)
        judging = offering = 0.0
        for number in range(batches):
            start = number * size % len(documents)
            started = time.perf_counter()
            decisions = engine.judge(documents[start : start + size]).decisions
            judged = time.perf_counter()
            decoys.offer(decisions)
            offering += time.perf_counter() - judged
            judging += judged - started
        row(f"`offer` over `judge`, for {batches:,} batches of {size:,}", f"{offering / judging:.1%}")
    steps = []
    more = True
    while more:
        started = time.process_time()
        more = decoys.work(engine)
        steps.append(time.process_time() - started)
    row("Trials a second of `work`", f"{decoys.tally.trials / sum(steps):,.0f}")
    row("A round", f"{sum(steps):.1f} s")
    row("A step: the median and the longest", f"{np.median(steps) * 1000:.0f} and {max(steps) * 1000:.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", type=Path, help="records of natural text, one kind a file")
    parser.add_argument("--schemes", nargs="*", choices=PROFILES, default=list(PROFILES))
    parser.add_argument("--keys", type=int, default=200, help="real ones, for each case with a calibration")
    parser.add_argument("--seeds", type=int, default=3, help="replays of each case")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        samples = smollm_profile(write_config(Path(folder)).parent)
        scorer = Scorer(replace(samples, scheme="unigram"))
        documents = read(options.kinds) or {kind: list(map(Document, human_texts(kind).test)) for kind in SHIPPED}
        scored = {kind: scorer.usable_evidence(own) for kind, own in documents.items()}
    kinds = {kind: np.split(evidence.tokens, evidence.offsets[1:-1]) for kind, evidence in scored.items()}

    print("| Scheme | Texts | Calibrated | Marked | Over real keys | Decoys, first seed | Estimate over truth ", end="")
    print("| Covered | Nine in ten real keys, with sampling noise | Decoys' spread |\n" + "|---" * 10 + "|")
    found = []
    for scheme in options.schemes:
        for kind, texts in kinds.items():
            for case in cases(scheme, kind, texts, options.keys, options.seeds):
                print_case(case)
                found.append(case)
    print_coverage(found)
    print_costs(replace(samples, tokenizer=None), next(iter(kinds.values())))


if __name__ == "__main__":
    main()
