"""SynthID-Text (Dathathri et al., 2024), mean score: a token's evidence is the mean of its g-values, one a layer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Floats, Hashes, Ints
from sigcore.stats.nulls import Binomial
from sigcore.watermarks.rng.devices import as_seed
from sigcore.watermarks.schemes.base import Scheme
from sigcore.watermarks.toolkits.keying import Keying
from sigcore.watermarks.toolkits.transformers import accumulate
from sigcore.watermarks.watermark import Watermark


class SynthId(Scheme):
    paper_order = 4

    def __init__(self, watermark: Watermark, keying: Keying, cache_bytes: int) -> None:
        super().__init__(watermark, keying, cache_bytes)
        if keying.layers:
            self.null = Binomial(keying.share, trials=keying.layers.depth)
        else:
            self._table = watermark.generator.coin_flips(watermark.sampling_table_seed, watermark.sampling_table_size)
            # The table is not exactly half ones, and on a long text that alone would look like a watermark.
            self.null = Binomial(float(self._table.mean()), trials=len(watermark.keys))
        # Each layer of the tournament has less entropy left to act on. Its authors let the weights fall from 10 to 1.
        weights = np.linspace(10, 1, self.null.trials)
        self._weights = weights / np.sqrt(len(weights) * (weights @ weights))  # the variance of the plain mean

    def values(self, ngrams: Ints, seeds: Hashes) -> Floats:
        return self.values_and_weighted(ngrams, seeds)[0]

    def values_and_weighted(self, ngrams: Ints, seeds: Hashes) -> tuple[Floats, Floats]:
        ones, weighted = np.zeros(len(ngrams)), np.full(len(ngrams), self.null.mean * (1 - self._weights.sum()))
        layers = self.keying.layers.coins(ngrams) if self.keying.layers else self._from_table(ngrams, seeds)
        for layer, weight in zip(layers, self._weights, strict=True):
            ones += layer
            weighted += weight * layer
        return ones / len(self._weights), weighted

    def _from_table(self, ngrams: Ints, seeds: Hashes) -> Iterator[NDArray[Any]]:
        hashes = accumulate(seeds, ngrams[:, -1].view(np.uint64))
        for key in self.watermark.keys:
            yield self._table[accumulate(hashes, as_seed(key)).view(np.int64) % len(self._table)]
