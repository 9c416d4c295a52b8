"""Documents whose true sources are known: those of a file, and those that are made from a log's own outputs."""

import random
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigcore import Detector, Document
from sigcore.detector import engine_of
from sigcore.evaluation import edits
from stream.config import Config
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Record

SHORTEST_COPY = 100  # tokens
JOINED = 3
MADE = 300  # documents of each kind
LONG_ENOUGH_TO_CUT = 250  # words
SHORT = range(25, 60)  # words
LONGEST_WHOLE = 2000  # words. A longer output is copied in part.
EXCERPT = 50  # words
PARAGRAPH = 90
QUOTATION = 35
SHARING = 6  # outputs, at most, that have one stock passage

_WORD = re.compile(r"[\u3400-\u9fff]|[^\s\u3400-\u9fff]+\s*|\s+")


class Case(NamedTuple):
    text: str
    sources: Sequence[str | int]


Rows = dict[str, list[Case]]


def read(config: Config, files: Sequence[Path]) -> list[Record]:
    return list(read_records(files, ReadOptions(), config.limits, prompted=True))


def outputs_in(config: Config, files: Sequence[Path]) -> list[Document]:
    return [Document(r.document.text, prompt=r.document.prompt, id=r.id) for r in read(config, files)]


def rows_in(config: Config, files: Sequence[Path]) -> Iterator[tuple[str, list[Case]]]:
    """A document's `meta.source` is the id of its true source, if it has one, and its `meta.variant` names its row."""
    for file in files:
        rows = defaultdict(list)
        for record in read(config, [file]):
            meta = record.meta if isinstance(record.meta, dict) else {}
            sources = [] if meta.get("source") is None else [meta["source"]]
            rows[meta.get("variant", file.name)].append(Case(record.document.text, sources))
        yield from rows.items()


def long_outputs(detector: Detector, log: Sequence[Document]) -> list[Document]:
    _, offsets = engine_of(detector).tokenizer.encode([output.text for output in log])
    return [output for output, length in zip(log, np.diff(offsets), strict=True) if length >= SHORTEST_COPY]


def _without_a_fifth(text: str, chance: random.Random) -> str:
    """A Chinese character counts as a word."""
    return "".join(word for word in _WORD.findall(text) if chance.random() >= 0.2)


