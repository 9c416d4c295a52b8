"""Texts for tests: the shipped samples, what people wrote for Python itself, and a toy generator."""

import json
import random
import re
import sysconfig
from functools import cache
from pathlib import Path
from pydoc_data.topics import topics
from typing import NamedTuple

import numpy as np
import tokenizers

from sigcore import Profile
from sigcore.batch import Batch
from sigcore.detector import engine_of
from sigcore.evaluation.edits import sentences
from stream.demo.samples import sample

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
KEY = 15485863

_COMMENTS = re.compile(r"(?:^ *#.*\n)+", re.MULTILINE)
# Tables, generated files, and what not every installation has.
_LEFT_OUT = re.compile(
    r"test|.*-packages|config-|_sysconfig|encodings|pydoc_data|idlelib|lib2to3|tkinter|turtle|distutils"
)


def json_lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


@cache
def sample_texts(name):
    return [record.document.text for record in sample(name)]


class HumanTexts(NamedTuple):
    calibration: list[str]
    test: list[str]


@cache
def human_texts(kind):
    """1,000 pieces of about 200 tokens a side. No file or topic is on both sides; no long line repeats.

    "code" is the standard library's source; "prose" is its docstrings and comments, and the language reference.
    """
    sources, characters = {"prose": (_prose, 820), "code": (_library, 760)}[kind]
    sides, used = ([], []), set()
    for name, source in sorted(sources().items()):
        pieces = list(_pieces(source, characters, used))
        min(sides, key=len).extend(random.Random(name).sample(pieces, min(len(pieces), 120)))
    return HumanTexts(random.Random(0).sample(sides[0], 1000), random.Random(0).sample(sides[1], 1000))


@cache
def _library():
    folder = Path(sysconfig.get_path("stdlib"))
    packages = [path for path in folder.iterdir() if not _LEFT_OUT.match(path.name)]
    files = [file for path in packages for file in ([path] if path.suffix == ".py" else path.rglob("*.py"))]
    return {file.relative_to(folder).as_posix(): file.read_text("utf-8", "replace") for file in files}


def _prose():
    remarks = {
        name: "\n\n".join([*source.split('"""')[1::2], *_COMMENTS.findall(source)]).replace("#", "")
        for name, source in _library().items()
    }
    return {
        name: "".join(" ".join(words) + "\n" for part in text.split("\n\n") if _is_prose(words := part.split()))
        for name, text in (remarks | topics).items()
    }


def _is_prose(words):
    return len(words) >= 4 and ">>>" not in words and sum(map(str.isalpha, words)) >= len(words) / 2


def _pieces(source, characters, used):
    piece = ""
    for line in source.splitlines(keepends=True):
        if len(line) > 30 and line in used:
            continue
        used.add(line)
        piece += line
        if len(piece) >= characters:
            yield piece[:characters]
            piece = piece[characters:]


def token_ids(profile, texts):
    encoded = tokenizers.Tokenizer.from_file(profile.tokenizer).encode_batch_fast(texts, add_special_tokens=False)
    return [np.array(text.ids) for text in encoded]


def recut(texts, length):
    """Token ids laid end to end, and cut into pieces that do not overlap."""
    ids = np.concatenate(texts)
    return list(ids[: len(ids) // length * length].reshape(-1, length))


def smollm_profile(folder, **changes):
    settings = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "vocab_size": 49152}
    return Profile(**{**settings, "tokenizer": str(folder / "tokenizer.json"), **changes})


def flagged(detector, documents):
    return np.array([verdict.watermarked for verdict in detector.detect_many(documents)])


def edited(texts, edit):
    chance = random.Random(0)
    return [edit(text, chance) for text in texts]


def repeat_a_sentence(text, _):
    return max(sentences(text), key=len) * 50


def random_texts(count, length, seed, vocab_size=1000):
    return np.random.default_rng(seed).integers(0, vocab_size, (count, length)).tolist()


def generate(detector, count, length, seed, strength=1.0, vocab_size=1000):
    """Token ids from a toy model that, with chance `strength`, takes the better of two random tokens."""
    chance, scheme = np.random.default_rng(seed), engine_of(detector).scorer.scheme
    texts = chance.integers(0, vocab_size, (count, length))
    width = scheme.keying.context + 1
    for end in range(width, length + 1):
        rivals = np.repeat(texts[:, end - width : end], 2, axis=0)
        rivals[1::2, -1] = chance.integers(0, vocab_size, count)
        values = scheme.evidence(Batch.of(rivals, np.full(rivals.size, 9.0))).values[width - 1 :: width]
        better = (values[1::2] > values[::2]) & (chance.random(count) < strength)
        texts[better, end - 1] = rivals[1::2, -1][better]
    return texts.tolist()
