"""Bag(B, G): the signatures in force for one watermark, with their calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import msgspec

from sigcore.bags.binding import Binding
from sigcore.base.packing import Size
from sigcore.calibration.measurement import Calibration
from sigcore.calibration.weights import Weights
from sigcore.errors import BagError
from sigcore.signatures.filtering import Index, Passage
from sigcore.signatures.signature import Signature

# Most changes of a bag leave its signatures as they are.
_index = lru_cache(maxsize=2)(Index)


class Retired(NamedTuple):
    signature: Signature
    reason: str


class FprCorrection(msgspec.Struct, frozen=True):
    """What is done while the live false-positive rate is over budget."""

    suspended: bool = False
    tightening: Size = 0.0


@dataclass(frozen=True, eq=False)
class Bag:
    """Immutable: each change makes a new bag with the next `version`, which verdicts quote."""

    binding: Binding
    version: int = 0
    signatures: tuple[Signature, ...] = ()
    retired: tuple[Retired, ...] = ()
    calibration: Calibration | None = None
    weights: Weights | None = None
    correction: FprCorrection | None = None
    muted: tuple[Passage, ...] = ()  # passages that were labelled both ways

    @cached_property
    def index(self) -> Index:
        return _index(self.signatures, self.muted)

    def find(self, prefix: str) -> Signature:
        """The signature, in force or retired, whose id starts with `prefix`."""
        known = [*self.signatures, *(entry.signature for entry in self.retired)]
        found = [signature for signature in known if signature.id.startswith(prefix)]
        if len(found) != 1:
            ids = ", ".join(signature.id for signature in known) or "none"
            raise BagError(f"{len(found) or 'no'} signatures start with {prefix!r}; the bag has: {ids}")
        return found[0]

    def adding(self, signatures: Sequence[Signature]) -> Self:
        """With these signatures in force. In calibrated mode each flags nothing until a calibration covers it."""
        ids = {signature.id for signature in signatures}
        return replace(
            self,
            version=self.version + 1,
            signatures=(*(old for old in self.signatures if old.id not in ids), *signatures),
            retired=tuple(entry for entry in self.retired if entry.signature.id not in ids),
        )

    def importing(self, other: "Bag") -> Self:
        """With the other bag's signatures in force, and what its calibration knows about them."""
        ours, theirs = self.calibration, other.calibration
        merged = replace(self.adding(other.signatures), muted=tuple(dict.fromkeys((*self.muted, *other.muted))))
        if ours is None or theirs is None:
            return replace(merged, calibration=ours or theirs, weights=self.weights or other.weights)
        both = msgspec.structs.replace(
            ours,
            signatures=tuple(dict.fromkeys((*ours.signatures, *theirs.signatures))),
            most_shared=max(ours.most_shared, theirs.most_shared),
        )
        return replace(merged, calibration=both)

    def retiring(self, signature: Signature, reason: str, max_retired: int) -> Self:
        """Without this signature. Fewer signatures flag no more texts, so the calibration still holds."""
        if signature not in self.signatures:
            raise BagError(f"signature {signature.id} is already retired")
        retired = (*self.retired, Retired(replace(signature), reason))  # a copy without the cached hashes
        forgotten = {entry.signature.id for entry in retired[: max(len(retired) - max_retired, 0)]}
        return replace(
            self,
            version=self.version + 1,
            signatures=tuple(other for other in self.signatures if other != signature),
            retired=tuple(entry for entry in retired if entry.signature.id not in forgotten),
            muted=tuple(passage for passage in self.muted if passage[0] not in forgotten),
        )