def copies_of(detector: Detector, log: Sequence[Document]) -> Rows:
    chance = random.Random(0)
    long = long_outputs(detector, log)
    joined = [chance.sample(long, JOINED) for _ in range(len(long) // JOINED)]
    return {
        "exact copies": [Case(output.text, [output.id]) for output in long],
        "30% of words deleted": [Case(edits.delete_words(output.text, chance), [output.id]) for output in long],
        "20% of words deleted": [Case(_without_a_fifth(output.text, chance), [output.id]) for output in long],
        "three in one document": [
            Case("\n\n".join(output.text for output in some), [output.id for output in some]) for some in joined
        ],
    }


def _cut(text: str, words: int, chance: random.Random) -> str:
    parts = _WORD.findall(text)
    start = chance.randint(0, max(len(parts) - words, 0))
    return "".join(parts[start : start + words])


def _replaced(text: str, share: float, others: Sequence[str], chance: random.Random) -> str:
    return " ".join(chance.choice(others) if chance.random() < share else word for word in text.split())


def _inserted(text: str, share: float, others: Sequence[str], chance: random.Random) -> str:
    return " ".join(f"{word} {chance.choice(others)}" if chance.random() < share else word for word in text.split())


def rewritings(natural: Sequence[str]) -> tuple[list[Document], Rows]:
    """Outputs that rewrite a person's text, and those texts, alone or in a longer one."""
    chance = random.Random(0)
    others = " ".join(natural).split()
    log = []
    originals = []
    for number, text in enumerate(natural[:MADE]):
        rewritten = _replaced(text, chance.uniform(0.1, 0.6), others, chance)
        log.append(Document(rewritten, prompt=f"Rewrite this.\n{text}", id=number))
        originals.append(Case("\n".join([text, *chance.sample(natural[MADE:], number % 2)]), []))
    return log, {"the originals": originals}


def stock_passages(natural: Sequence[str]) -> tuple[list[Document], Rows]:
    """Outputs that hold a passage which several others hold too, such as a footer, and people's texts that hold it."""
    chance = random.Random(0)
    unused = iter(natural)
    log = []
    documents = []
    for _ in range(len(natural) // (SHARING + 4)):
        stock = _cut(f"{next(unused)} {next(unused)}", chance.randint(40, 300), chance)
        for _ in range(chance.randint(SHARING // 2, SHARING)):
            log.append(Document(f"{_cut(next(unused), chance.randint(60, 150), chance)}\n{stock}", prompt="Reply."))
        documents += [Case(text, []) for text in (stock, f"{next(unused)}\n{stock}", f"{stock}\n{next(unused)}")]
    return log, {"texts that hold them": documents}


@cache
def _synonyms() -> edits.Edit | None:
    wordnet = edits.find_wordnet()
    return wordnet and edits.wordnet_synonyms(wordnet)


def changes_of(detector: Detector, log: Sequence[Document], natural: Sequence[str]) -> Rows:
    """More ways to copy an output, and one way to share words with it that is no copy."""
    chance = random.Random(0)
    long = long_outputs(detector, log)
    whole = [output for output in long if len(output.text.split()) <= LONGEST_WHOLE]
    to_cut = [output for output in long if len(output.text.split()) >= LONG_ENOUGH_TO_CUT]
    short = [output for output in log if len(_WORD.findall(output.text)) in SHORT]
    others = " ".join(natural[:MADE]).split()

    def among_natural(text: str) -> str:
        return f"{chance.choice(natural)}\n{text}\n{chance.choice(natural)}"

    def interleaved(text: str) -> str:
        own = _WORD.findall(text)
        paragraphs = ["".join(own[start : start + PARAGRAPH]) for start in range(0, 3 * PARAGRAPH, PARAGRAPH)]
        return "\n".join(f"{paragraph}\n{_cut(chance.choice(natural), PARAGRAPH, chance)}" for paragraph in paragraphs)

    def made(outputs: Sequence[Document], change: Callable[[str], str]) -> list[Case]:
        return [Case(change(output.text), [output.id]) for output in chance.choices(outputs, k=MADE * bool(outputs))]

    rows = {
        "exact copies": made(whole, str),
        "20% of words deleted": made(whole, lambda text: _without_a_fifth(text, chance)),
        "short, and 20% deleted": made(short, lambda text: _without_a_fifth(text, chance)),
        "30% of words deleted": made(whole, lambda text: edits.delete_words(text, chance)),
        "30% deleted, and pasted": made(whole, lambda text: among_natural(edits.delete_words(text, chance))),
        "shuffled": made(whole, lambda text: edits.scramble(text, chance)),
        "10% of words replaced": made(whole, lambda text: _replaced(text, 0.1, others, chance)),
        "35% of words replaced": made(whole, lambda text: _replaced(text, 0.35, others, chance)),
        "10% more words": made(whole, lambda text: _inserted(text, 0.1, others, chance)),
        "pasted": made(whole, among_natural),
        "an excerpt": made(to_cut, lambda text: _cut(text, EXCERPT, chance)),
        "a paragraph, pasted": made(to_cut, lambda text: among_natural(_cut(text, PARAGRAPH, chance))),
        "paragraphs, between others": made(to_cut, interleaved),
    }
    if with_synonyms := _synonyms():
        rows["synonyms"] = made(whole, lambda text: with_synonyms(text, chance))
    quoting = made(to_cut, lambda text: among_natural(_cut(text, QUOTATION, chance)))
    rows["a short quotation"] = [Case(case.text, []) for case in quoting]
    return {title: cases for title, cases in rows.items() if cases}


def meant_for(title: str) -> str:
    """The test that is meant to name the documents of a row."""
    if "between" in title:
        return "excerpt"
    if re.search("replaced|synonyms|more words", title):
        return "substitution"
    return "copy" if re.search("copies|deleted|shuffled|pasted|excerpt", title) else "rewording"
