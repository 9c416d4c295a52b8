"""Fuzzing the fast tokenizer against the reference."""

import random

import numpy as np
import tokenizers

from sigcore.text.tokenizer import Tokenizer

_PIECES = [*"    \n\n\n\t\r\xa0\u3000\u2028aAs1'.,(\"_-é你\u0301", "  ", "    ", "\r\n", "'s", "'LL", "the", "12345"]


def spaced_texts(count, seed):
    chance = random.Random(seed)
    return ["".join(chance.choices(_PIECES, k=chance.randint(1, 9))) for _ in range(count)]


def split_differently(path, texts):
    ours, reference = Tokenizer(str(path)), tokenizers.Tokenizer.from_file(str(path))
    assert ours.speed_up()
    tokens, offsets = ours.encode(texts)
    pairs = zip(np.split(tokens, offsets[1:-1]), reference.encode_batch(texts, add_special_tokens=False), strict=True)
    return [text[:99] for text, (ids, expected) in zip(texts, pairs, strict=True) if ids.tolist() != expected.ids]
