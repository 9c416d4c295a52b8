"""Bag(B, G): the signatures in force for one watermark, with their calibration.

Only the methods here make one bag from another, and each checks what it has made.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self, TypeVar

import msgspec
import numpy as np

from sigcore.bags import bundling
from sigcore.bags.erasures import Erasure, Erasures
from sigcore.bags.holdings import FprCorrection, Holdings, Retired, vouching_for
from sigcore.base.arrays import Bools
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.measurement import Calibration
from sigcore.calibration.weights import Weights
from sigcore.errors import BagError
from sigcore.recognition.mutes import Mute, tidied
from sigcore.signatures.bundles import each_once, holding, is_bundle, member_ids, members_of
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.signatures.signature import Signature

_FOR_GOOD = Erasure()
_Bag = TypeVar("_Bag", bound="Bag")


class Expiry(NamedTuple):
    bag: "Bag"
    expired: list[Signature]


@dataclass(frozen=True, eq=False)
class Bag(Holdings):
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

    def offer_of(self, other: "Bag") -> "Bag":
        """What may come in of another bag: its signatures in force, with none of the records that were erased here."""
        return replace(other, retired=())._barring(self.erasures).mended()

    def erasures_from(self, other: "Bag", held_elsewhere: Iterable[str] = ()) -> Erasures:
        """Those that an import brings. In a bag that was learned apart, an id may stand for another record."""
        if other.binding == self.binding:
            return other.erasures
        return other.erasures.without_ids(chain(self.record_ids(), held_elsewhere))

    def adding(self, signatures: Sequence[Signature]) -> Self:
        """With these signatures active. In calibrated mode each flags nothing until a calibration covers it."""
        return self._adding(signatures)._as_next()

    def restoring(self, signature: Signature) -> Self:
        """With one of its own signatures active again."""
        loose = self._with_loose([signature])
        return loose.adding([loose.find(signature.id)])

    def importing(self, other: "Bag", held_elsewhere: Iterable[str] = ()) -> Self:
        """With the other bag's signatures in force, and its calibration of them."""
        ours = self.upholding(self.erasures_from(other, held_elsewhere))
        ours, theirs = _bundled_alike(ours, ours.offer_of(other))
        merged = ours._adding(theirs.signatures)
        active_here = {signature.id for signature in ours.active}
        stale_there = {name: reason for name, reason in theirs.stale.items() if name not in active_here}
        return replace(
            merged,
            calibration=_joint(ours.calibration, theirs.calibration),
            weights=self.weights or other.weights,
            muted=(*merged.muted, *_not_erased(theirs.muted, merged.erasures)),
            stale={**merged.stale, **stale_there},
        )._as_next()

    def retiring(self, signature: Signature, reason: str, max_retired: int) -> Self:
        """Without this signature. Fewer signatures flag no more texts, so the calibration still holds."""
        loose = self._with_loose([signature])
        own = next((own for own in loose.signatures if own.id == signature.id), None)
        if own is None:
            raise BagError(f"signature {signature.id} is already retired")
        staying = tuple(other for other in loose.signatures if other is not own)
        retired = (*loose.retired, Retired(replace(own), reason))  # a copy without the cached hashes
        surplus = max(len(retired) - max_retired, 0)
        return replace(loose, signatures=staying, retired=retired[surplus:])._as_next()

    def with_stale(self, signature: Signature, reason: str) -> Self:
        """With a signature in force that goes on naming its outputs, but no longer filters."""
        return replace(self, stale={**self.stale, signature.id: reason})._as_next()

    def bundled(self) -> Self:
        """With its small signatures in bundles, if enough of them have gathered."""
        bundled = bundling.bundled(self)
        return self if bundled is self else bundled._as_next()

    def dividing(self, bundle: PassageSignature, members: int) -> Self:
        """With the first so many members of a bundle as a signature of their own, in the bundle's place."""
        return self if members == bundle.member_count else bundling.divided(self, bundle, members)._as_next()

    def forgetting(
        self, ids: Collection[str], erasure: Erasure = _FOR_GOOD, held_elsewhere: Collection[str] = ()
    ) -> tuple[Self, set[str]]:
        """With nothing left of those records; and the ids that were held, here or elsewhere. Those are noted."""
        wanted = set(ids)
        held = set(held_elsewhere)
        rewritten = {}
        for signature in self.all_signatures:
            if own := wanted.intersection(signature.record_ids()):
                held |= own
                rewritten[signature.id] = signature.without(own)
        held |= wanted.intersection(mute.by for mute in self.muted)
        muted = tuple(mute for mute in self.muted if mute.by not in wanted)
        erasures = self.erasures.with_ids(held | self.erasures.among(wanted), erasure)
        if not rewritten and muted == self.muted and erasures == self.erasures:
            return self, held
        return replace(self._rewriting(rewritten), erasures=erasures, muted=muted)._as_next(), held

    def upholding(self, erasures: Erasures) -> Self:
        """With the erasures of another bag carried out here too."""
        both = self.erasures | erasures
        if both == self.erasures:
            return self
        return replace(self, erasures=both, muted=_not_erased(self.muted, erasures))._barring(both)._as_next()

    def expiring(self, time: float) -> Expiry:
        """Without the signatures from before that time. Their records may be logged again."""
        if not (old := self.older_than(time)):
            return Expiry(self, [])
        partly_old = [signature for signature in old if signature.newest >= time]
        loose = bundling.loosened(self, lambda bundle: members_of(bundle)["created"] < time, among=partly_old)
        expired = loose.older_than(time)
        return Expiry(loose._rewriting({signature.id: None for signature in expired})._as_next(), expired)

    def calibrated(
        self, calibration: Calibration, weights: Expectations | Weights | None, mutes: Sequence[Mute]
    ) -> Self:
        return replace(self, calibration=calibration, weights=weights, muted=(*self.muted, *mutes))._as_next()

    def corrected(self, correction: FprCorrection | None) -> Self:
        return replace(self, correction=correction)._as_next()

    def uncorrected(self) -> Self:
        """The same version as if the live false-positive rate had kept to the budget."""
        return replace(self, correction=None)

    def only(self, signatures: Sequence[Signature]) -> Self:
        """The same version with just these of its signatures, all in force."""
        signatures = each_once(signatures)
        loose = self._with_loose(signatures)
        own = {signature.id: signature for signature in loose.all_signatures}
        chosen = {signature.id: own.get(signature.id, signature) for signature in signatures}
        return replace(loose, signatures=tuple(chosen.values()), retired=()).mended()

    def mended(self) -> Self:
        """Checked, with one signature for each content, and no mute of a signature that has gone.

        Two signatures of one group come to have the same content when the records in which they differed are erased.
        One in force stays rather than a retired one, and a later one rather than an earlier one.
        """
        by_claim = (*(entry.signature for entry in self.retired), *self.signatures)
        survivor_of = {signature.blob_name: signature.id for signature in by_claim}
        bag = self
        if self.muted or len(survivor_of) < len(by_claim):
            heir_of = {signature.id: survivor_of[signature.blob_name] for signature in by_claim}
            staying = (mute for mute in self.muted if mute.signature in heir_of)
            bag = replace(self, muted=tidied(mute._replace(signature=heir_of[mute.signature]) for mute in staying))
            if twins := [name for name, heir in heir_of.items() if name != heir]:
                vouched = self.calibration.signatures if self.calibration else ()
                calibration = vouching_for(self.calibration, (heir_of[name] for name in vouched if name in heir_of))
                bag = replace(bag._rewriting(dict.fromkeys(twins)), calibration=calibration)
        if bag.stale:
            bag = replace(bag, stale={own.id: bag.stale[own.id] for own in bag.signatures if own.id in bag.stale})
        bag.check()
        return bag

    def _as_next(self) -> Self:
        """Every change ends here."""
        return replace(self, version=self.version + 1).mended()

    def _with_loose(self, signatures: Sequence[Signature]) -> Self:
        """With these signatures out of any bundles that they are members of."""
        ids = member_ids([signature for signature in signatures if not is_bundle(signature)])
        return bundling.loosened(self, lambda bundle: np.isin(members_of(bundle)["id"], ids)) if len(ids) else self

    def _barring(self, erasures: Erasures) -> Self:
        """Without the records that these erasures bar. That depends on when each signature was created."""
        if not erasures:
            return self
        noted = {own.id: ids for own in self.all_signatures if (ids := erasures.among(own.record_ids()))}
        erased = set().union(*noted.values())
        affected = [signature for signature in self.all_signatures if signature.id in noted]
        loose = bundling.loosened(self, lambda bundle: holding(bundle, erased), among=affected)
        unaffected = {signature.id for signature in self.all_signatures}.difference(noted)
        return loose._rewriting(
            {own.id: _admitted(own, erasures) for own in loose.all_signatures if own.id not in unaffected}
        )

    def _adding(self, signatures: Sequence[Signature]) -> Self:
        new_ids = {signature.id for signature in signatures}
        own = {signature.id: signature for signature in self.all_signatures if signature.id in new_ids}
        agreed = {new.id: self._agreed(own.get(new.id), new) for new in signatures}
        admitted = [_admitted(signature, self.erasures) for signature in agreed.values() if signature]
        kept = [signature.kept_on(self.storage.disk) for signature in admitted if signature]
        others = self._rewriting(dict.fromkeys(own))
        stale = {name: reason for name, reason in self.stale.items() if name not in new_ids}
        return replace(others, signatures=(*others.signatures, *kept), stale=stale)

    def _agreed(self, ours: Signature | None, theirs: Signature) -> Signature | None:
        """The later of two copies of a signature, less what was erased from either without a note here."""
        if ours is None:
            return theirs
        in_one_only = set(ours.record_ids()).symmetric_difference(theirs.record_ids())
        later = theirs if theirs.created > ours.created else ours
        unnoted = in_one_only - self.erasures.among(in_one_only)
        return _without(later, unnoted.intersection(later.record_ids()))

    def _rewriting(self, rewritten: Mapping[str, Signature | None]) -> Self:
        """With signatures replaced or removed by their ids."""
        if not rewritten:
            return self
        rewritten = {name: new and new.kept_on(self.storage.disk) for name, new in rewritten.items()}
        in_force = [rewritten.get(signature.id, signature) for signature in self.signatures]
        retired = [(rewritten.get(signature.id, signature), reason) for signature, reason in self.retired]
        return replace(
            self,
            signatures=tuple(filter(None, in_force)),
            retired=tuple(Retired(signature, reason) for signature, reason in retired if signature),
        )


