"""Bag(B, G): the log of outputs of one watermark, its signatures, and its calibration.

Only the methods here make one bag from another.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import msgspec
import numpy as np

from sigcore.bags.erasures import Erasure, Erasures
from sigcore.bags.holdings import FprCorrection, Holdings
from sigcore.base.packing import blob_id
from sigcore.calibration.calibration import Calibration
from sigcore.errors import BagError
from sigcore.group import Group, Output, appended
from sigcore.log.ids import RecordId, id_hash
from sigcore.log.kept_texts import KeptTexts
from sigcore.recognition.mutes import Mute, tidied

_FOR_GOOD = Erasure()
_UNSOLVED_IN_MEMORY = 4  # groups

IsErased = Callable[[RecordId, float], bool]  # by a record's id, and when it was logged


class Expiry(NamedTuple):
    bag: "Bag"
    expired: list[Group]


@dataclass(frozen=True, eq=False)
class Bag(Holdings):
    """The logged outputs, the signatures and the calibration of one watermark. Get one from `learn` or `load_bags`.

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

    def unused_id(self, wanted: str) -> str:
        while self.group(wanted):
            wanted = blob_id(wanted.encode())
        return wanted

    def with_group(self, group: Group) -> Self:
        """With a new group in force, or with this one in the place of its earlier self."""
        if self.groups and self.groups[-1].id == group.id:  # as nearly always, and then no search is needed
            return replace(self, groups=(*self.groups[:-1], self._kept(group)))._as_next()
        if self.group(group.id) is None:
            return replace(self, groups=(*self.groups, self._kept(group)))._as_next()
        return self._rewriting({group.id: group})._as_next()

    def with_natural(self, texts: KeptTexts, most: int) -> Self:
        """With these natural texts for the next calibration, for which the `most` latest will do."""
        fresh = appended(self.fresh_natural, texts)
        if (count := sum(map(len, fresh))) > 2 * most:
            fresh = tuple(filter(None, [KeptTexts.joined(fresh).only(np.arange(count) >= count - most)]))
        return replace(self, fresh_natural=fresh)._as_next()

    def calibrated(self, calibration: Calibration, mutes: Sequence[Mute]) -> Self:
        """With a calibration whose natural texts have been looked up in all groups in force."""
        is_on_new_texts = self.calibration is None or calibration.natural is not self.calibration.natural
        return replace(
            self,
            groups=tuple([group if group.vouched else replace(group, vouched=True) for group in self.groups]),
            retired=tuple(replace(group, vouched=False) if group.vouched else group for group in self.retired),
            calibration=calibration,
            fresh_natural=() if is_on_new_texts else self.fresh_natural,
            muted=(*self.muted, *mutes),
        )._as_next()

    def uncalibrated(self) -> Self:
        """Its natural texts stay, for the next calibration."""
        return replace(self, calibration=None, fresh_natural=tuple(self.natural))._as_next()

    def corrected(self, correction: FprCorrection | None) -> Self:
        return replace(self, correction=correction)._as_next()

    def uncorrected(self) -> Self:
        """The same version as if the live false-positive rate had kept to the budget."""
        return replace(self, correction=None)

    def muting(self, ids: Collection[str], by: str) -> Self:
        """With those outputs named no more, until `by` is erased."""
        outputs = self.id_index.with_ids(set(map(id_hash, ids)))
        mutes = [Mute(output.group.id, output.number, by) for output in outputs if output.group.log]
        return replace(self, muted=(*self.muted, *mutes))._as_next() if mutes else self

    def retiring(self, group: Group, reason: str, max_retired: int) -> Self:
        """Without this group. Fewer signatures flag no more texts, so the calibration still holds."""
        own = self.group(group.id)
        if own is None or own.retired:
            raise BagError(f"signature {group.id} is already retired")
        staying = tuple([other for other in self.groups if other is not own])
        retired = (*self.retired, replace(own.closed(), retired=reason, stale=None).kept_on(self.storage.disk))
        surplus = max(len(retired) - max_retired, 0)
        return replace(self, groups=staying, retired=retired[surplus:])._as_next()

    def restoring(self, group: Group) -> Self:
        """With one of its own groups active again."""
        return self._restoring(group.id)._as_next()

    def expiring(self, time: float) -> Expiry:
        """Without the groups from before that time. Their outputs may be logged again."""
        if not (old := [group for group in self.all_groups if group.created < time]):
            return Expiry(self, [])
        return Expiry(self._rewriting(dict.fromkeys(group.id for group in old))._as_next(), old)

    def erasing(self, ids: Collection[str], erasure: Erasure = _FOR_GOOD, even_unknown: bool = False) -> Self:
        """With nothing left of those records. The ids that were held or erased before are noted as erased."""
        wanted = set(ids)
        known = wanted if even_unknown else self.held_among(wanted) | self.erasures.among(wanted)
        smaller = self._without(set(map(id_hash, known)), lambda record_id, _: str(record_id) in known)
        erasures = self.erasures.with_ids(known, erasure)
        return self if smaller is self and erasures == self.erasures else replace(smaller, erasures=erasures)._as_next()

    def upholding(self, erasures: Erasures) -> Self:
        """With the erasures of another bag carried out here too."""
        both = self.erasures | erasures
        if both == self.erasures:
            return self
        return replace(self._without(erasures.id_hashes, both.bars), erasures=both)._as_next()

    def offer_of(self, other: "Bag") -> "Bag":
        """What may come in of another bag: its groups in force, with none of the records that were erased here.

        A bag that has no groups is taking the other's place, so it gets the retired ones too.
        """
        offered = other.only(other.groups) if self.all_groups else other
        return offered._without(self.erasures.id_hashes, self.erasures.bars)

    def erasures_from(self, other: "Bag") -> Erasures:
        """Those that an import brings. In a bag that was learned apart, an id may stand for another record."""
        if other.binding == self.binding:
            return other.erasures
        return other.erasures.without_ids(self.barred_by(other.erasures))

    def importing(self, other: "Bag") -> Self:
        """With the other bag's groups in force, and its calibration of them."""
        ours = self.upholding(self.erasures_from(other))
        theirs = ours.offer_of(other)
        if not ours.all_groups:
            return ours._in_place_of(theirs)._calibrated_by(theirs)._as_next()
        out_of_use = {group.id: group for group in ours.all_groups if group.retired or group.stale}
        for group in theirs.groups:
            if (own := out_of_use.get(group.id)) and not group.stale and own.is_version_of(group):
                ours = ours._restoring(group.id)
        return ours._admitting(theirs.groups, theirs.muted)._calibrated_by(theirs)._as_next()

    def only(self, groups: Iterable[Group]) -> Self:
        """The same version with just these of its groups, all in force."""
        chosen = {group.id: replace(group, retired=None) if group.retired else group for group in groups}
        return replace(self, groups=tuple(chosen.values()), retired=())._tidied()

    def without_natural_texts(self) -> Self:
        """The same version, with its calibration but not the texts that this was measured on."""
        calibration = replace(self.calibration, natural=None) if self.calibration else None
        return replace(self, calibration=calibration, fresh_natural=())

    def kept_on_disk(self) -> Self:
        """The same version, in which no more unsolved outputs stay in memory than are soon to be solved."""
        backlog = self.waiting[:-_UNSOLVED_IN_MEMORY]
        moved = {own.id: kept for own in backlog if (kept := own.kept_on(self.storage.disk)) is not own}
        return self._rewriting(moved)

    def _as_next(self) -> Self:
        """Every change ends here."""
        return replace(self._tidied(), version=self.version + 1)

    def _tidied(self) -> Self:
        if not self.muted:
            return self
        ids = {group.id for group in self.all_groups}
        return replace(self, muted=tidied(mute for mute in self.muted if mute.group in ids))

    def _kept(self, group: Group) -> Group:
        """One that is not solved yet will soon be written again, so it may stay in memory."""
        return group if group.unsolved else group.kept_on(self.storage.disk)

    def _rewriting(self, rewritten: Mapping[str, Group | None]) -> Self:
        """With groups replaced or removed by their ids."""
        if not rewritten:
            return self
        kept = {name: new and self._kept(new) for name, new in rewritten.items()}
        return replace(
            self,
            groups=tuple(filter(None, [kept.get(group.id, group) for group in self.groups])),
            retired=tuple(filter(None, [kept.get(group.id, group) for group in self.retired])),
        )

    def _without(self, id_hashes: Collection[bytes], is_erased: IsErased) -> Self:
        """Of the records whose ids have these hashes, without those that `is_erased` picks."""
        if not id_hashes:
            return self
        leaving: dict[Group, list[int]] = defaultdict(list)
        for output in self.id_index.with_ids(id_hashes):
            if is_erased(output.id, output.logged_at):
                leaving[output.group].append(output.number)
        bag = self._rewriting({group.id: group.without(numbers) for group, numbers in leaving.items()})

        def rest_of(texts: KeptTexts) -> KeptTexts | None:
            return texts.only(~np.fromiter(map(is_erased, texts.ids, texts.logged_at.tolist()), np.bool_))

        calibration = self.calibration
        if calibration and calibration.natural and (rest := rest_of(calibration.natural)) is not calibration.natural:
            bag = replace(bag, calibration=replace(calibration, natural=rest, holds_erased=True))
        if (fresh := tuple(filter(None, map(rest_of, self.fresh_natural)))) != self.fresh_natural:
            bag = replace(bag, fresh_natural=fresh)
        # A natural record that has been sent again since mutes its output again at the next calibration.
        muted = tuple(mute for mute in self.muted if mute.by is None or id_hash(mute.by) not in id_hashes)
        return bag if muted == self.muted else replace(bag, muted=muted)

    def _restoring(self, group_id: str) -> Self:
        own = self.group(group_id)
        if own is None:
            return self
        if not own.retired:
            return self._rewriting({own.id: replace(own, stale=None)})
        mutes = [mute for mute in self.muted if mute.group == own.id]
        return self._rewriting({own.id: None})._admitting([replace(own, retired=None)], mutes)

    def _in_place_of(self, other: "Bag") -> Self:
        return replace(
            self._admitting(other.groups, other.muted),
            retired=tuple(map(self._kept, other.retired)),
            correction=self.correction or other.correction,
        )

    def _admitting(self, groups: Sequence[Group], mutes: Iterable[Mute]) -> Self:
        """With these groups in force, less the outputs that are in force already. Their mutes follow the outputs."""
        own_groups = {group.id: group for group in self.all_groups}
        new_ids = {}
        twins: dict[tuple[str, int], Output] = {}
        admitted = []
        for group in groups:
            namesake = own_groups.get(group.id)
            if group.log:
                repeats = self.repeats_in(group)
                twins |= {(group.id, number): twin for number, twin in repeats.items()}
                rest = group.without({*repeats, *self._erased_unnoted(namesake, group)})
            else:
                rest = None if self.holds(group) else group
            if rest:
                new_ids[group.id] = self.unused_id(group.id) if namesake else group.id
                admitted.append(replace(rest.closed(), id=new_ids[group.id]).kept_on(self.storage.disk))

        def moved(mute: Mute) -> Mute:
            if twin := twins.get((mute.group, mute.number)):
                return Mute(twin.group.id, twin.number, mute.by)
            return mute._replace(group=new_ids.get(mute.group, mute.group))

        names = {part.outline.name for group in admitted for part in group.log}
        retired = tuple(own for own in self.retired if names.isdisjoint(part.outline.name for part in own.log))
        return replace(self, groups=(*self.groups, *admitted), retired=retired, muted=(*self.muted, *map(moved, mutes)))

    def _erased_unnoted(self, ours: Group | None, theirs: Group) -> list[int]:
        """Not every release has noted what it erased. Such an output is only missing from our copy of its group."""
        if ours is None or not ours.is_version_of(theirs):
            return []
        return [output.number for output in theirs.missing_from(ours) if self.erasures.of_id(output.id) is None]

    def _calibrated_by(self, other: "Bag") -> Self:
        """Our calibration stays, and allows for what theirs has found. A bag with no natural texts takes theirs."""
        ours = self.calibration
        theirs = other.calibration
        if ours is None:
            fresh = (*other.fresh_natural, *self.fresh_natural)
            return replace(self, calibration=theirs, fresh_natural=fresh if theirs else self.fresh_natural or fresh)
        fresh = self.fresh_natural if self.natural else tuple(other.natural)
        if theirs:
            measurement = msgspec.structs.replace(
                ours.measurement,
                most_shared=max(ours.measurement.most_shared, theirs.measurement.most_shared),
                chance_supports=max(ours.measurement.chance_supports, theirs.measurement.chance_supports, key=len),
            )
            ours = replace(ours, measurement=measurement)
        return replace(self, calibration=ours, fresh_natural=fresh)
