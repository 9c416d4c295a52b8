"""Long prompts of logged outputs. An agent sends the same one again and again, often with a little added.

Such a prompt is read in pieces, and what each piece holds is kept for the next output that has it too.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from sigcore.base.arrays import Ints, Tokens
from sigcore.batch import Document
from sigcore.scoring.dictation import searched_tokens
from sigcore.scoring.echoes import PromptPiece
from sigcore.text.reading import read
from sigcore.text.tokenizer import Tokenizer

_PIECE = 32_768  # characters at least. A shorter prompt is not long.
_SHORTEST_LAST = 2048  # characters of the last piece, so that it has lines enough to show how they are wrapped
_LONG_IDS = 8192  # tokens
_OVERLAP = 256  # characters of the piece before, for the n-grams that span a cut
_USUAL_TOKEN = 5  # characters
_SHORT_TOKEN = 3  # bytes
_LONGEST_TOKEN = 64  # characters, on average
_CACHE_BYTES = 64 << 20

_Key = tuple[bytes, int, bool]  # the hash of a piece, the order of its n-grams, and whether its changes were undone


class Shortened(NamedTuple):
    document: Document  # with only the end of its prompt
    pieces: list[PromptPiece]


def cuts(prompt: str) -> Iterator[int]:
    """Each depends only on what comes before it. None is inside a line, and where it can be, it is at a blank one."""
    cut = 0
    while True:
        yield cut
        blank_line = prompt.find("\n\n", cut + _PIECE, cut + 2 * _PIECE)
        cut = blank_line + 2 if blank_line >= 0 else prompt.find("\n", cut + _PIECE) + 1
        if not 0 < cut < len(prompt) - _SHORTEST_LAST:
            yield len(prompt)
            return


def _near_word_start(prompt: str, at: int) -> int:
    """So that half a word is not taken for one that the prompt holds."""
    at = max(at, 0)
    space = prompt.rfind(" ", max(at - _LONGEST_TOKEN, 0), at)
    return at if space < 0 else space


def _may_echo(document: Document, prompt: str | Sequence[int]) -> bool:
    """Whether the text is long enough to start with its whole prompt."""
    if document.token_ids is not None and len(document.token_ids):
        return len(document.token_ids) * (_LONGEST_TOKEN if isinstance(prompt, str) else 1) >= len(prompt)
    return len(document.text or "") >= len(prompt)


def _kept_tokens(document: Document) -> int:
    """Of a prompt's end, as the context of the text's first tokens, and to tell whether it dictated the text."""
    if document.token_ids is not None and len(document.token_ids):
        return searched_tokens(len(document.token_ids))
    return searched_tokens(len((document.text or "").encode(errors="surrogatepass")) // _SHORT_TOKEN)


class LongPrompts:
    """May be shared between threads."""

    def __init__(self, tokenizer: Tokenizer | None, vocab_size: int | None) -> None:
        self._tokenizer = tokenizer
        self._vocab_size = vocab_size or 2**31
        self._cache: OrderedDict[_Key, PromptPiece] = OrderedDict()
        self._cached_bytes = 0
        self._lock = threading.Lock()

    def shortened(self, document: Document, order: int, undo_changes: bool) -> Shortened | None:
        """None for a prompt that is short, or that cannot be used, and so is left to be read whole."""
        prompt = document.prompt
        if prompt is None or len(prompt) < (_PIECE if isinstance(prompt, str) else _LONG_IDS):
            return None
        if _may_echo(document, prompt):
            return None
        if isinstance(prompt, str):
            pieces = self._pieces_of_text(prompt, order, undo_changes)
            end = _near_word_start(prompt, len(prompt) - _USUAL_TOKEN * _kept_tokens(document))
        else:
            pieces = self._pieces_of_ids(prompt, order)
            end = max(len(prompt) - _kept_tokens(document), 0)
        return Shortened(msgspec.structs.replace(document, prompt=prompt[end:]), pieces) if pieces else None

    def _pieces_of_text(self, prompt: str, order: int, undo_changes: bool) -> list[PromptPiece]:
        if self._tokenizer is None:
            return []
        pieces = []
        for start, end in pairwise(cuts(prompt)):
            as_given = prompt[_near_word_start(prompt, start - _OVERLAP) : end]
            key = hashlib.sha256(as_given.encode(errors="surrogatepass")).digest(), order, undo_changes
            if (piece := self._cached(key)) is None:
                # An output may quote its prompt as it was given, or as it reads.
                readings = read([prompt[start:end]], self._tokenizer).values() if undo_changes else ()
                tokens, offsets = self._tokenizer.encode([as_given, *(reading.text for reading in readings)])
                piece = self._made(key, tokens, offsets, order)
            pieces.append(piece)
        return pieces

    def _pieces_of_ids(self, prompt: Sequence[int], order: int) -> list[PromptPiece]:
        ids = np.asarray(prompt)
        if ids.ndim != 1 or ids.dtype.kind not in "iu" or ids.min() < 0 or ids.max() >= self._vocab_size:
            return []
        tokens = ids.astype(np.int32)
        key = hashlib.sha256(tokens.data).digest(), order, False
        return [self._cached(key) or self._made(key, tokens, np.array([0, len(tokens)]), order)]

    def _cached(self, key: _Key) -> PromptPiece | None:
        with self._lock:
            if key in self._cache:
                self._cache.move_to_end(key)
            return self._cache.get(key)

    def _made(self, key: _Key, tokens: Tokens, offsets: Ints, order: int) -> PromptPiece:
        piece = PromptPiece.of(tokens, offsets, order, self._tokenizer.spelling if self._tokenizer else None)
        with self._lock:
            if key not in self._cache:
                self._cache[key] = piece
                self._cached_bytes += piece.nbytes
            while self._cached_bytes > _CACHE_BYTES:
                self._cached_bytes -= self._cache.popitem(last=False)[1].nbytes
        return piece
