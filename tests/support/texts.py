"""Texts for tests: the shipped samples, the reference data beside the checkout, and a toy generator."""

import gzip
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from sigcore import Document, Profile
from sigcore.batch import Batch
from sigcore.detector import engine_of
from stream.demo.samples import sample

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
KEY = 15485863


def reference(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference data {name} may not be redistributed, and is not beside the checkout")
    return path


def json_lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


def corpus_file(name):
    return reference(f"corpus/{name}.jsonl.gz")


@cache
def corpus(name):
    records = json_lines(gzip.decompress(corpus_file(name).read_bytes()).decode())
    return [Document(r.get("text"), r.get("token_ids"), None, r.get("entropies")) for r in records]


@cache
def sample_texts(name):
    return [record.document.text for record in sample(name)]


def smollm_profile(folder, **changes):
    settings = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "vocab_size": 49152}
    return Profile(**{**settings, "tokenizer": str(folder / "tokenizer.json"), **changes})


def flagged(detector, documents):
    return np.array([verdict.watermarked for verdict in detector.detect_many(documents)])


def random_texts(count, length, seed, vocab_size=1000):
    return np.random.default_rng(seed).integers(0, vocab_size, (count, length)).tolist()


def generate(detector, count, length, seed, strength=1.0, vocab_size=1000):
    """Token ids from a toy model that, with chance `strength`, takes the better of two random tokens."""
    random, scheme = np.random.default_rng(seed), engine_of(detector).scorer.scheme
    texts = random.integers(0, vocab_size, (count, length))
    width = scheme.keying.context + 1
    for end in range(width, length + 1):
        rivals = np.repeat(texts[:, end - width : end], 2, axis=0)
        rivals[1::2, -1] = random.integers(0, vocab_size, count)
        values = scheme.evidence(Batch.of(rivals, np.full(rivals.size, 9.0))).values[width - 1 :: width]
        better = (values[1::2] > values[::2]) & (random.random(count) < strength)
        texts[better, end - 1] = rivals[1::2, -1][better]
    return texts.tolist()
