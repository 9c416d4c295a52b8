"""SWEET (Lee et al., 2024): KGW on only those tokens where the model's entropy is above a threshold."""

from sigcore.base.arrays import Bools
from sigcore.batch import Batch
from sigcore.watermarks.schemes.kgw import Kgw


class Sweet(Kgw):
    needs_entropies = True

    def marked(self, batch: Batch) -> Bools:
        assert batch.entropies is not None
        return batch.entropies > self.watermark.entropy_threshold