def _without(signature: Signature, ids: Collection[str]) -> Signature | None:
    return signature.without(ids) if ids else signature


def _admitted(signature: Signature, erasures: Erasures) -> Signature | None:
    """A bundle has been barred member by member, before it gets here."""
    if not erasures or is_bundle(signature):
        return signature
    return _without(signature, {name for name in signature.record_ids() if erasures.bars(name, signature.created)})


def _bundled_alike(ours: _Bag, theirs: Bag) -> tuple[_Bag, Bag]:
    """With each signature that both have either loose in both, or in the same bundle."""
    same = {own.blob_name for own in ours.all_signatures}.intersection(own.blob_name for own in theirs.signatures)
    our_rest = [signature for signature in ours.all_signatures if signature.blob_name not in same]
    their_rest = [signature for signature in theirs.signatures if signature.blob_name not in same]
    shared = np.intersect1d(member_ids(our_rest), member_ids(their_rest))

    def is_shared(bundle: PassageSignature) -> Bools:
        return np.isin(members_of(bundle)["id"], shared)

    return bundling.loosened(ours, is_shared, among=our_rest), bundling.loosened(theirs, is_shared, among=their_rest)


def _not_erased(mutes: Iterable[Mute], erasures: Erasures) -> tuple[Mute, ...]:
    """A natural record that has been sent again since mutes its output again at the next calibration."""
    return tuple(mute for mute in mutes if mute.by is None or erasures.of_id(mute.by) is None)


def _joint(ours: Calibration | None, theirs: Calibration | None) -> Calibration | None:
    if ours is None or theirs is None:
        return ours or theirs
    return msgspec.structs.replace(
        ours,
        signatures=tuple(dict.fromkeys((*ours.signatures, *theirs.signatures))),
        most_shared=max(ours.most_shared, theirs.most_shared),
        chance_supports=max(ours.chance_supports, theirs.chance_supports, key=len),
    )
