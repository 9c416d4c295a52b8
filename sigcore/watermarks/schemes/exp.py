"""EXP, or Gumbel (Aaronson, 2022): keyed uniforms steer the sampling; a token with uniform u scores -ln(1 - u)."""

from statistics import NormalDist

import numpy as np

from sigcore.base.arrays import Floats, Hashes, Ints
from sigcore.stats.nulls import Gamma
from sigcore.watermarks.rng import mersenne
from sigcore.watermarks.schemes.base import Scheme
from sigcore.watermarks.toolkits.keying import Keying
from sigcore.watermarks.watermark import Watermark


class Exp(Scheme):
    paper_order = 4
    paper_z = -NormalDist().inv_cdf(1e-4)

    def __init__(self, watermark: Watermark, keying: Keying, cache_bytes: int) -> None:
        super().__init__(watermark, keying, cache_bytes)
        self.null = Gamma(keying.blend, keying.levels)

    def values(self, ngrams: Ints, seeds: Hashes) -> Floats:
        if self.keying.evidence is not None:
            return self.keying.evidence(ngrams)
        uniforms = mersenne.uniforms(seeds, ngrams[:, -1].astype(np.int32)).astype(np.float32)
        return np.log(1 / (1 - uniforms), dtype=np.float64)  # MarkLLM divides in single precision
