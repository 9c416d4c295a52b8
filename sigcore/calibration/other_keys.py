"""What a calibration would be under another key, given nothing of that key but the evidence of its draws."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import msgspec
import numpy as np

from sigcore.base.arrays import Bytes, Floats, Hashes, Tokens
from sigcore.base.ngrams import pair_hashes
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.centring import ANY_TOKEN, NO_CONTEXT, ChanceTable
from sigcore.calibration.expectations import Expectations, Kind
from sigcore.calibration.measurement import LengthClass, Measurement


def short_draws(before: Tokens, tokens: Tokens) -> Hashes:
    """Names that need no key, for draws whose context is the token `before` or NO_CONTEXT."""
    return pair_hashes(before.astype(np.uint64), np.ascontiguousarray(tokens))


@dataclass(frozen=True, eq=False)
class _Recentred(Expectations):
    recentred: tuple[list[Kind], Bytes, ChanceTable] = field(repr=False)

    @cached_property
    def table(self) -> tuple[list[Kind], Bytes, ChanceTable]:
        return self.recentred


class OtherKeys:
    """The chances of tokens hold for any key. The centring sums and the natural texts' scores do not."""

    def __init__(self, calibration: Calibration, context: int) -> None:
        self._calibration = calibration
        is_centred = context <= 1
        expectations = calibration.expectations
        triples = expectations.triples() if expectations and is_centred else np.empty((0, 3), np.int32)
        kinds, before, tokens = triples.T
        in_use = (before == NO_CONTEXT) == (context == 0)
        draws = np.flatnonzero(in_use & (tokens != ANY_TOKEN))
        sums = np.flatnonzero(in_use & (tokens == ANY_TOKEN))
        contexts = (kinds.astype(np.int64) << 32) + before

        self.draws = short_draws(before[draws], tokens[draws])  # those that natural text is expected to have
        self._rows_of_draws = draws + 1
        self._rows_of_sums = sums + 1
        self._sum_of_draw = np.searchsorted(contexts[sums], contexts[draws])

    def calibration(self, excess: Floats, chance: np.random.Generator) -> Calibration:
        """For a key under which the evidence of `draws` lies this far above its mean."""
        own = self._calibration
        expectations = own.expectations
        if expectations and len(self.draws):
            expectations = self._recentred(expectations, excess)
        return replace(own, measurement=_by_chance(own.measurement, chance), expectations=expectations)

    def _recentred(self, expectations: Expectations, excess: Floats) -> Expectations:
        kinds, kinds_by_pair, table = expectations.table
        count = len(self._rows_of_sums)
        rows = table.rows.copy()
        terms = rows[self._rows_of_draws, 0] * excess
        rows[self._rows_of_sums, 0] = np.bincount(self._sum_of_draw, terms, count)[:count]
        return _Recentred(expectations.blob, (kinds, kinds_by_pair, ChanceTable(table.slots, rows)))


def _by_chance(measured: Measurement, chance: np.random.Generator) -> Measurement:
    """As many natural texts, with standard normal scores. Centring leaves little else of a key in their own kind."""

    def resampled(found: LengthClass) -> LengthClass:
        freedom = found.texts - 1
        mean = chance.normal() / found.texts**0.5
        deviation = (chance.chisquare(freedom) / freedom) ** 0.5
        return LengthClass(found.scored, found.texts, mean, deviation)

    scores = np.sort(chance.standard_normal(measured.texts))[::-1].tolist()
    top = tuple((score, draws, overlap) for score, (_, draws, overlap) in zip(scores, measured.top, strict=False))
    return msgspec.structs.replace(measured, lengths=tuple(map(resampled, measured.lengths)), top=top)
