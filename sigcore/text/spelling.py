"""The bytes that each token stands for, so that a kernel can read words from token ids."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bytes, Ints, kernel, offsets_of

_ONE_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_SPACE = 32
_A, _Z, _ZERO, _NINE = b"az09"

PLAIN_LETTERS = 7
LETTER_COUNT_SHIFT = 8 * PLAIN_LETTERS  # three bits
PLAIN = 8 << LETTER_COUNT_SHIFT
STARTS_APART = 16 << LETTER_COUNT_SHIFT  # it begins with something that ends a word


def _byte_of_character() -> Bytes:
    """A byte-level vocabulary writes a printable byte as itself, and the others in turn from U+0100."""
    printable = [*range(33, 127), *range(161, 173), *range(174, 256)]
    others = sorted(set(range(256)).difference(printable))
    table = np.full(256 + len(others) + 1, _SPACE, np.uint8)
    table[printable] = printable
    table[256:-1] = others
    return table


def _bytes_of(token: str, continuing: str | None) -> bytes:
    if byte := _ONE_BYTE.fullmatch(token):
        return bytes.fromhex(byte[1])
    if continuing:
        token = token.removeprefix(continuing) if token.startswith(continuing) else f" {token}"
    return token.replace("▁", " ").replace("</w>", " ").encode(errors="replace")


@kernel
def _plain_tokens(content: Bytes, offsets: Ints) -> Ints:
    """Most tokens are *plain*: ASCII spaces or punctuation, and then ASCII letters. These are read without their bytes.

    A plain token has its first letters in lower case, from the lowest byte up, and the flags above them. Others are 0.
    """
    plain = np.zeros(len(offsets) - 1, np.int64)
    for token in range(len(plain)):
        packed = 0
        letters = 0
        for at in range(offsets[token], offsets[token + 1]):
            byte = int(np.int64(content[at]))
            if _A <= byte | 32 <= _Z:
                packed |= PLAIN | ((byte | 32) << 8 * letters if letters < PLAIN_LETTERS else 0)
                letters += 1
            elif letters or byte > 127 or _ZERO <= byte <= _NINE:
                packed = 0
                break
            else:
                packed |= PLAIN | STARTS_APART
        plain[token] = packed | min(letters, PLAIN_LETTERS) << LETTER_COUNT_SHIFT if packed else 0
    return plain


class Spelling(NamedTuple):
    """Token i is `content[offsets[i]:offsets[i + 1]]`. A special token is a space, as is the one after the last."""

    content: Bytes
    offsets: Ints
    plain: Ints  # for each token, see `_plain_tokens`

    @classmethod
    def of(
        cls, vocabulary: Mapping[str, int], specials: Collection[int], byte_level: bool, continuing: str | None
    ) -> Self:
        """`continuing` is the prefix of a token that goes on with a word, in a vocabulary that has no spaces."""
        tokens = [" "] * (max(vocabulary.values(), default=-1) + 2)
        for token, number in vocabulary.items():
            if number not in specials:
                tokens[number] = token
        if byte_level:
            table = _byte_of_character()
            characters = np.frombuffer("".join(tokens).encode("utf-32-le", "replace"), np.uint32)
            content = table[np.minimum(characters, len(table) - 1)]
            offsets = offsets_of(list(map(len, tokens)))
        else:
            spelt = [_bytes_of(token, continuing) for token in tokens]
            content = np.frombuffer(b"".join(spelt), np.uint8).copy()
            offsets = offsets_of(list(map(len, spelt)))
        return cls(content, offsets, _plain_tokens(content, offsets))
