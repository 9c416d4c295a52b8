"""Reading and tokenizing, which depend on a tokenizer but not on a key."""

from collections.abc import Sequence

from sigcore.base.arrays import Ints, Tokens
from sigcore.text.reading import Reading, read
from sigcore.text.tokenizer import Tokenizer


class TextWork:
    """For one batch. It keeps its results, so profiles that share a tokenizer do the work once between them."""

    def __init__(self) -> None:
        self._read: dict[tuple[Tokenizer, tuple[str, ...]], dict[int, Reading]] = {}
        self._encoded: dict[tuple[Tokenizer, tuple[str, ...]], tuple[Tokens, Ints]] = {}

    def read(self, tokenizer: Tokenizer, texts: Sequence[str]) -> dict[int, Reading]:
        if (found := self._read.get(job := (tokenizer, tuple(texts)))) is None:
            found = self._read[job] = read(texts, tokenizer)
        return found

    def encode(self, tokenizer: Tokenizer, texts: Sequence[str]) -> tuple[Tokens, Ints]:
        if (found := self._encoded.get(job := (tokenizer, tuple(texts)))) is None:
            found = self._encoded[job] = tokenizer.encode(texts)
        return found
