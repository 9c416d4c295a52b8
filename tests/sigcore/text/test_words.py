"""Words, and their echoes of a prompt, against a plain reference."""

import json
from itertools import chain, pairwise
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigcore.batch import Batch
from sigcore.scoring import echoes
from sigcore.text.spelling import Spelling
from sigcore.text.tokenizer import Tokenizer
from sigcore.text.words import LONG, words_of
from tests.support import plain_matching as plain
from tests.support.texts import sample_texts


class Vocabulary(NamedTuple):
    spelling: Spelling
    pieces: list[bytes]

    def spelt(self, tokens):
        return [self.pieces[token] if token < len(self.pieces) else b" " for token in tokens]


def vocabulary(meanings, continuing=None):
    """The first token is special."""
    numbers = {token: number for number, token in enumerate(meanings)}
    pieces = [meaning.encode() if isinstance(meaning, str) else meaning for meaning in meanings.values()]
    return Vocabulary(Spelling.of(numbers, {0}, byte_level=False, continuing=continuing), pieces)


AS_WRITTEN = [
    "the",
    "ing",
    "A",
    "**",
    "\n",
    "7",
    ".",
    "ß",
    "Мир",
    "中",
    "文a",
    "ไท",
    "ย",
    "한",
    "e\u0301",
    "❤\ufe0f",
    "\U0001d400",
    "",
]
SENTENCE_PIECE = vocabulary(
    {"<s>": " ", "▁": " ", "▁The": " The", "▁мир": " мир", "▁a▁b": " a b", "ed</w>": "ed ", "<0x41>": "A"}
    | {piece: piece for piece in AS_WRITTEN}
)
WORD_PIECE = vocabulary(
    {"[CLS]": " ", "the": " the", "The": " The", "##ing": "ing", "##s": "s", "#": " #", "мир": " мир", "##ы": "ы"}
    | {"中": " 中", "##文": "文", "ไท": " ไท", "##ย": "ย"},
    continuing="##",
)
BYTES = vocabulary({"<s>": " "} | {f"<0x{byte:02X}>": bytes([byte]) for byte in range(256)})
SMALL = pytest.mark.parametrize("small", [SENTENCE_PIECE, WORD_PIECE], ids=["SentencePiece", "WordPiece"])

PHRASES = [
    *AS_WRITTEN,
    " ",
    "## Title\n",
    "_snake_case_",
    "INTERNATIONAL",
    "Съешь ещё",
    "魑魅魍魉\uff0c",
    "🙂",
    "<|im_end|>",
]
WRITTEN = st.lists(st.sampled_from(PHRASES), max_size=10).map("".join)


@pytest.fixture(scope="module")
def tokenizer(samples):
    return Tokenizer(str(samples / "tokenizer.json"))


@pytest.fixture(scope="module")
def byte_level(samples, tokenizer):
    model = json.loads((samples / "tokenizer.json").read_text("utf-8"))["model"]
    unprintable = [*range(33), *range(127, 161), 173]
    byte_of = {chr(256 + number): byte for number, byte in enumerate(unprintable)}
    pieces = [
        b" " if number in tokenizer.specials else bytes(byte_of.get(letter, ord(letter)) for letter in token)
        for token, number in sorted(model["vocab"].items(), key=lambda entry: entry[1])
    ]
    return Vocabulary(tokenizer.spelling, pieces)


def read(texts, spelling):
    batch = Batch.of(texts)
    return words_of(batch.tokens, batch.offsets, spelling)


def encoded(tokenizer, texts):
    tokens, offsets = tokenizer.encode(texts)
    return [tokens[start:end].tolist() for start, end in pairwise(offsets)]


def as_bytes(content):
    return [byte + 1 for byte in content]


def tokens_of(small, most):
    return st.lists(st.sampled_from([*range(len(small.pieces) + 2), 2**31 - 1]), max_size=most)


def assert_as_plain(texts, known):
    found = read(texts, known.spelling)
    assert len(found.offsets) == len(texts) + 1
    assert found.offsets[-1] == len(found.values)
    text_start = 0
    for text, (start, end) in zip(texts, pairwise(found.offsets), strict=True):
        words = plain.words_in(known.spelt(text))
        assert found.values[start:end].tolist() == [plain.word_value(word.text) for word in words]
        assert (found.last_tokens[start:end] - text_start).tolist() == [word.last_token for word in words]
        assert (found.first_tokens[start:end] - text_start).tolist() == [word.first_token for word in words]
        text_start += len(text)


@SMALL
@given(data=st.data())
def test_words_in_a_small_vocabulary(small, data):
    assert_as_plain(data.draw(st.lists(tokens_of(small, 12), max_size=4)), small)


