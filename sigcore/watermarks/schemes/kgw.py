"""KGW (Kirchenbauer et al., 2023): the context seeds a green list, and the generator favours green tokens."""

import numpy as np

from sigcore.base.arrays import Floats, Hashes, Ints
from sigcore.stats.nulls import Binomial
from sigcore.watermarks.rng.token_lists import TokenLists
from sigcore.watermarks.schemes.base import Scheme
from sigcore.watermarks.toolkits.keying import Keying
from sigcore.watermarks.watermark import Watermark


class Kgw(Scheme):
    paper_order = 2
    has_colours = True

    def __init__(self, watermark: Watermark, keying: Keying, cache_bytes: int) -> None:
        super().__init__(watermark, keying, cache_bytes)
        self.null = Binomial(keying.share if keying.evidence else watermark.gamma)
        if keying.evidence:
            return
        green_size = int(watermark.vocabulary * watermark.gamma)
        self._token_lists = None
        all_fit = TokenLists.size(watermark.vocabulary) <= cache_bytes
        if keying.by_previous_token and watermark.device == "cpu" and all_fit:
            self._token_lists = TokenLists(watermark.vocabulary, green_size)
        else:
            self._is_green = watermark.generator.green_lists(watermark.vocabulary, green_size, cache_bytes)

    def values(self, ngrams: Ints, seeds: Hashes) -> Floats:
        if self.keying.evidence:
            return self.keying.evidence(ngrams)
        tokens = ngrams[:, -1].astype(np.int32)
        green = self._token_lists(ngrams[:, -2], seeds, tokens) if self._token_lists else self._is_green(seeds, tokens)
        return green.astype(np.float64)
