"""Bag(B, G): the signatures in force for one watermark, with their calibration."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import msgspec

from sigcore.bags.binding import Binding
from sigcore.base.packing import Size
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.measurement import Calibration
from sigcore.calibration.weights import Weights
from sigcore.errors import BagError
from sigcore.signatures.index import Index, Muted
from sigcore.signatures.signature import Signature

_IDS_SHOWN = 20


class Retired(NamedTuple):
    signature: Signature
    reason: str


class FprCorrection(msgspec.Struct, frozen=True):
    """What is done while the live false-positive rate is over budget."""

    suspended: bool = False
    tightening: Size = 0.0


@dataclass(frozen=True, eq=False)
class Bag:
    """The signatures and the calibration of one watermark. Get one from `learn` or `load_bags`.

    A bag never changes: each change makes a new one. Treat it as opaque, but for its version.

    Attributes:
        version: A number that grows with each change, and that verdicts quote as `bag`.

    Example:
        >>> from sigcore import Detector, Profile, learn
        >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
        >>> detector.use(bag := learn(detector, [range(100)], []))
        >>> detector.detect(range(100)).bag == bag.version
        True
    """

    binding: Binding
    version: int = 0
    signatures: tuple[Signature, ...] = ()
    retired: tuple[Retired, ...] = ()
    calibration: Calibration | None = None
    weights: Expectations | Weights | None = None  # what the first test knows of natural text
    correction: FprCorrection | None = None
    muted: tuple[Muted, ...] = ()  # logged outputs that were labelled both ways

    @cached_property
    def index(self) -> Index:
        return Index(self.signatures, self.muted)

    @cached_property
    def size(self) -> int:
        """Of the signatures in force, in tokens."""
        return sum(signature.size for signature in self.signatures)

    @property
    def all_signatures(self) -> list[Signature]:
        """Those in force, and then the retired ones."""
        return [*self.signatures, *(entry.signature for entry in self.retired)]

    def find(self, prefix: str) -> Signature:
        """The signature, in force or retired, whose id starts with `prefix`."""
        known = self.all_signatures
        found = [signature for signature in known if signature.id.startswith(prefix)]
        if len(found) != 1:
            ids = ", ".join(signature.id for signature in known[-_IDS_SHOWN:]) or "none"
            listed = f"among others {ids}" if len(known) > _IDS_SHOWN else ids
            raise BagError(f"{len(found) or 'no'} signatures start with {prefix!r}; the bag has: {listed}")
        return found[0]

    def adding(self, signatures: Sequence[Signature]) -> Self:
        """With these signatures in force. In calibrated mode each flags nothing until a calibration covers it."""
        held = {signature.id: signature for signature in self.all_signatures}
        # An exported copy must not bring back records that have been erased from a signature since.
        signatures = [min(new, held.get(new.id, new), key=lambda version: len(version.blob)) for new in signatures]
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
            most_support=max(ours.most_support, theirs.most_support),
        )
        return replace(merged, calibration=both)

    def retiring(self, signature: Signature, reason: str, max_retired: int) -> Self:
        """Without this signature. Fewer signatures flag no more texts, so the calibration still holds."""
        staying = tuple(other for other in self.signatures if other.id != signature.id)
        if len(staying) == len(self.signatures):
            raise BagError(f"signature {signature.id} is already retired")
        retired = (*self.retired, Retired(replace(signature), reason))  # a copy without the cached hashes
        surplus = retired[: max(len(retired) - max_retired, 0)]
        return replace(self, signatures=staying, retired=retired)._rewriting({e.signature.id: None for e in surplus})

    def forgetting(self, ids: Collection[str]) -> tuple[Self, set[str]]:
        """With nothing left of those records, in force or retired; and the ids that it held."""
        wanted, known, changes = set(ids), set(), {}
        for signature in self.all_signatures:
            if held := wanted.intersection(signature.record_ids()):
                known |= held
                changes[signature.id] = signature.without(held)
        return self._rewriting(changes) if changes else self, known

    def older_than(self, time: float) -> list[Signature]:
        return [signature for signature in self.all_signatures if signature.created < time]

    def erasing(self, signatures: Sequence[Signature]) -> Self:
        return self._rewriting({signature.id: None for signature in signatures})

    def _rewriting(self, changes: Mapping[str, Signature | None]) -> Self:
        """The next version, with signatures replaced or removed by their ids."""
        retired = ((changes.get(signature.id, signature), reason) for signature, reason in self.retired)
        return replace(
            self,
            version=self.version + 1,
            signatures=tuple(kept for signature in self.signatures if (kept := changes.get(signature.id, signature))),
            retired=tuple(Retired(signature, reason) for signature, reason in retired if signature),
            muted=tuple(entry for entry in self.muted if changes.get(entry[0], True)),
        )
