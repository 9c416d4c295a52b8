"""What a bag holds, and what can be asked of it without changing it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import msgspec

from sigcore.bags.binding import Binding
from sigcore.bags.erasures import Erasures
from sigcore.bags.storage import Storage
from sigcore.base.packing import Size
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.measurement import Calibration
from sigcore.calibration.weights import Weights
from sigcore.errors import BagError
from sigcore.profile import Profile
from sigcore.recognition.index import Index, shelves_of
from sigcore.recognition.mutes import Mute
from sigcore.recognition.segment import Segment
from sigcore.signatures.bundles import is_bundle, loose_members, with_id
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.signatures.signature import Signature
from sigcore.text.tokenizer import Tokenizer

_IDS_SHOWN = 20


class Retired(NamedTuple):
    signature: Signature
    reason: str


class FprCorrection(msgspec.Struct, frozen=True):
    """What is done while the live false-positive rate is over budget."""

    suspended: bool = False
    tightening: Size = 0.0


@dataclass(frozen=True, eq=False)
class Holdings:
    """A signature is *in force* while it names its outputs, and *active* while it also filters."""

    binding: Binding
    version: int = 0
    signatures: tuple[Signature, ...] = ()  # those in force
    retired: tuple[Retired, ...] = ()
    calibration: Calibration | None = None
    weights: Expectations | Weights | None = None  # what the first test knows of natural text
    correction: FprCorrection | None = None
    muted: tuple[Mute, ...] = ()
    erasures: Erasures = field(default_factory=Erasures)
    stale: Mapping[str, str] = field(default_factory=dict)  # by id, why a signature in force is not active
    storage: Storage = field(default_factory=Storage.temporary, repr=False)

    def index(self, tokenizer: Tokenizer | None) -> Index:
        """Building one is quick, as it shares nearly all its segments with an earlier version's."""
        has_words = any(isinstance(signature, PassageSignature) for signature in self.signatures)
        spelling = tokenizer.spelling if tokenizer and has_words else None
        return Index(self.signatures, self.muted, spelling, self.storage.pool)

    def segments(self) -> list[Segment]:
        """Those of its index for a detector with a tokenizer."""
        shelves = shelves_of(self.signatures, can_spell=True)
        return [placed.segment for unit, own in shelves.items() for placed in self.storage.pool.covering(own, unit)]

    def purge_index(self, can_spell: bool = True) -> bool:
        """Remove what the index still holds of signatures that have left. Returns whether there was anything."""
        return self.storage.pool.purge(shelves_of(self.signatures, can_spell))

    @cached_property
    def size(self) -> int:
        """Of the signatures in force, in tokens."""
        return sum([signature.size for signature in self.signatures])

    @property
    def active(self) -> tuple[Signature, ...]:
        return tuple(own for own in self.signatures if own.id not in self.stale) if self.stale else self.signatures

    @property
    def signature_count(self) -> int:
        """Of those in force. Here and in `active_count`, each member of a bundle counts."""
        return sum([signature.member_count for signature in self.signatures])

    @property
    def active_count(self) -> int:
        return sum(signature.member_count for signature in self.active)

    @property
    def all_signatures(self) -> list[Signature]:
        """Those in force, and then the retired ones."""
        return [*self.signatures, *(entry.signature for entry in self.retired)]

    def fill(self, profile: Profile) -> float:
        """The share of the nearer of its two limits that it has reached. Paper mode's window is meant to roll."""
        of_capacity = self.size / profile.bag.capacity
        if profile.decision.mode == "paper":
            return of_capacity
        return max(of_capacity, self.signature_count / profile.max_signatures)

    def find(self, prefix: str) -> Signature:
        """The signature whose id starts with `prefix`. It may be retired, or a member of a bundle."""
        known = self.all_signatures
        found = {own.id: own for own in known if own.id.startswith(prefix)}
        for bundle in filter(is_bundle, known):
            if len(found) < 2 and (chosen := with_id(bundle, prefix)).any():
                found |= {member.id: member for member in loose_members(bundle, chosen)}
        if len(found) != 1:
            ids = ", ".join(signature.id for signature in known[-_IDS_SHOWN:]) or "none"
            listed = f"among others {ids}" if len(known) > _IDS_SHOWN else ids
            raise BagError(f"{len(found) or 'no'} signatures start with {prefix!r}; the bag has: {listed}")
        return found.popitem()[1]

    def holder_of(self, signature: Signature) -> Signature | None:
        """Of `all_signatures`, the first that is this one or has it as a member."""
        known = self.all_signatures
        return next((own for own in known if own.id == signature.id), None) or next(
            (own for own in known if is_bundle(own) and with_id(own, signature.id).any()), None
        )

    def is_in_force(self, signature: Signature) -> bool:
        return self.holder_of(signature) in self.signatures

    def is_active(self, signature: Signature) -> bool:
        return self.holder_of(signature) in self.active

    def older_than(self, time: float) -> list[Signature]:
        """A bundle is as old as its oldest member."""
        return [signature for signature in self.all_signatures if signature.created < time]

    def record_ids(self) -> Iterator[str]:
        """Of the outputs in all signatures, in force or retired, and of the natural records that mute one."""
        for signature in self.all_signatures:
            yield from signature.record_ids()
        yield from (mute.by for mute in self.muted if mute.by is not None)

    @property
    def muted_outputs(self) -> int:
        """Of the signatures in force."""
        in_force = {signature.id: signature for signature in self.signatures} if self.muted else {}
        muted = {(mute.signature, mute.record) for mute in self.muted if mute.signature in in_force}
        return sum(in_force[signature_id].holds(record) for signature_id, record in muted)

    def check(self) -> None:
        """Raises BagError unless a detector can use this bag."""
        listed = self.all_signatures
        ids = {signature.id for signature in listed}
        blobs = {signature.blob_name for signature in listed}
        if min(len(ids), len(blobs)) < len(listed):
            raise BagError("the bag is corrupt: it lists a signature twice")
        # Unpack now, so that a fault shows here and not in a verdict.
        for signature in self.signatures:
            _ = signature.order
        _ = self.weights and self.weights.table


def vouching_for(calibration: Calibration | None, signature_ids: Iterable[str]) -> Calibration | None:
    return calibration and msgspec.structs.replace(calibration, signatures=tuple(dict.fromkeys(signature_ids)))
