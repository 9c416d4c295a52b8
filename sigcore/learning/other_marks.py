"""Whose mark outputs carry when they have lost their own, from a sample that is scored under the other profiles."""

import math
from collections.abc import Collection, Mapping

import msgspec

from sigcore.learning.mark import FEWEST_DRAWS, support
from sigcore.learning.recent_draws import Readings

LARGEST_SAMPLE = 12  # outputs
_OUTPUTS_PER_SCORING = 4  # what the search costs in the long run, however many profiles there are
_EXPECTED_Z = 2.0
_PROOF = 18.0  # for one other profile
_OUTPUTS_TO_LAPSE = 50
_SAMPLED_TO_LAPSE = 8


class OtherMarks(msgspec.Struct):
    named: str | None = None
    proofs: dict[str, float] = {}  # by profile; only those above 0
    allowance: float = LARGEST_SAMPLE  # outputs that may be sampled now
    outputs_unpaid: int = 0  # that have not yet added to it
    outputs_unproved: int = 0  # since the named one was last proved
    sampled_unproved: int = 0

    def count(self, outputs: int) -> None:
        self.outputs_unpaid += outputs
        self.outputs_unproved += outputs

    def suspects(self, profiles: Collection[str]) -> list[str]:
        if self.named is not None and self.named not in profiles:
            self._lapse()
        return list(profiles) if self.named is None else [self.named]

    def grant(self, wanted: int, suspects: int) -> int:
        """How many outputs may be scored under so many profiles. They are taken off the allowance."""
        earned = self.outputs_unpaid / (_OUTPUTS_PER_SCORING * suspects)
        self.allowance, self.outputs_unpaid = min(self.allowance + earned, LARGEST_SAMPLE), 0
        granted = min(wanted, int(self.allowance))
        self.allowance -= granted
        return granted

    def add(self, readings: Mapping[str, Readings], sampled: int) -> None:
        """One sample, under each suspect."""
        for name, own in readings.items():
            proof = self.proofs.pop(name, 0.0)
            for fresh_z in own.fresh_z[own.fresh_draws >= FEWEST_DRAWS].tolist():
                proof = max(proof + support(fresh_z, _EXPECTED_Z), 0.0)
            if proof:
                self.proofs[name] = proof
        self.sampled_unproved += sampled
        best = max(self.proofs, key=self.proofs.__getitem__, default=None)
        if best is not None and self.proofs[best] >= _PROOF + math.log(len(readings)):
            self.named, self.proofs = best, {}
            self.outputs_unproved = self.sampled_unproved = 0
        elif self.named and self.outputs_unproved >= _OUTPUTS_TO_LAPSE and self.sampled_unproved >= _SAMPLED_TO_LAPSE:
            self._lapse()

    def _lapse(self) -> None:
        self.named, self.proofs, self.allowance = None, {}, LARGEST_SAMPLE
