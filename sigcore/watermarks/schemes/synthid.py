"""SynthID-Text (Dathathri et al., 2024), mean score: a token's evidence is the mean of its g-values, one per key."""

import numpy as np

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
        self._table = watermark.generator.coin_flips(watermark.sampling_table_seed, watermark.sampling_table_size)
        # The table is not exactly half ones, and on a long text that alone would look like a watermark.
        self.null = Binomial(float(self._table.mean()), trials=len(watermark.keys))

    def values(self, ngrams: Ints, seeds: Hashes) -> Floats:
        hashes = accumulate(seeds, ngrams[:, -1].view(np.uint64))
        ones = np.zeros(len(ngrams))
        for key in self.watermark.keys:
            ones += self._table[accumulate(hashes, as_seed(key)).view(np.int64) % len(self._table)]
        return ones / len(self.watermark.keys)
