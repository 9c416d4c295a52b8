"""Judging and learning chat answers, with a current tokenizer and a log, on one core: part of make benchmark"""

import argparse
import os
import random
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.chats import WATERMARKS, Chats, add_options
from benchmarks.material import cpu_seconds, texts_of
from benchmarks.passages import mixed
from sigcore import DecisionSettings, Detector, Document, Profile, learn
from sigcore.detector import engine_of

REPEATS = 5
LONG_DOCUMENTS = 300
ANSWERS_IN_A_LONG_DOCUMENT = 8
MARKED_PASSAGES = 3
PAGES = 300
RUN = 8  # words
RUNS_IN_A_PASSAGE = 20
MARKED_SHARE = 0.02  # of the runs


def least_seconds(*works: Callable[[], object]) -> list[float]:
    """They take turns, so that a slow spell of the machine meets them all. The first turn also warms them up."""
    return np.min([[cpu_seconds(work) for work in works] for _ in range(REPEATS)], axis=0).tolist()


def ready(profile: Profile) -> Detector:
    detector = Detector(profile)
    engine_of(detector).warm_up()
    return detector


def as_ids(detector: Detector, texts: Sequence[str]) -> list[Document]:
    """As lists, which is how they come out of a record."""
    tokens, offsets = engine_of(detector).tokenizer.encode(texts)
    return [Document(token_ids=tokens[start:end].tolist()) for start, end in pairwise(offsets)]


def marked_passages(detector: Detector, texts: Sequence[str], chance: random.Random) -> list[str]:
    """Runs of words that happen to score highest under this key carry its mark when they are joined."""
    words = " ".join(texts).split()
    runs = sorted({" " + " ".join(words[start : start + RUN]) for start in range(0, len(words), RUN)})
    scores = [verdict.baseline.z for verdict in detector.detect_many(runs)]
    best = [runs[number] for number in np.argsort(scores)[-int(MARKED_SHARE * len(runs)) :]]
    return ["".join(chance.sample(best, RUNS_IN_A_PASSAGE)) for _ in range(LONG_DOCUMENTS)]


def judging(chats: Chats, profile: Profile) -> dict[str, str]:
    plain, with_log = ready(profile), ready(profile)
    with_log.use(learn(with_log, chats.log, texts_of("news-natural")))
    texts = chats.half_copies()
    ids = as_ids(plain, texts)
    named = np.mean([verdict.source is not None for verdict in with_log.detect_many(texts)])
    on_ids, on_text, on_log = least_seconds(
        lambda: plain.detect_many(ids), lambda: plain.detect_many(texts), lambda: with_log.detect_many(texts)
    )
    return {
        "Tokens in an answer, on average": f"{np.mean([len(document.token_ids) for document in ids]):.0f}",
        "Token ids without a log, answers a second": f"{len(texts) / on_ids:,.0f}",
        "Text without a log": f"{len(texts) / on_text:,.0f}",
        "Text with the log": f"{len(texts) / on_log:,.0f}",
        "Of those, given a source": f"{named:.0%}",
        "Text with the log takes, against token ids without": f"{on_log / on_ids:.1f} times as long",
    }


def learning(chats: Chats, profile: Profile) -> dict[str, str]:
    detector = ready(profile)
    ids = as_ids(detector, [output.text for output in chats.log])
    judged, learned = least_seconds(lambda: detector.detect_many(ids), lambda: learn(detector, chats.log, []))
    return {
        "Outputs learned a second": f"{len(ids) / learned:,.0f}",
        "Learning takes, against judging the same token ids": f"{learned / judged:.1f} times as long",
    }


def windows(chats: Chats, profile: Profile) -> dict[str, str]:
    with_windows = ready(profile)
    without = ready(replace(profile, decision=DecisionSettings(windows=False)))
    chance = random.Random(0)
    passages = marked_passages(without, texts_of("news-natural"), chance)
    figures = {}
    for name, count in (("no marked passage", 0), ("three marked passages", MARKED_PASSAGES)):
        texts = [
            mixed(chance.sample(chats.others, ANSWERS_IN_A_LONG_DOCUMENT), chance.sample(passages, count), chance).text
            for _ in range(LONG_DOCUMENTS)
        ]
        with_spans = np.mean([verdict.spans is not None for verdict in with_windows.detect_many(texts)])
        on, off = least_seconds(lambda t=texts: with_windows.detect_many(t), lambda t=texts: without.detect_many(t))
        figures[f"Long documents with {name}: windows take"] = f"{on / off:.2f} times as long"
        figures[f"Of those with {name}, given spans"] = f"{with_spans:.0%}"
    return figures


def pages(chats: Chats, profile: Profile) -> dict[str, str]:
    detector = ready(profile)
    detector.use(learn(detector, chats.log, texts_of("news-natural")))
    chance = random.Random(0)
    every = [f"{output.text}\n\n{chance.choice(chats.others)}\n\n" for output in chance.choices(chats.log, k=PAGES)]
    tenths = ["".join(every[start : start + PAGES // 10]) for start in range(0, PAGES, PAGES // 10)]
    whole = "".join(every)
    together, apart = least_seconds(lambda: detector.detect(whole), lambda: list(map(detector.detect, tenths)))
    return {f"{PAGES} pages with a copy on each take, against a tenth": f"{10 * together / apart:.1f} times as long"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        chats = Chats.of(options, Path(folder))
        print(f"| A log of {len(chats.log):,} outputs | {' | '.join(WATERMARKS)} |\n|---|{'---|' * len(WATERMARKS)}")
        for measure in (judging, learning, windows, pages):
            columns = [measure(chats, chats.profile(watermark)) for watermark in WATERMARKS]
            for title in columns[0]:
                print(f"| {title} | {' | '.join(column[title] for column in columns)} |", flush=True)


if __name__ == "__main__":
    main()
