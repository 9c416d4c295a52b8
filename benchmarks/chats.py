"""What the benchmarks of a chat service work on: your own tokenizer and log, or stand-ins that are made here."""

import argparse
import random
import sys
from pathlib import Path
from typing import NamedTuple, Self

import tokenizers
from tokenizers.pre_tokenizers import ByteLevel, Sequence, Split

from benchmarks.material import recombined
from sigcore import Document, Profile, SigstreamError
from sigcore.text.splitting import QWEN_PATTERN
from stream.config.settings import LimitSettings
from stream.demo.samples import write_config
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Record
from tests.support.texts import human_texts

VOCAB_SIZE = 262_144  # no current tokenizer has more, and neither scheme depends on it
WATERMARKS = {
    "SynthID-Text": {"scheme": "synthid", "toolkit": "transformers", "key": list(range(1, 31))},
    "vLLM's Gumbel": {"scheme": "exp", "toolkit": "vllm", "key": 15485863},
}
FEWEST_ANSWERS = 100  # of a user's file
QUESTIONS = 400
ANSWERS_LOGGED = 8  # to each question
ANSWERS_NOT_LOGGED = 3


class Chats(NamedTuple):
    tokenizer: Path
    log: list[Document]
    others: list[str]  # answers that were not logged

    @classmethod
    def of(cls, options: argparse.Namespace, folder: Path) -> Self:
        tokenizer = options.tokenizer or _current_tokenizer(folder)
        if options.log is None:
            return cls(tokenizer, *_made_up_answers())
        log = _read(options.log)
        if options.others:
            return cls(tokenizer, log, [document.text for document in _read(options.others)])
        held_back = len(log) // 4
        return cls(tokenizer, log[held_back:], [document.text for document in log[:held_back]])

    def settings(self, watermark: str) -> dict[str, object]:
        return WATERMARKS[watermark] | {"vocab_size": VOCAB_SIZE, "tokenizer": str(self.tokenizer.resolve())}

    def profile(self, watermark: str) -> Profile:
        return Profile(**self.settings(watermark))

    def half_copies(self) -> list[str]:
        """Copies of logged answers, in turn with answers that were not logged."""
        count = min(len(self.log), len(self.others))
        copies = random.Random(0).sample(self.log, count)
        return [text for copy, other in zip(copies, self.others, strict=False) for text in (copy.text, other)]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tokenizer", type=Path, help="your model's tokenizer.json")
    parser.add_argument("--log", type=Path, help="its outputs with their prompts, in any form that `learn` reads")
    parser.add_argument("--others", type=Path, help="answers that are not in the log; else a quarter is held back")


def _read(file: Path) -> list[Document]:
    try:
        records = list(read_records([file], ReadOptions(), LimitSettings()))
    except SigstreamError as error:
        raise SystemExit(str(error)) from None
    usable = [record for record in records if isinstance(record, Record) and record.document.text]
    if len(usable) < FEWEST_ANSWERS:
        raise SystemExit(f"{file} has {len(usable)} records with a text, and the benchmark needs {FEWEST_ANSWERS}")
    if len(usable) < len(records):
        print(f"{file}: {len(records) - len(usable)} records without a usable text are left out", file=sys.stderr)
    return [Document(record.document.text, prompt=record.document.prompt, id=record.id) for record in usable]


def _current_tokenizer(folder: Path) -> Path:
    """The samples' vocabulary under Qwen's rules for composing letters and splitting words."""
    tokenizer = tokenizers.Tokenizer.from_file(str(write_config(folder).parent / "tokenizer.json"))
    tokenizer.normalizer = tokenizers.normalizers.NFC()
    by_words = Split(tokenizers.Regex(QWEN_PATTERN), "isolated")
    tokenizer.pre_tokenizer = Sequence([by_words, ByteLevel(add_prefix_space=False, use_regex=False)])
    tokenizer.save(str(folder / "current-tokenizer.json"))
    return folder / "current-tokenizer.json"


def _answer(points: list[str], own_lines: list[str], code: str | None, chance: random.Random) -> str:
    """An introduction, and a list that mixes the usual points about a question with some of its own."""
    introduction, *own_points = own_lines
    items = chance.sample(points, 3) + own_points
    chance.shuffle(items)
    lines = [introduction, "", f"### {' '.join(introduction.split()[:3])}", ""]
    for number, item in enumerate(items, 1):
        first, second, *rest = item.split()
        lines += [f"{number}. **{first} {second}**:", f"   - {' '.join(rest)}", chance.choice(["", "", "", "", "   "])]
    if code:
        lines += ["```python", code, "```"]
    return "\n".join(lines)


def _made_up_answers() -> tuple[list[Document], list[str]]:
    chance = random.Random(0)
    answers = ANSWERS_LOGGED + ANSWERS_NOT_LOGGED
    lines = (" ".join(text.split()) for text in recombined(QUESTIONS * (13 + 7 * answers), seed=3, words=22))
    programs = human_texts("code").test
    log, others = [], []
    for question in range(QUESTIONS):
        prompt = f"{next(lines)}?"
        points = [next(lines) for _ in range(12)]
        for number in range(answers):
            code = chance.choice(programs) if question % 5 == 0 else None
            text = _answer(points, [next(lines) for _ in range(chance.randint(2, 7))], code, chance)
            if number < ANSWERS_LOGGED:
                log.append(Document(text, prompt=prompt, id=f"{question}/{number}"))
            else:
                others.append(text)
    return log, others
