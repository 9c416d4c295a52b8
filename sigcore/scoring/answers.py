"""Telling a model's answer from what came with it: an echoed prompt, a decoder's start token, and padding."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
import regex

from sigcore.base.arrays import Bools, Ints, Tokens, kernel
from sigcore.batch import Document
from sigcore.text.tokenizer import Tokenizer

_SURELY_AN_ECHO = 16  # characters; a shorter prompt may be just the start of the answer's first word
_PADDING_RUN = 4  # equal tokens at an end of a text, which show padding even where no tokenizer names it


class Answer(NamedTuple):
    document: Document
    skipped: int  # characters of the text, or token ids, before the answer


class Answers:
    def __init__(self, tokenizer: Tokenizer | None, decoder_start: int | None) -> None:
        self._tokenizer, self._decoder_start = tokenizer, decoder_start
        self._specials = tokenizer.specials if tokenizer else {}
        spelt = sorted(map(regex.escape, filter(None, self._specials.values())), key=len, reverse=True)
        self._opening = regex.compile("|".join([r"\s", *spelt]))
        self._is_special = np.zeros(max(self._specials, default=0) + 2, np.bool_)
        self._is_special[list(self._specials)] = True

    def of(self, document: Document) -> Answer:
        """With no more than the answer as its text."""
        if document.token_ids is not None and not len(document.token_ids) and document.text is not None:
            document = msgspec.structs.replace(document, token_ids=None)
        prompt, ids, text = document.prompt, document.token_ids, document.text
        if self._decoder_start is not None:  # such a model does not echo
            if ids is not None:
                return self._after_tokens(document, ids, int(len(ids) > 0 and ids[0] == self._decoder_start))
            start = self._specials.get(self._decoder_start, "")
            return self._after_characters(document, len(start) * (text or "").startswith(start))
        if prompt is None or not len(prompt):
            return Answer(document, 0)
        if ids is not None:
            return self._after_tokens(document, ids, self._echoed_tokens(ids, prompt))
        if not isinstance(prompt, str):
            readable = self._tokenizer and all(isinstance(t, int) and 0 <= t < 2**31 for t in prompt)
            prompt = self._tokenizer.decode(np.array(prompt)) if self._tokenizer and readable else ""
        return self._after_characters(document, self.echoed_characters(text or "", prompt))

    def echoed_characters(self, text: str, prompt: str) -> int:
        start = 0
        while not text.startswith(prompt, start):
            if not (opening := self._opening.match(text, start)):
                return 0
            start = opening.end()
        end = start + len(prompt)
        return end * bool(prompt) if len(prompt) >= _SURELY_AN_ECHO or not text[end - 1 : end + 1].isalnum() else 0

    def _echoed_tokens(self, ids: Sequence[int], prompt: str | Sequence[int]) -> int:
        if isinstance(prompt, str):
            if self._tokenizer is None:
                return 0
            prompt = self._tokenizer.encode([prompt])[0].tolist()
        for start in range(len(ids) - len(prompt) + 1):
            if np.array_equal(ids[start], prompt[0]) and np.array_equal(ids[start : start + len(prompt)], prompt):
                return start + len(prompt)
            if not isinstance(ids[start], int | np.integer) or ids[start] not in self._specials:
                break
        return 0

    def _after_tokens(self, document: Document, ids: Sequence[int], count: int) -> Answer:
        if not count:
            return Answer(document, 0)
        entropies = _last(document.entropies, len(ids), len(ids) - count)
        return Answer(msgspec.structs.replace(document, token_ids=ids[count:], entropies=entropies), count)

    def _after_characters(self, document: Document, count: int) -> Answer:
        if not count or document.text is None:
            return Answer(document, 0)
        answer, entropies = document.text[count:], document.entropies
        if entropies is not None and self._tokenizer:
            entropies = _last(entropies, *np.diff(self._tokenizer.encode([document.text, answer])[1]).tolist())
        return Answer(msgspec.structs.replace(document, text=answer, entropies=entropies), count)

    def padding(self, tokens: Tokens, offsets: Ints) -> Bools | None:
        """The special tokens, and runs of one token at either end of a text; None if there are none."""
        found = np.empty(len(tokens), np.bool_)
        _mark_padding(tokens, offsets, self._is_special, found)
        return found if found.any() else None


def _last(entropies: Sequence[float] | None, whole: int, answer: int) -> Sequence[float] | None:
    """Entropies may have been given for the whole text, or for the answer alone."""
    return entropies[max(whole - answer, 0) :] if entropies is not None and len(entropies) == whole else entropies


@kernel
def _mark_padding(tokens: Tokens, offsets: Ints, is_special: Bools, found: Bools) -> None:
    for i in range(len(tokens)):
        found[i] = is_special[min(np.uint64(tokens[i]), np.uint64(len(is_special) - 1))]
    for text in range(len(offsets) - 1):
        start, end = offsets[text], offsets[text + 1]
        leading, trailing = start, end
        while leading < end and tokens[leading] == tokens[start]:
            leading += 1
        while trailing > start and tokens[trailing - 1] == tokens[end - 1]:
            trailing -= 1
        if leading - start >= _PADDING_RUN:
            found[start:leading] = True
        if end - trailing >= _PADDING_RUN:
            found[trailing:end] = True
