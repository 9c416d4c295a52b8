"""Labelled texts in memory, with their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sigcore.base.arrays import Bytes, Floats, Hashes, Ints
from sigcore.log.fingerprints import digests_of, own_fingerprints
from sigcore.log.ids import PackedIds, RecordId
from sigcore.watermarks.evidence import Evidence


@dataclass(frozen=True)
class ScoredTexts:
    """All but `evidence` have one entry for each text."""

    evidence: Evidence
    ids: Sequence[RecordId]
    prompted: Bytes  # the flags of `prompts`
    logged_at: Floats
    digests: Hashes

    @classmethod
    def of(cls, evidence: Evidence, ids: Sequence[RecordId], prompted: Bytes, logged_at: Floats, order: int) -> Self:
        digests = digests_of(own_fingerprints(evidence, order), evidence.offsets, PackedIds.of(ids), prompted)
        return cls(evidence, ids, prompted, logged_at, digests)

    @classmethod
    def numbered(cls, evidence: Evidence, order: int) -> Self:
        """Texts without prompts, named by their positions."""
        count = len(evidence)
        return cls.of(evidence, range(count), np.zeros(count, np.uint8), np.zeros(count), order)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, texts: Sequence[int] | Ints, longest: int | None = None) -> Self:
        chosen = np.asarray(texts, np.int64)
        return type(self)(
            evidence=self.evidence.take(chosen, longest),
            ids=[self.ids[text] for text in chosen.tolist()],
            prompted=self.prompted[chosen],
            logged_at=self.logged_at[chosen],
            digests=self.digests[chosen],
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            evidence=Evidence.join([part.evidence for part in parts]),
            ids=[record_id for part in parts for record_id in part.ids],
            prompted=np.concatenate([part.prompted for part in parts]),
            logged_at=np.concatenate([part.logged_at for part in parts]),
            digests=np.concatenate([part.digests for part in parts]),
        )
