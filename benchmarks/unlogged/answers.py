"""Batches of answers. Each takes minutes to generate, so it is kept on disk under all that decides it."""

import ast
import hashlib
import os
import random
import sysconfig
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from benchmarks.unlogged.decoding import MODEL, ChatModel
from benchmarks.unlogged.samplers import under_keys

BATCH = 64  # answers
KEYS = 8  # of a batch
LONGEST = 400  # tokens
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sigstream" / "answers"

_LONGEST_QUESTION = 200  # characters; a batch is padded to its longest


class Order(NamedTuple):
    """Which answers are wanted. Those for `tuning` share no question and no key with the others."""

    mark: str
    temperature: float
    kind: str
    tuning: bool


class Answer(NamedTuple):
    question: str
    key: int
    tokens: np.ndarray
    candidates: np.ndarray | None  # a row for each token; None for a person's text
    chances: np.ndarray | None

    def cut(self, length: int) -> "Answer":
        by_token = (self.tokens, self.candidates, self.chances)
        return Answer(self.question, self.key, *(None if own is None else own[:length] for own in by_token))


def code_questions() -> Iterator[str]:
    """From the documented functions of Python's own library."""
    for file in sorted(Path(sysconfig.get_path("stdlib")).glob("*.py")):
        for node in ast.parse(file.read_bytes()).body:
            if isinstance(node, ast.FunctionDef) and (described := ast.get_docstring(node)):
                summary = " ".join(described.partition("\n\n")[0].split())
                yield f"Write the Python function {node.name}({ast.unparse(node.args)}). {summary}"


def part_of(questions: Sequence[str], tuning: bool) -> list[str]:
    short = {question for question in questions if len(question) <= _LONGEST_QUESTION}
    return sorted(question for question in short if zlib.crc32(question.encode()) % 2 == tuning)


@cache
def _model() -> ChatModel:
    return ChatModel()


def _generate(file: Path, order: Order, questions: Sequence[str], keys: Sequence[int]) -> None:
    torch.manual_seed(keys[0])
    written = _model().answer(questions, order.temperature, under_keys(order.mark, keys), LONGEST)
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{os.getpid()}.npz")
    np.savez_compressed(draft, **{name: own.numpy() for name, own in written._asdict().items()})
    draft.replace(file)


def batch(order: Order, number: int, questions: Sequence[str]) -> list[Answer]:
    """Each batch has keys of its own, and takes the next questions of one shuffled round."""
    asked = part_of(questions, order.tuning)
    random.Random(0).shuffle(asked)
    asked = [asked[place % len(asked)] for place in range(number * BATCH, (number + 1) * BATCH)]
    chance = random.Random(repr((*order, number)))
    keys = [chance.randrange(1, 2**31) for _ in range(KEYS)]
    name = hashlib.sha256(repr((MODEL, LONGEST, *order, asked, keys)).encode()).hexdigest()[:16]
    file = CACHE / f"{order.mark}-{order.temperature}-{order.kind}-{name}.npz"
    if not file.exists():
        _generate(file, order, asked, keys)
    with np.load(file) as stored:
        rows = zip(asked, np.repeat(keys, BATCH // KEYS).tolist(), *map(stored.get, Answer._fields[2:]), strict=True)
        return [Answer(*row).cut(length) for row, length in zip(rows, stored["lengths"], strict=True)]
