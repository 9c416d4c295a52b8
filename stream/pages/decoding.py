"""Token ids as something to read: their text, or without a tokenizer their numbers."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from sigcore import Document, Verdict
from sigcore.hosting import Source, Span, Tokenizer

_Stretch = TypeVar("_Stretch", Source, Span)


def _token_texts(token_ids: Sequence[int], tokenizer: Tokenizer | None) -> list[str]:
    if tokenizer:
        with suppress(OverflowError):  # numbers that no tokenizer has
            return tokenizer.pieces(np.asarray(token_ids, np.int32))
    return [f"{token} " for token in token_ids]


def readable(given: str | Sequence[int], tokenizer: Tokenizer | None) -> str:
    if isinstance(given, str):
        return given
    if tokenizer:
        with suppress(OverflowError):
            return tokenizer.decode(np.asarray(given, np.int32))
    return "".join(_token_texts(given, None))


def as_text(verdict: Verdict, document: Document, tokenizer: Tokenizer | None) -> tuple[Verdict, Document]:
    """A document of token ids becomes a text, and the verdict's stretches get their places in that text."""
    if not document.token_ids:
        return verdict, document
    texts = _token_texts(document.token_ids, tokenizer)
    edges = [0, *accumulate(map(len, texts))]

    def placed(stretch: _Stretch) -> _Stretch:
        start, end = (edges[min(token, len(texts))] for token in (stretch.start, stretch.end))
        return replace(stretch, char_start=start, char_end=end)

    sources = [placed(source) for source in verdict.sources or ()]
    spans = [placed(span) for span in verdict.spans or ()]
    return replace(verdict, sources=sources, spans=spans), Document("".join(texts))
