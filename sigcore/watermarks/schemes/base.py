"""What all schemes share: which tokens can be scored, their contexts, and repeats."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sigcore.base.arrays import Bools, Floats, Hashes, Ints, Tokens, kernel, offsets_of
from sigcore.base.ngrams import first_occurrences, pair_hashes
from sigcore.batch import Batch
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence
from sigcore.watermarks.toolkits.keying import Keying, context_hashes
from sigcore.watermarks.watermark import Watermark


@kernel
def _fill_ngram_rows(
    tokens: Tokens, starts: Ints, firsts: Ints, ends: Ints, padding: int, ngrams: Ints, scorable: Bools
) -> None:
    context = ngrams.shape[1] - 1
    row = 0
    for document in range(len(starts)):
        first = firsts[document]
        count = max(ends[document] - first, 0)
        scorable[first : first + count] = True
        for back in range(context + 1):
            column = ngrams[row : row + count, context - back]
            padded = min(max(starts[document] + back - first, 0), count)
            column[:padded] = padding
            for at in range(padded, count):
                column[np.uint64(at)] = tokens[np.uint64(first + at - back)]
        row += count


def _ngram_rows(
    tokens: Tokens, starts: Ints, firsts: Ints, ends: Ints, context: int, padding: int
) -> tuple[Ints, Bools]:
    """One row for each token from `firsts` to `ends`, looking back no further than `starts`; and those tokens."""
    ngrams = np.empty((np.maximum(ends - firsts, 0).sum(), context + 1), np.int64)
    scorable = np.zeros(len(tokens), np.bool_)
    _fill_ngram_rows(tokens, starts, firsts, ends, padding, ngrams, scorable)
    return ngrams, scorable


class Scheme(ABC):
    """Turns token ids into evidence, and says in `null` what that evidence looks like without a watermark."""

    null: Null
    paper_order: ClassVar[int]  # n-gram order of signatures in the paper's experiments
    paper_z: ClassVar[float] = 4.0
    has_colours: ClassVar[bool] = False
    needs_entropies: ClassVar[bool] = False

    def __init__(self, watermark: Watermark, keying: Keying, cache_bytes: int) -> None:
        self.watermark = watermark
        self.keying = keying

    @abstractmethod
    def values(self, ngrams: Ints, seeds: Hashes) -> Floats:
        """The evidence of the last token of each row."""

    def values_and_weighted(self, ngrams: Ints, seeds: Hashes) -> tuple[Floats, Floats | None]:
        """With `Evidence.weighted`, for a scheme that has it."""
        return self.values(ngrams, seeds), None

    def marked(self, batch: Batch) -> Bools | None:
        """The tokens that the generator marks, where it does not mark all."""
        return None

    def evidence(self, batch: Batch) -> Evidence:
        keying, tokens, offsets = self.keying, batch.tokens, batch.offsets
        text_starts = offsets[:-1] + batch.prompt_lengths
        ngrams, scorable = self._scorable_ngrams(batch, text_starts)
        seeds = keying.seeds(ngrams)
        values, draws = np.zeros(len(tokens)), np.zeros(len(tokens), np.uint64)
        values[scorable], better = self.values_and_weighted(ngrams, seeds)
        weighted = None
        if better is not None:
            weighted = np.zeros(len(tokens))
            weighted[scorable] = better
        draws[scorable] = pair_hashes(seeds, tokens[scorable])

        marked = self.marked(batch)
        counted = scorable if marked is None else scorable & marked
        eligible = counted
        if self.watermark.ignore_repeated_ngrams:
            repeats = np.zeros(len(tokens), np.uint64)
            repeats[scorable] = context_hashes(ngrams)
            if keying.repeats == "ngram":
                repeats = pair_hashes(repeats, tokens)
            eligible = counted = first_occurrences(repeats, counted, offsets, self.watermark.context_history_size)
        if keying.max_counted is not None:
            so_far = offsets_of(counted)
            counted = counted & (so_far[1:] - np.repeat(so_far[offsets[:-1]], np.diff(offsets)) <= keying.max_counted)
        if keying.one_draw_a_context:
            contexts = np.zeros(len(tokens), np.uint64)
            contexts[scorable] = seeds
            eligible = first_occurrences(contexts, eligible, offsets, 0)
        draws *= eligible
        unique = first_occurrences(draws, eligible, offsets, 0)

        whole = Evidence(tokens, offsets, values, draws, counted, unique, weighted=weighted)
        return whole.between(text_starts, offsets[1:] - text_starts) if batch.prompt_lengths.any() else whole

    def rivals(self, batch: Batch, tokens: Tokens) -> tuple[Floats, Hashes]:
        """The evidence and the draws that other `tokens` would have had: a row of them for each token of the batch."""
        ngrams, scorable = self._scorable_ngrams(batch, batch.offsets[:-1] + batch.prompt_lengths)
        values, draws = np.zeros(tokens.shape), np.zeros(tokens.shape, np.uint64)
        for column, others in enumerate(np.ascontiguousarray(tokens[scorable].T)):
            ngrams[:, -1] = others
            seeds = self.keying.seeds(ngrams)
            plain, weighted = self.values_and_weighted(ngrams, seeds)
            values[scorable, column] = plain if weighted is None else weighted
            draws[scorable, column] = pair_hashes(seeds, others)
        return values, draws

    def _scorable_ngrams(self, batch: Batch, text_starts: Ints) -> tuple[Ints, Bools]:
        keying, ends = self.keying, batch.offsets[1:]
        starts = batch.offsets[:-1] if keying.sees_prompt else text_starts
        if self.watermark.decoder_start_token_id is not None:  # it ends the prompt, of which a decoder sees no more
            starts = np.maximum(starts, text_starts - 1)
        elif self.watermark.bos_token_id is not None and len(batch.tokens):
            leading = batch.tokens[np.minimum(starts, len(batch.tokens) - 1)]
            starts = starts + ((leading == self.watermark.bos_token_id) & (batch.prompt_lengths == 0))
        firsts = np.maximum(starts + keying.context, text_starts)
        if keying.short_context == "always":
            firsts = text_starts
        elif keying.short_context == "after_prompt":
            firsts = np.where(batch.prompt_lengths > 0, text_starts, firsts)
        return _ngram_rows(batch.tokens, starts, firsts, ends, keying.context, keying.padding)
