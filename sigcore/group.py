"""A group: outputs that were logged one after another, and the signature that is learned from them.

The two are independent. Outputs are named as soon as they are in the group's log, and the signature follows.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from sigcore.base.arrays import Bools, Hashes, Ints
from sigcore.errors import BagError
from sigcore.log.columns import chained
from sigcore.log.ids import RecordId
from sigcore.log.kept_texts import KeptTexts
from sigcore.log.part import LogPart
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.signatures.signature import Signature
from sigcore.storage.array_blob import ArrayBlob
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk

_RATIO = 3  # at least, between the sizes of neighbouring pieces


class _Joinable(Protocol):
    @property
    def size(self) -> int: ...

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self: ...


_Piece = TypeVar("_Piece", bound=_Joinable)


def appended(pieces: Sequence[_Piece], new: _Piece) -> tuple[_Piece, ...]:
    """The last few are joined whenever they are alike in size, so pieces stay few and each is seldom written again."""
    start = len(pieces)
    size = new.size
    while start and pieces[start - 1].size <= _RATIO * size:
        start -= 1
        size += pieces[start].size
    return (*pieces[:start], type(new).joined([*pieces[start:], new]))


class Output(NamedTuple):
    """One that a group holds."""

    group: "Group"
    number: int
    id: RecordId
    logged_at: float


@dataclass(frozen=True, eq=False)
class Group:
    """Its outputs are numbered as they arrive. In paper mode it has no log, and so names nothing."""

    id: str
    created: float  # when it was first solved, or until then when it was opened
    log: tuple[LogPart, ...] = ()
    signature: Signature | None = None
    unsolved: tuple[KeptTexts, ...] = ()  # the outputs that the signature has yet to cover
    arrived: int | None = None  # while it is open for more outputs, how many it has had
    vouched: bool = False  # the natural texts have been looked up in it, so its signature may help to flag a text
    stale: str | None = None  # why its signature no longer filters
    retired: str | None = None  # why it is out of use altogether

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, which points into this process's memory."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @cached_property
    def derived(self) -> dict[object, Any]:
        """Where others keep what they have worked out from it, for as long as it lives."""
        return {}

    @property
    def is_open(self) -> bool:
        return self.arrived is not None

    @cached_property
    def size(self) -> int:
        """What it counts for against a bag's capacity, in tokens."""
        if isinstance(self.signature, NgramSignature):
            return self.signature.size
        return sum(part.size for part in self.log)

    @cached_property
    def output_count(self) -> int:
        """The outputs that it can name."""
        return sum(part.outline.outputs for part in self.log)

    @property
    def unsolved_count(self) -> int:
        return sum(map(len, self.unsolved))

    @property
    def token_offsets(self) -> Ints:
        """Between the outputs of its log."""
        return chained([part.columns.token_offsets for part in self.log]).astype(np.int64)

    def blobs(self) -> list[Blob]:
        pieces: list[LogPart | KeptTexts] = [*self.log, *self.unsolved]
        return [*(piece.stored.blob for piece in pieces), *([self.signature.blob] if self.signature else [])]

    def check(self) -> None:
        """Reads all of it, and raises BagError unless its pieces fit together."""
        if not (self._fits_its_log() if self.log else self._needs_no_log()):
            raise BagError(f"signature {self.id} is corrupt: it does not fit its outputs")

    def _needs_no_log(self) -> bool:
        if isinstance(self.signature, NgramSignature):
            return self.signature.order > 0
        return self.signature is None and all(self.unsolved)

    def _fits_its_log(self) -> bool:
        lengths = np.diff(self.token_offsets)
        orders = {part.outline.order for part in self.log}
        conditions = [len({part.outline.words for part in self.log}) == 1]
        if isinstance(signature := self.signature, PassageSignature):
            covered = len(signature.choices.faint)
            orders.add(signature.order)
            conditions.append(covered <= len(lengths) and signature.outline.tokens == lengths[:covered].sum())
        for texts in self.unsolved:
            are_logged = len(texts) > 0 and texts.numbers.max() < len(lengths)
            conditions.append(are_logged and lengths[texts.numbers].sum() == texts.size)
        return all(conditions) and len(orders) == 1 and not isinstance(signature, NgramSignature)

    def output(self, number: int) -> Output | None:
        """None if its log has none of that number, as after an erasure."""
        in_part = number
        for part in self.log:
            if in_part < part.outline.numbers:
                if (record_id := part.columns.packed_ids.at(in_part)) is None:
                    return None
                logged_at = part.columns.logged_at.item(in_part)
                return Output(self, number, record_id, self.created if math.isnan(logged_at) else logged_at)
            in_part -= part.outline.numbers
        return None

    def outputs(self) -> Iterator[Output]:
        """All that it is known to be learned from."""
        if self.log:
            yield from filter(None, map(self.output, range(sum(part.outline.numbers for part in self.log))))
        elif isinstance(self.signature, NgramSignature):
            yield from (Output(self, *numbered, self.signature.created) for numbered in enumerate(self.signature.ids))
        else:
            for texts in self.unsolved:
                rows = zip(texts.numbers.tolist(), texts.ids, texts.logged_at.tolist(), strict=True)
                yield from (Output(self, *row) for row in rows)

    def ids(self) -> list[RecordId]:
        """Those of `outputs`, far more quickly."""
        if self.log:
            return [record_id for part in self.log for record_id in part.columns.packed_ids.unpacked()]
        return [output.id for output in self.outputs()]

    @cached_property
    def logged_between(self) -> tuple[float, float]:
        """When the first and the last output of its log were logged, as far as that is known."""
        times = np.concatenate(
            [np.empty(0), *(own.columns.logged_at[own.columns.packed_ids.present] for own in self.log)]
        )
        known = times[np.isfinite(times)]
        return float(known.min(initial=math.inf)), float(known.max(initial=-math.inf))

    def arrivals(self) -> Iterator[tuple[str, float]]:
        """The id of each output in its log, with when it was logged."""
        for part in self.log:
            ids = part.columns.packed_ids
            yield from zip(map(str, ids.unpacked()), part.columns.logged_at[ids.present].tolist(), strict=True)

    def digests(self) -> Hashes:
        """Of the outputs in its log, by their numbers, or else of all that it is known to be learned from."""
        if isinstance(self.signature, NgramSignature):
            return self.signature.digests
        return np.concatenate([part.digests() for part in self.log] or [texts.digests for texts in self.unsolved])

    def is_version_of(self, other: "Group") -> bool:
        """Two groups have one id whenever they start alike. They are the same group only if they also go on alike."""
        if self.id != other.id or bool(self.log) != bool(other.log):
            return False
        ours, theirs = self.digests(), other.digests()
        if not self.log:
            return set(ours.tolist()) <= set(theirs.tolist()) or set(theirs.tolist()) <= set(ours.tolist())
        shared = min(len(ours), len(theirs))
        in_both = self._present()[:shared] & other._present()[:shared]
        return bool((ours[:shared] == theirs[:shared])[in_both].all())

    def _present(self) -> Bools:
        return np.concatenate([part.columns.packed_ids.present for part in self.log])

    def missing_from(self, other: "Group") -> list[Output]:
        """Its outputs whose numbers are blank in another version of it."""
        return list(filter(None, map(self.output, np.flatnonzero(~other._present()).tolist())))

    def joined_by(self, count: int, part: LogPart | None, unsolved: KeptTexts | None) -> Self:
        """With so many more outputs. `unsolved` are those of them that are to be solved."""
        return replace(
            self,
            log=appended(self.log, part) if part else self.log,
            unsolved=appended(self.unsolved, unsolved) if unsolved else self.unsolved,
            arrived=(self.arrived or 0) + count,
            vouched=False,
        )

    def closed(self) -> Self:
        if not self.is_open:
            return self
        return replace(self, log=(LogPart.joined(self.log),) if self.log else (), arrived=None)._packed()

    def solved(self, numbers: Ints, signature: Signature) -> Self:
        """With the signature of the unsolved outputs that have these numbers."""
        if isinstance(signature, PassageSignature):
            earlier = self.signature if isinstance(self.signature, PassageSignature) else None
            signature = signature.placed(numbers, self.token_offsets, earlier)
        created = self.created if self.signature else signature.created
        unsolved = self._unsolved_but(numbers)
        return replace(self, created=created, signature=signature, unsolved=unsolved, vouched=False)._packed()

    def without(self, numbers: Collection[int]) -> Self | None:
        """With nothing left of those outputs; None if nothing else would be left either."""
        if not numbers:
            return self
        signature = self.signature
        if isinstance(signature, NgramSignature):  # its n-grams do not say which output they came from
            return None
        leaving = np.fromiter(numbers, np.int64)
        log = []
        if self.log:
            token_offsets = self.token_offsets
            stays = ~np.isin(np.arange(len(token_offsets) - 1), leaving)
            ends = np.cumsum([part.outline.numbers for part in self.log])
            log = [part.keeping(own) for part, own in zip(self.log, np.split(stays, ends[:-1]), strict=True)]
            if isinstance(signature, PassageSignature):
                signature = signature.keeping(stays, token_offsets)
        smaller = replace(self, log=tuple(log), signature=signature, unsolved=self._unsolved_but(leaving))
        return smaller._packed() if smaller.output_count or smaller.unsolved else None

    def _unsolved_but(self, numbers: Ints) -> tuple[KeptTexts, ...]:
        return tuple(filter(None, (texts.only(~np.isin(texts.numbers, numbers)) for texts in self.unsolved)))

    def _packed(self) -> Self:
        """Once it is complete, its log and its signature share a blob, as a process may map only so many files."""
        signature = self.signature
        if self.is_open or self.unsolved or not isinstance(signature, PassageSignature):
            return self
        part = LogPart.joined(self.log)
        both = ArrayBlob.of(part.columns._asdict() | signature.arrays)
        return replace(self, log=(LogPart(both, part.outline),), signature=replace(signature, stored=both))

    def kept_on(self, disk: Disk) -> Self:
        """The same object if all of it is there already."""
        kept = cache(lambda stored: stored.kept_on(disk))  # the log and the signature may share one
        signature = self.signature
        if isinstance(signature, PassageSignature):
            signature = replace(signature, stored=kept(signature.stored))
        elif isinstance(signature, NgramSignature):
            signature = replace(signature, packed=disk.keep(signature.packed))
        log = tuple(LogPart(kept(part.stored), part.outline) for part in self.log)
        unsolved = tuple(texts.kept_on(disk) for texts in self.unsolved)
        moved = replace(self, log=log, signature=signature, unsolved=unsolved)
        return self if (moved.blobs(), unsolved) == (self.blobs(), self.unsolved) else moved
