"""Putting a bag's small signatures into bundles, and taking members out again. Neither changes what the bag holds."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from sigcore.bags.holdings import Holdings, Retired, vouching_for
from sigcore.base.arrays import Bools, offsets_of
from sigcore.recognition.mutes import Mute
from sigcore.signatures import bundles
from sigcore.signatures.bundles import Piece
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.signatures.signature import Signature

_Bag = TypeVar("_Bag", bound=Holdings)

Choice = Callable[[PassageSignature], Bools]  # of a bundle's members


def _moved(mute: Mute, heirs: Sequence[Piece]) -> Mute | None:
    number = bisect_right(heirs, mute.record, key=lambda heir: heir.first_record) - 1
    if number < 0 or (record := mute.record - heirs[number].first_record) >= heirs[number].signature.record_count:
        return None
    return mute._replace(signature=heirs[number].signature.id, record=record)


def _handed_on(bag: _Bag, heirs_of: Mapping[str, Sequence[Piece]]) -> _Bag:
    """With signatures replaced by their heirs, which take over their states and mutes.

    An heir's `first_record` is where its own first record stands in the signature that it replaces. For a bundle
    that takes in the signature, that is before its start, and so below zero.
    """

    def heirs(signature: Signature) -> Sequence[Signature]:
        return [heir.signature for heir in heirs_of[signature.id]] if signature.id in heirs_of else (signature,)

    def heir_ids(signature_id: str) -> Sequence[str]:
        return [heir.signature.id for heir in heirs_of[signature_id]] if signature_id in heirs_of else (signature_id,)

    # A group that was learned twice can be in two bundles. The later one stays, and one in force before a retired one.
    in_force = {heir.id: heir for signature in bag.signatures for heir in heirs(signature)}
    retired = {heir.id: Retired(heir, reason) for signature, reason in bag.retired for heir in heirs(signature)}
    muted = (_moved(mute, heirs_of[mute.signature]) if mute.signature in heirs_of else mute for mute in bag.muted)
    vouched = bag.calibration.signatures if bag.calibration else ()
    return replace(
        bag,
        signatures=tuple(in_force.values()),
        retired=tuple(entry for name, entry in retired.items() if name not in in_force),
        stale={heir: reason for name, reason in bag.stale.items() for heir in heir_ids(name)},
        muted=tuple(filter(None, muted)),
        calibration=vouching_for(bag.calibration, (heir for name in vouched for heir in heir_ids(name))),
    )


def bundled(bag: _Bag) -> _Bag:
    """The same object if no bundling is due."""
    vouched = set(bag.calibration.signatures if bag.calibration else ())
    heirs_of: dict[str, list[Piece]] = {}
    for run in bundles.due_runs(bag.signatures, lambda own: (own.id in vouched, own.id in bag.stale)):
        bundle = bundles.bundled(run).kept_on(bag.storage.disk)
        first_records = offsets_of([signature.record_count for signature in run]).tolist()
        heirs_of |= {own.id: [Piece(-first, bundle)] for own, first in zip(run, first_records, strict=False)}
    return _handed_on(bag, heirs_of) if heirs_of else bag


def loosened(bag: _Bag, choose: Choice, among: Sequence[Signature] | None = None) -> _Bag:
    """With the chosen members out of their bundles, so that they can be changed like any signature."""
    heirs_of = {}
    for bundle in filter(bundles.is_bundle, bag.all_signatures if among is None else among):
        if (chosen := choose(bundle)).any():
            heirs_of[bundle.id] = _kept(bundles.pieces(bundle, chosen), bag)
    return _handed_on(bag, heirs_of) if heirs_of else bag


def divided(bag: _Bag, bundle: PassageSignature, members: int) -> _Bag:
    return _handed_on(bag, {bundle.id: _kept(bundles.halves(bundle, members), bag)})


def _kept(pieces: Sequence[Piece], bag: Holdings) -> list[Piece]:
    return [Piece(first_record, signature.kept_on(bag.storage.disk)) for first_record, signature in pieces]
