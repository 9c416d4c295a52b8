"""The solver beside cold HiGHS on the program as printed, on one core: make benchmark-solver"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.material import recombined, texts_of
from sigcore import Document
from sigcore.base.arrays import owners
from sigcore.log.scored_texts import ScoredTexts
from sigcore.milp.highs import maximise
from sigcore.milp.program import Goal, paper_program
from sigcore.milp.solve import learn_signature
from sigcore.watermarks.evidence import totals
from stream.config import load_config
from stream.demo.samples import write_config


def printed_form(program, seconds):
    """Binary variables for n-grams, coverable tokens and texts; the full AND; a text's length as its big-M."""
    positions = np.flatnonzero(program.counted & program.covered(np.ones(program.candidates, np.bool_)))
    covers = np.append(program.candidate_at, [-1] * program.order)[positions[:, None] + np.arange(program.order)]
    token, slot = np.nonzero(covers >= 0)
    pairs, texts = np.arange(len(token)), len(program.intercepts)

    def matrix(values, rows, columns, shape):
        return sparse.coo_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape)

    pair_ngram = matrix(1.0, pairs, covers[token, slot], (len(pairs), program.candidates))
    pair_token = matrix(1.0, pairs, token, (len(pairs), len(positions)))
    text_token = (owners(program.offsets)[positions], np.arange(len(positions)), (texts, len(positions)))
    margin, count = totals(program.margins, program.counted, program.offsets)
    big = sparse.diags_array(count)
    blocks = [
        [pair_ngram, -pair_token, None],
        [-pair_token.T @ pair_ngram, sparse.eye_array(len(positions)), None],
        [None, matrix(program.margins[positions], *text_token), big],
        [None, matrix(1.0, *text_token), big],
    ]
    limits = np.concatenate([np.zeros(len(pairs) + len(positions)), margin + count, 2 * count - program.min_kept])
    is_text = np.arange(program.candidates + len(positions) + texts) >= program.candidates + len(positions)
    found, bound = maximise(is_text, sparse.block_array(blocks, format="csr"), limits, is_text | True, None, seconds)
    return int(found[is_text].sum()), bound


def main():
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        scorer = load_config(write_config(Path(folder))).detector("default").scorer
    null = scorer.scheme.null

    def group(texts):
        return scorer.usable_evidence([Document(text=text) for text in texts])

    news, code = (group(texts_of(f"{kind}-watermarked")[:1000]) for kind in ("news", "code"))
    made = group(recombined(10_000, seed=0))
    tenth = made.take(range(1000))
    calibrated = Goal(False, 3, 4.0, 30, 60)
    learn_signature(ScoredTexts.numbered(code.take(range(100)), order=3), null, calibrated)  # loads the kernels

    print("| Program | Texts | Objective | Bound | Seconds |\n|---|---|---|---|---|")
    started = time.monotonic()
    objective, bound = printed_form(paper_program(news, null, Goal(True, 2, 4.0, 30, 60)), 60)
    print(f"| as printed, cold HiGHS | 1,000 news | {objective} | {bound} | {time.monotonic() - started:.1f} |")
    for title, texts, evidence, goal in (
        ("paper mode, `time_limit = 4`", "news", news, Goal(True, 2, 4.0, 30, 4)),
        ("paper mode", "news", news, Goal(True, 2, 4.0, 30, 60)),
        ("calibrated mode", "news", news, calibrated),
        ("calibrated mode", "code", code, calibrated),
        ("calibrated mode", "recombined", tenth, calibrated),
        ("calibrated mode", "recombined", made, calibrated),
    ):
        report = learn_signature(ScoredTexts.numbered(evidence, order=3), null, goal).report
        print(f"| {title} | {len(evidence):,} {texts} | {report.objective} | {report.bound} | {report.seconds:.2f} |")

    # The machine's speed changes from second to second, so one pair of timings says little.
    pairs = [
        [
            learn_signature(ScoredTexts.numbered(size, order=3), null, calibrated).report.seconds
            for size in (tenth, made)
        ]
        for _ in range(9)
    ]
    ratios = [large / small for small, large in pairs]
    print(f"\nTen times the group: {np.median(ratios):.1f} x the time ({min(ratios):.1f} to {max(ratios):.1f})")


if __name__ == "__main__":
    main()
