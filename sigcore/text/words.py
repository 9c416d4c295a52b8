"""The words of texts, as 16-bit hashes that do not change with case, punctuation, layout or a long word's ending.

Stored bags hold these hashes, so a change here needs a new format version.
"""

import unicodedata
from functools import cache
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bytes, Ints, Shorts, Tokens, inlined, kernel
from sigcore.base.ngrams import mix
from sigcore.text.spelling import LETTER_COUNT_SHIFT, PLAIN, PLAIN_LETTERS, STARTS_APART, Spelling

# The top bit of a hash marks a long word. Short ones are mostly grammar, which a rewording changes freely.
LONG = 0x8000
_LETTERS_READ = PLAIN_LETTERS
_NO_LETTERS = np.uint64(0x452821E638D01377)
_SHORTEST_LONG = 4  # letters, where one of a script with large letters counts as two
_LARGE_LETTERS_FROM = 0x800

# The number of a list's item is no word, as it is lost when Markdown is rendered and copied.
_LIST_NUMBER_DIGITS = 2
_AFTER_LIST_NUMBER = (ord("."), ord(")"))
_ZERO = ord("0")

# An ideograph is a word by itself. Other scripts without spaces are cut where their tokens are.
_SEPARATOR, _LETTER, _IDEOGRAPH, _UNSPACED = range(4)
_IDEOGRAPHS = (range(0x3400, 0xA000), range(0xF900, 0xFB00))
_UNSPACED_SCRIPTS = (range(0x0E00, 0x0F00), range(0x1000, 0x10A0), range(0x1780, 0x1800))
_CHARACTERS = 0x10000  # any beyond these separates words


class TextWords(NamedTuple):
    """Of texts laid end to end."""

    values: Shorts  # never 0
    offsets: Ints  # between texts
    first_tokens: Tokens  # where each word starts, as a position among all tokens
    last_tokens: Tokens


class _Alphabet(NamedTuple):
    kinds: Bytes
    lower_case: Shorts


@cache
def _alphabet() -> _Alphabet:
    characters = list(map(chr, range(_CHARACTERS)))
    is_letter = np.array([unicodedata.category(character)[0] in "LMN" for character in characters])
    is_letter[0xFE00:0xFE10] = False  # they only choose how an emoji looks
    kinds = np.full(_CHARACTERS, _LETTER, np.uint8)
    for kind, scripts in ((_IDEOGRAPH, _IDEOGRAPHS), (_UNSPACED, _UNSPACED_SCRIPTS)):
        for script in scripts:
            kinds[script.start : script.stop] = kind
    kinds[~is_letter] = _SEPARATOR
    return _Alphabet(kinds, np.array([ord(character.casefold()[0]) for character in characters], np.uint16))


@inlined
def _value(state: np.uint64, is_long: bool) -> int:
    return max(int(np.int64(state >> np.uint64(49))), 1) | LONG * is_long


@inlined
def _decoded(byte: int, code: int, missing: int) -> tuple[int, int]:
    """The character so far, and how many of its UTF-8 bytes are still missing."""
    if byte < 0x80:
        return byte, 0
    if byte < 0xC0:
        return ((code << 6) | (byte & 0x3F), missing - 1) if missing else (0, 0)
    if byte < 0xC2 or byte > 0xF4:  # no character starts so
        return 0, 0
    more = 1 + (byte >= 0xE0) + (byte >= 0xF0)
    return byte & (0x3F >> more), more


@inlined
def _with_letters(state: np.uint64, plain: int, letters: int) -> np.uint64:
    """Its loop has a fixed length, as the end of a shorter one would be mispredicted."""
    for letter in range(PLAIN_LETTERS):
        longer = mix(state, np.uint64((plain >> 8 * letter) & 0xFF))
        state = longer if letter < letters else state
    return state


