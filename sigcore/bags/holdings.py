"""What a bag holds, and what can be asked of it without changing it."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property

import msgspec

from sigcore.bags.binding import Binding
from sigcore.bags.erasures import Erasures
from sigcore.bags.storage import Storage
from sigcore.base.packing import Size
from sigcore.calibration.calibration import Calibration
from sigcore.errors import BagError
from sigcore.group import Group, Output
from sigcore.log.ids import id_hash
from sigcore.log.kept_texts import KeptTexts
from sigcore.profile import Profile
from sigcore.recognition.id_index import IdIndex
from sigcore.recognition.index import Index
from sigcore.recognition.log import BY_ID, Unit
from sigcore.recognition.mutes import Mute
from sigcore.recognition.recogniser import shelved
from sigcore.recognition.segment import Segment
from sigcore.signatures.signature import Signature
from sigcore.text.tokenizer import Tokenizer

_IDS_SHOWN = 20


class FprCorrection(msgspec.Struct, frozen=True):
    """What is done while the live false-positive rate is over budget."""

    suspended: bool = False
    tightening: Size = 0.0


@dataclass(frozen=True, eq=False)
class Holdings:
    """The log and the signatures, both by group, and the calibration.

    A group is *in force* until it is retired, and so names its outputs. It is *active* while its signature filters.
    """

    binding: Binding
    version: int = 0
    groups: tuple[Group, ...] = ()  # those in force
    retired: tuple[Group, ...] = ()
    calibration: Calibration | None = None
    fresh_natural: tuple[KeptTexts, ...] = ()  # the natural texts that have come since the calibration
    correction: FprCorrection | None = None
    muted: tuple[Mute, ...] = ()
    erasures: Erasures = field(default_factory=Erasures)
    storage: Storage = field(default_factory=Storage.temporary, repr=False)

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    def all_groups(self) -> tuple[Group, ...]:
        """Those in force, and then the retired ones."""
        return self.groups + self.retired

    @cached_property
    def open_group(self) -> Group | None:
        return next((group for group in reversed(self.groups) if group.arrived is not None), None)

    @cached_property
    def active(self) -> list[Group]:
        return [group for group in self.groups if group.signature and not group.stale]

    @cached_property
    def signatures(self) -> list[Signature]:
        """Of the groups in force."""
        return [group.signature for group in self.groups if group.signature]

    @cached_property
    def waiting(self) -> list[Group]:
        """The groups in force that have unsolved outputs."""
        return [group for group in self.groups if group.unsolved]

    @property
    def natural(self) -> list[KeptTexts]:
        """The oldest first."""
        measured = self.calibration.natural if self.calibration else None
        return [measured, *self.fresh_natural] if measured else list(self.fresh_natural)

    @cached_property
    def size(self) -> int:
        """Of the groups in force, in tokens."""
        return sum([group.size for group in self.groups])

    @property
    def output_count(self) -> int:
        """The outputs that it names."""
        return sum([group.output_count for group in self.groups])

    @property
    def muted_outputs(self) -> int:
        """Of the groups in force."""
        in_force = {group.id: group for group in self.groups} if self.muted else {}
        muted = {(in_force[mute.group], mute.number) for mute in self.muted if mute.group in in_force}
        return sum(not group.log or group.output(number) is not None for group, number in muted)

    def has_more_signatures_than(self, most: int) -> bool:
        return len(self.groups) > most and len(self.signatures) > most  # the first test spares most bags the count

    def fill(self, profile: Profile) -> float:
        """The share of the nearer of its two limits that it has reached. Paper mode's window is meant to roll."""
        of_capacity = self.size / profile.bag.capacity
        if profile.decision.mode == "paper":
            return of_capacity
        return max(of_capacity, len(self.signatures) / profile.max_signatures)

    def group(self, group_id: str) -> Group | None:
        return next((group for group in reversed(self.all_groups) if group.id == group_id), None)

    def find(self, prefix: str) -> Group:
        """The group whose id starts with `prefix`. It may be retired."""
        known = [group for group in self.all_groups if group.log or group.signature]
        found = [group for group in known if group.id.startswith(prefix)]
        if len(found) != 1:
            ids = ", ".join(group.id for group in known[-_IDS_SHOWN:]) or "none"
            listed = f"among others {ids}" if len(known) > _IDS_SHOWN else ids
            raise BagError(f"{len(found) or 'no'} signatures start with {prefix!r}; the bag has: {listed}")
        return found[0]

    @cached_property
    def id_index(self) -> IdIndex:
        return IdIndex(self.all_groups, self.storage.pool)

    def repeats_in(self, other: Group) -> dict[int, Output]:
        """By their numbers in the log of another bag's group, the outputs that are in force here."""
        if not self.groups:
            return {}
        digests = other.digests()
        logged = self.id_index.logged_with(digests)
        return {number: logged[digest] for number, digest in enumerate(digests.tolist()) if digest in logged}

    def holds(self, other: Group) -> bool:
        """Whether all that another bag's group has is in force here."""
        if other.log:
            return len(self.repeats_in(other)) == other.output_count
        if len(digests := other.digests()):
            return len(self.id_index.known_among(digests)) == len(digests)
        return any(signature.blob.name == other.blobs()[0].name for signature in self.signatures)

    def held_among(self, ids: Collection[str]) -> set[str]:
        """The ids of which it holds an output, a natural text or a mute."""
        outputs = {str(output.id) for output in self.id_index.with_ids(set(map(id_hash, ids)))}
        return outputs | set(self.natural_ids()).intersection(ids)

    def groups_that_took(self, arrivals: Collection[tuple[str, float]]) -> dict[tuple[str, float], str]:
        """By an id and the time when it was logged, the group that has that very output. A repeat has none."""
        wanted = set(arrivals)
        first = min((time for _, time in wanted), default=math.inf)
        last = max((time for _, time in wanted), default=-math.inf)
        found: dict[tuple[str, float], str] = {}
        for group in self.retired + self.groups:
            start, end = group.logged_between
            if start <= last and first <= end:
                found |= dict.fromkeys(wanted.intersection(group.arrivals()), group.id)
        return found

    def groups_holding(self, ids: Collection[str], near: str | None = None) -> dict[str, str]:
        """By id, a group that has such an output. It reads the groups that are nearest to `near`, or newest, first.

        Unlike `id_index` it leaves the shared index alone, so it suits a reader who may be behind the learner.
        """
        groups = self.retired + self.groups
        start = next((place for place, group in enumerate(groups) if group.id == near), len(groups))
        wanted = set(ids)
        found: dict[str, str] = {}
        for place in sorted(range(len(groups)), key=lambda own: (bool(groups[own].retired), abs(own - start))):
            if not wanted:
                break
            held = wanted.intersection(map(str, groups[place].ids()))
            found |= dict.fromkeys(held, groups[place].id)
            wanted -= held
        return found

    def natural_ids(self) -> Iterator[str]:
        """Of its natural texts, and of those that mute an output."""
        yield from (str(record_id) for texts in self.natural for record_id in texts.ids)
        yield from (mute.by for mute in self.muted if mute.by is not None)

    def barred_by(self, erasures: Erasures) -> set[str]:
        """Of the ids that it holds, those that are noted there."""
        if not erasures:
            return set()
        outputs = {str(output.id) for output in self.id_index.with_ids(erasures.id_hashes)}
        return outputs | erasures.among(self.natural_ids())

    def index(self, tokenizer: Tokenizer | None) -> Index:
        """Building one is quick, as it shares nearly all its segments with an earlier version's."""
        spelling = tokenizer.spelling if tokenizer and any(group.log for group in self.groups) else None
        return Index(self.groups, self.muted, spelling, self.storage.pool)

    def _shelves(self, can_spell: bool) -> dict[Unit, Collection[Group]]:
        by_unit = shelved(self.groups, can_spell)
        return {unit: [self.groups[place] for place in own] for unit, own in by_unit.items()} | {BY_ID: self.all_groups}

    def segments(self) -> list[Segment]:
        """Those of its index for a detector with a tokenizer, and for a learner."""
        covers = (self.storage.pool.covering(groups, unit) for unit, groups in self._shelves(can_spell=True).items())
        return [placed.segment for cover in covers for placed in cover]

    def purge_index(self, can_spell: bool = True) -> bool:
        """Remove what the index still holds of outputs that have left. Returns whether there was anything."""
        return self.storage.pool.purge(self._shelves(can_spell))

    def check(self) -> None:
        """Raises BagError unless a detector can use this bag."""
        groups = self.all_groups
        names = [part.outline.name for group in groups for part in group.log]
        if len({group.id for group in groups}) < len(groups) or len(set(names)) < len(names):
            raise BagError("the bag is corrupt: it lists a signature twice")
        if self.calibration:
            self.calibration.check()
        for texts in self.fresh_natural:
            _ = texts.ids
