"""Fuzzing the fast tokenizer against the reference."""

import random

import numpy as np
import tokenizers

from sigcore.base.arrays import offsets_of
from sigcore.text.tokenizer import Tokenizer, whole_characters

_PIECES = [*"    \n\n\n\t\r\xa0\u3000\u2028aAs1'.,(\"_-é你\u0301", "  ", "    ", "\r\n", "'s", "'LL", "the", "12345"]


def spaced_texts(count, seed):
    chance = random.Random(seed)
    return ["".join(chance.choices(_PIECES, k=chance.randint(1, 9))) for _ in range(count)]


def with_odd_spacing(texts, seed):
    """Each text has a few of the spaced texts set into it, anywhere."""
    chance = random.Random(seed)
    changed = []
    for text in texts:
        for odd in spaced_texts(chance.randint(0, 4), chance.random()):
            at = chance.choice([0, len(text), *chance.choices(range(len(text)), k=8)])
            text = text[:at] + odd + text[at:]
        changed.append(text)
    return changed


def share_for_reference(path, texts):
    """Of the characters."""
    tokenizer = Tokenizer(str(path))
    assert tokenizer.speed_up()
    pieces = tokenizer._pieces_of("".join(texts), offsets_of(list(map(len, texts))))
    return np.diff(pieces.offsets)[pieces.is_slow].sum() / pieces.offsets[-1]


def split_differently(path, texts):
    ours, reference = Tokenizer(str(path)), tokenizers.Tokenizer.from_file(str(path))
    assert ours.speed_up()
    tokens, offsets = ours.encode(texts)
    encodings = reference.encode_batch(list(map(whole_characters, texts)), add_special_tokens=False)
    pairs = zip(np.split(tokens, offsets[1:-1]), encodings, strict=True)
    return [text[:99] for text, (ids, expected) in zip(texts, pairs, strict=True) if ids.tolist() != expected.ids]