@given(texts=st.lists(WRITTEN, min_size=1, max_size=3))
def test_words_whose_characters_are_split_over_tokens(tokenizer, byte_level, texts):
    assert_as_plain(encoded(tokenizer, texts), byte_level)
    assert_as_plain([as_bytes(text.encode()) for text in texts], BYTES)


@pytest.mark.parametrize("name", ["news-natural", "code-natural"])
def test_words_of_real_text(tokenizer, byte_level, name):
    assert_as_plain(encoded(tokenizer, sample_texts(name)[:20]), byte_level)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("## The **Quick** fox:\n- `jumps`", "the quick fox jumps"),
        ("Internationalisation", "international"),
        ("ПРИВЕТ, Мир!", "привет мир"),
        ("魑魅\uff0c魍魉。", "魑 魅 魍 魉"),
        ("1. First\n12) 123. a1.", "first 123 a1"),
        ("one<|im_end|>two", "one two"),
    ],
)
def test_case_markup_and_endings_do_not_change_a_word(tokenizer, written, words):
    found = read(encoded(tokenizer, [written]), tokenizer.spelling)
    assert found.values.tolist() == [plain.word_value(word) for word in words.split()]


def test_which_words_are_long():
    found = read([as_bytes("the then мир миры 中 한 한국".encode())], BYTES.spelling)
    assert (found.values >= LONG).tolist() == [False, True, False, True, True, False, True]


@pytest.mark.parametrize(
    "texts",
    [[b"one\x80two"], [b"one\xe4two"], [b"one\xc1\x81two"], [b"one \xe4\xb8", b"\xadtwo"], [b"one\xff two\xd0"]],
)
def test_broken_characters_are_no_words_and_do_not_reach_into_the_next_text(texts):
    found = read(list(map(as_bytes, texts)), BYTES.spelling)
    assert found.values.tolist() == [plain.word_value("one"), plain.word_value("two")]


@given(st.lists(st.lists(st.sampled_from(b"a \x80\xad\xb8\xc1\xd0\xe0\xe4\xed\xf0\xff"), max_size=12), max_size=4))
def test_any_bytes_give_each_text_the_words_that_it_has_alone(contents):
    texts = list(map(as_bytes, contents))
    found = read(texts, BYTES.spelling)
    alone = [read([text], BYTES.spelling).values.tolist() for text in texts]
    assert [found.values[start:end].tolist() for start, end in pairwise(found.offsets)] == alone
    assert found.values.all()
    assert (found.first_tokens <= found.last_tokens).all()


@pytest.mark.parametrize("text", ["a", "a b c", "a中a中a", "aยaยa"])
def test_the_densest_texts_have_room_for_their_words(text):
    assert_as_plain([as_bytes(text.encode())] * 5, BYTES)


@given(st.lists(st.lists(st.sampled_from([0, 1, 7, 2**31 - 1]), max_size=5), max_size=3))
def test_without_a_spelling_each_token_is_a_long_word(texts):
    found = read(texts, None)
    assert found.values.tolist() == list(map(plain.token_value, chain(*texts)))
    assert np.diff(found.offsets).tolist() == list(map(len, texts))
    assert found.first_tokens.tolist() == found.last_tokens.tolist() == list(range(len(found.values)))


def plain_echoes(prompt, text, small):
    if small is None:
        return plain.echoes(list(map(plain.token_value, prompt)), list(map(plain.token_value, text)))
    asked = [plain.word_value(word.text) for word in plain.words_in(small.spelt(prompt))]
    words = plain.words_in(small.spelt(text))
    flags = [0] * len(text)
    for word, echo in zip(words, plain.echoes(asked, [plain.word_value(word.text) for word in words]), strict=True):
        flags[word.first_token] |= echo
    return flags


def nothing_dictated(prompted, _):
    return np.zeros((2, len(prompted.words.values)), np.bool_)


FEW_TOKENS = st.lists(st.integers(1, 5), max_size=12)


@pytest.mark.parametrize("small", [None, SENTENCE_PIECE, WORD_PIECE], ids=["tokens", "SentencePiece", "WordPiece"])
@given(documents=st.lists(st.tuples(FEW_TOKENS, FEW_TOKENS), min_size=1, max_size=3))
def test_echoes(small, documents):
    joined = Batch.of([prompt + text for prompt, text in documents])
    batch = Batch(joined.tokens, joined.offsets, np.array([len(prompt) for prompt, _ in documents]))
    expected = [flag for prompt, text in documents for flag in plain_echoes(prompt, text, small)]
    with mock.patch.object(echoes, "dictation_in", nothing_dictated):
        assert echoes.echoes_of(batch, small and small.spelling, {}).tolist() == expected
