"""Natural texts that a logged output quotes, and logged outputs that are pasted among natural texts.

Both are put together from the tokens of the given texts, so they need no tokenizer.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import cycle, pairwise

import numpy as np

from sigcore.bags.bag import Bag
from sigcore.base.arrays import Bools, Tokens
from sigcore.batch import Document
from sigcore.detection.rules import rule_for
from sigcore.detection.verdicts import source_ids
from sigcore.evaluation.logged import Logged
from sigcore.evaluation.report import Row, Share
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence

_OTHERS = 4  # outputs that quote nothing, for each that does: a copy is told by how it differs from its group
_ORIGINALS_PER_BAG = 200
_CORRECTED = 0.05  # of a proofread text's tokens
_HOSTS = 3
_MOST_PASTED = 1000

Judge = Callable[[Evidence], Bools]
Own = Callable[[int], Tokens]  # gives that many tokens of the model's own, marked words
Quoting = Callable[[Tokens, Own, np.random.Generator], Tokens]


def _whole(original: Tokens, own: Own, _: np.random.Generator) -> Tokens:
    return np.concatenate([original, own(len(original) // 4)])


def _proofread(original: Tokens, own: Own, chance: np.random.Generator) -> Tokens:
    return np.where(chance.random(len(original)) < _CORRECTED, own(len(original)), original)


def _half(original: Tokens, own: Own, _: np.random.Generator) -> Tokens:
    half = len(original) // 2
    return np.concatenate([original[:half], own(len(original) - half)])


def _quarter(original: Tokens, own: Own, chance: np.random.Generator) -> Tokens:
    words = own(3 * len(original))
    return np.insert(words, chance.integers(len(words) + 1), original)


QUOTINGS: dict[str, Quoting] = {
    "whole": _whole,
    "proofread": _proofread,
    "half": _half,
    "as 25% of the output": _quarter,
}


def _texts(evidence: Evidence) -> list[Tokens]:
    return [evidence.tokens[start:end] for start, end in pairwise(evidence.offsets.tolist())]


def _own_words(marked: Evidence) -> Own:
    tokens = cycle(marked.tokens.tolist() or [0])
    return lambda count: np.fromiter(tokens, np.int32, count)


def quoted_rows(
    scorer: Scorer,
    seen: Logged,
    unseen: Evidence,
    originals: Evidence,
    bags: int,
    judges_after: Callable[[Logged], Mapping[str, Judge]],
) -> Iterator[Row]:
    """False-positive rates. Each row learns up to `bags` times, from seen texts and outputs that quote originals.

    The quoting outputs take their own words from `unseen`, so that they repeat none of the others.
    """
    step = min(len(seen) // _OTHERS, _ORIGINALS_PER_BAG)
    if not step:
        return
    tested = min(len(originals), bags * step)
    parts = [originals.take(range(start, min(start + step, tested))) for start in range(0, tested, step)]
    for name, quoting in QUOTINGS.items():
        for prompted in (True, False):
            chance, own, flags = np.random.default_rng(0), _own_words(unseen), defaultdict(list)
            for part in parts:
                outputs = [
                    Document(token_ids=quoting(text, own, chance).tolist(), prompt=text.tolist() if prompted else None)
                    for text in _texts(part)
                ]
                logged = Logged.join([Logged.of(scorer, outputs), seen.take(range(_OTHERS * len(part)))])
                for title, judge in judges_after(logged.take(chance.permutation(len(logged)))).items():
                    flags[title].append(judge(part))
            shares = {title: Share.of(np.concatenate(found)) for title, found in flags.items()}
            yield Row("quoted", f"{name}, {'prompt logged' if prompted else 'no prompt'}", None, shares)


def pasted_rows(
    seen: Evidence, natural: Evidence, judges: Mapping[str, Judge], namers: Mapping[str, Scorer], bag: Bag
) -> Iterator[Row]:
    """`bag` was learned from `seen`. `namers` are the methods whose verdicts have a source."""
    scorer, chance, hosts = next(iter(namers.values())), np.random.default_rng(0), _texts(natural)

    def among_hosts(texts: list[Tokens]) -> Evidence:
        documents = []
        for text in texts:
            parts = [hosts[n] for n in chance.choice(len(hosts), _HOSTS, replace=len(hosts) < _HOSTS)]
            parts.insert(chance.integers(_HOSTS + 1), text)
            documents.append(Document(token_ids=np.concatenate(parts).tolist()))
        return scorer.usable_evidence(documents)

    def named(namer: Scorer) -> Share:
        found = rule_for(namer, bag).decide(pasted)
        sources = source_ids(found)
        rightly_named = np.array([sources.get(text) == text for text in range(len(pasted))], np.bool_)
        return Share.of(found.flagged & rightly_named)

    pasted, control = among_hosts(_texts(seen)[:_MOST_PASTED]), among_hosts(hosts[:_MOST_PASTED])
    yield Row("pasted", "flagged", None, {title: Share.of(judge(pasted)) for title, judge in judges.items()})
    yield Row("pasted", "flagged and rightly named", None, {title: named(namer) for title, namer in namers.items()})
    yield Row("joined", "4 texts", None, {title: Share.of(judge(control)) for title, judge in judges.items()})