@kernel
def _read_words(tokens: Tokens, offsets: Ints, spelling: Spelling, alphabet: _Alphabet, words: TextWords) -> int:
    unknown = len(spelling.offsets) - 2
    plain_tokens = np.empty(len(tokens), np.int64)
    for position in range(len(tokens)):
        plain_tokens[position] = spelling.plain[min(tokens[position], unknown)]
    count = 0
    for text in range(len(offsets) - 1):
        code = 0
        missing = 0
        open_kind = _SEPARATOR
        state = np.uint64(0)
        letters = 0
        size = 0
        is_number = False
        character_token = 0
        for position in range(offsets[text], offsets[text + 1]):
            plain = plain_tokens[position]
            if plain & PLAIN and not missing and not (is_number and open_kind == _LETTER):
                more = (plain >> LETTER_COUNT_SHIFT) & 7
                if not more:
                    open_kind = _SEPARATOR
                    continue
                if plain & STARTS_APART or open_kind != _LETTER:
                    words.first_tokens[count] = position
                    count += 1
                    state = _NO_LETTERS
                    letters = 0
                    size = 0
                    is_number = False
                    open_kind = _LETTER
                more = min(more, _LETTERS_READ - letters)
                state = _with_letters(state, plain, more)
                letters += more
                size += more
                words.values[count - 1] = _value(state, size >= _SHORTEST_LONG)
                words.last_tokens[count - 1] = position
                continue
            token = min(tokens[position], unknown)
            for at in range(spelling.offsets[token], spelling.offsets[token + 1]):
                byte = int(np.int64(spelling.content[at]))
                if byte & 0xC0 != 0x80:
                    character_token = position
                    open_kind = _SEPARATOR if missing else open_kind  # the last character was cut off
                code, missing = _decoded(byte, code, missing)
                if missing:
                    continue
                kind = int(np.int64(alphabet.kinds[code])) if code < _CHARACTERS else _SEPARATOR
                is_new = kind != open_kind or kind == _IDEOGRAPH
                if kind == _UNSPACED and not is_new:
                    is_new = words.last_tokens[count - 1] != position
                if open_kind == _LETTER and is_number and letters <= _LIST_NUMBER_DIGITS and code in _AFTER_LIST_NUMBER:
                    count -= 1
                open_kind = kind
                if kind == _SEPARATOR:
                    continue
                if is_new:
                    words.first_tokens[count] = character_token
                    count += 1
                    state = _NO_LETTERS
                    letters = 0
                    size = 0
                    is_number = True
                is_number &= _ZERO <= code <= _ZERO + 9
                if letters < _LETTERS_READ:
                    state = mix(state, np.uint64(alphabet.lower_case[code]))
                    letters += 1
                    size += 1 + (code >= _LARGE_LETTERS_FROM)
                    words.values[count - 1] = _value(state, size >= _SHORTEST_LONG or kind == _IDEOGRAPH)
                words.last_tokens[count - 1] = position
        words.offsets[text + 1] = count
    return count


@kernel
def _bytes_in(tokens: Tokens, spelling: Spelling) -> int:
    total = 0
    for token in tokens:
        known = min(token, len(spelling.offsets) - 2)
        total += spelling.offsets[known + 1] - spelling.offsets[known]
    return total


@kernel
def _token_values(tokens: Tokens) -> Shorts:
    values = np.empty(len(tokens), np.uint16)
    for at, token in enumerate(tokens):
        values[at] = _value(mix(_NO_LETTERS, np.uint64(token)), True)
    return values


def one_to_a_token(values: Shorts, offsets: Ints) -> TextWords:
    positions = np.arange(len(values), dtype=np.int32)
    return TextWords(values, offsets, positions, positions)


def words_of(tokens: Tokens, offsets: Ints, spelling: Spelling | None) -> TextWords:
    """Without a spelling, each token is taken for a long word."""
    if spelling is None:
        return one_to_a_token(_token_values(tokens), offsets)
    room = _bytes_in(tokens, spelling) // 2 + len(offsets)  # a word and what ends it take two bytes at least
    words = TextWords(
        values=np.empty(room, np.uint16),
        offsets=np.zeros(len(offsets), np.int64),
        first_tokens=np.empty(room, np.int32),
        last_tokens=np.empty(room, np.int32),
    )
    count = _read_words(tokens, offsets, spelling, _alphabet(), words)
    return TextWords(words.values[:count], words.offsets, words.first_tokens[:count], words.last_tokens[:count])
