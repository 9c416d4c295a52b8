"""SynthID-Text (Dathathri et al., 2024), mean score: a token's evidence is the mean of its g-values, one a layer."""

from collections.abc import Iterator

import numpy as np

from sigcore.base.arrays import Bools, Floats, Hashes, Ints, kernel
from sigcore.stats.nulls import Binomial
from sigcore.watermarks.rng.devices import as_seed
from sigcore.watermarks.schemes.base import Scheme
from sigcore.watermarks.toolkits.keying import Keying
from sigcore.watermarks.toolkits.transformers import accumulate, accumulate_one
from sigcore.watermarks.watermark import Watermark


@kernel
def _look_up(hashes: Hashes, key: np.uint64, table: Bools, coins: Bools) -> None:
    size = len(table)
    if size & (size - 1):
        for i in range(len(hashes)):
            coins[i] = table[np.int64(accumulate_one(hashes[i], key)) % size]
    else:  # the usual size needs no division
        for i in range(len(hashes)):
            coins[i] = table[accumulate_one(hashes[i], key) & np.uint64(size - 1)]


@kernel
def _add_layer(coins: Bools, weight: float, ones: Floats, weighted: Floats) -> None:
    for i in range(len(coins)):
        ones[i] += coins[i]
        weighted[i] += weight * coins[i]


class SynthId(Scheme):
    paper_order = 4

    def __init__(self, watermark: Watermark, keying: Keying, cache_bytes: int) -> None:
        super().__init__(watermark, keying, cache_bytes)
        if keying.layers:
            self.null = Binomial(keying.share, trials=keying.layers.depth)
        else:
            flips = watermark.generator.coin_flips(watermark.sampling_table_seed, watermark.sampling_table_size)
            self._table = flips.astype(np.bool_)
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
        for coins, weight in zip(layers, self._weights, strict=True):
            _add_layer(coins, weight, ones, weighted)
        return ones / len(self._weights), weighted

    def _from_table(self, ngrams: Ints, seeds: Hashes) -> Iterator[Bools]:
        hashes = accumulate(seeds, ngrams[:, -1].view(np.uint64))
        for key in self.watermark.keys:
            coins = np.empty(len(hashes), np.bool_)
            _look_up(hashes, as_seed(key), self._table, coins)
            yield coins
