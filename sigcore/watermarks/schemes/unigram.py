"""Unigram (Zhao et al., 2023): one green list for every position."""

from sigcore.base.arrays import Floats, Hashes, Ints
from sigcore.stats.nulls import Binomial
from sigcore.watermarks.schemes.base import Scheme
from sigcore.watermarks.toolkits.keying import Keying
from sigcore.watermarks.watermark import Watermark


class Unigram(Scheme):
    paper_order = 3
    has_colours = True

    def __init__(self, watermark: Watermark, keying: Keying, cache_bytes: int) -> None:
        super().__init__(watermark, keying, cache_bytes)
        self.null = Binomial(watermark.gamma)

    def values(self, ngrams: Ints, seeds: Hashes) -> Floats:
        assert self.keying.evidence is not None
        return self.keying.evidence(ngrams)
