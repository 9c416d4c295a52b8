"""What of an output its prompt holds too. That says nothing about where a document came from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Hashes, Ints, Tokens
from sigcore.base.ngrams import NO_NGRAM, first_positions, ngram_hashes
from sigcore.batch import Batch
from sigcore.scoring.dictation import Prompted, dictation_in
from sigcore.text.spelling import Spelling
from sigcore.text.words import TextWords, words_of

IN_PROMPT = 1  # the word is there
QUOTED = 2  # so are the three words that end with it
HIDDEN = 4  # so are all triples that it is a part of, or its stretch only converts the prompt; it is not stored
FOLLOWS_PROMPT = 8  # its whole output was dictated


def _runs(words: TextWords, length: int) -> Hashes:
    return ngram_hashes(words.values.astype(np.int32), words.offsets, length)


def _distinct(hashes: Hashes) -> Hashes:
    """In order, and ended by one that is above all, so that every search ends on one."""
    ordered = np.sort(np.append(hashes[hashes != NO_NGRAM], ~np.uint64(0)))
    return np.asarray(ordered[np.append(True, ordered[1:] != ordered[:-1])])


class PromptPiece(NamedTuple):
    """The hashes of all that a piece of a prompt holds, for a prompt of which a batch has only the end."""

    ngrams: Hashes
    words: Hashes
    triples: Hashes  # of words

    @classmethod
    def of(cls, tokens: Tokens, offsets: Ints, order: int, spelling: Spelling | None) -> Self:
        words = words_of(tokens, offsets, spelling)
        return cls(*map(_distinct, (ngram_hashes(tokens, offsets, order), _runs(words, 1), _runs(words, 3))))

    @property
    def nbytes(self) -> int:
        return sum(hashes.nbytes for hashes in self)


Pieces = Mapping[int, Sequence[PromptPiece]]  # by document


def _in_prompt(hashes: Hashes, starts: Ints, text_starts: Ints, tables: Mapping[int, Sequence[Hashes]]) -> Bools:
    """For each hash, whether its document has it before its text starts, or in one of its tables."""
    held = first_positions(hashes, starts) < np.repeat(text_starts, np.diff(starts))
    for document, own_tables in tables.items():
        text = slice(text_starts[document], starts[document + 1])
        for table in own_tables:
            held[text] |= table[table.searchsorted(hashes[text])] == hashes[text]
    return np.asarray(held)


def quoted_in(batch: Batch, order: int, pieces: Pieces) -> Bools:
    """For each token that is not of a prompt, whether its document's prompt holds the n-gram that ends there."""
    tables = {document: [piece.ngrams for piece in own] for document, own in pieces.items()}
    text_starts = batch.offsets[:-1] + batch.prompt_lengths
    held = _in_prompt(ngram_hashes(batch.tokens, batch.offsets, order), batch.offsets, text_starts, tables)
    return held[batch.text_positions]


def _words_in_prompt(words: TextWords, length: int, tables: Mapping[int, Sequence[Hashes]]) -> tuple[Bools, Bools]:
    """Whether so many words end at each word, and whether the prompt holds them. Prompts and texts alternate."""
    runs = _runs(words, length)
    exists = runs != NO_NGRAM
    return exists, exists & _in_prompt(runs, np.ascontiguousarray(words.offsets[::2]), words.offsets[1::2], tables)


def echoes_of(batch: Batch, spelling: Spelling | None, pieces: Pieces) -> Bytes:
    """For each token that is not of a prompt, the flags of the words that start in it."""
    starts = batch.offsets[:-1]
    parts = np.append(np.column_stack([starts, starts + batch.prompt_lengths]).ravel(), batch.offsets[-1])
    words = words_of(batch.tokens, parts, spelling)
    _, in_prompt = _words_in_prompt(words, 1, {n: [piece.words for piece in own] for n, own in pieces.items()})
    has_triple, quoted = _words_in_prompt(words, 3, {n: [piece.triples for piece in own] for n, own in pieces.items()})
    ends_own_triple = np.append(has_triple & ~quoted, [False, False])
    in_own_triple = ends_own_triple[:-2] | ends_own_triple[1:-1] | ends_own_triple[2:]

    dictated, converted = dictation_in(Prompted(batch.tokens, parts, words), spelling)
    hidden = (in_prompt & ~in_own_triple) | converted

    flags = np.zeros(len(batch.tokens), np.uint8)
    for flag, chosen in ((IN_PROMPT, in_prompt), (QUOTED, quoted), (HIDDEN, hidden), (FOLLOWS_PROMPT, dictated)):
        flags[words.first_tokens[chosen]] |= flag
    return flags[batch.text_positions]
