"""Bags as stored: a JSON manifest that names blobs by their content. docs/storage.md describes the format."""

from collections.abc import Callable

import msgspec

from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.bags.erasures import Erasures
from sigcore.bags.holdings import FprCorrection, Retired
from sigcore.bags.storage import Storage
from sigcore.base.packing import FORMAT, Count, blob_id, decode_versioned, pack, unpack
from sigcore.calibration import expectations
from sigcore.calibration.measurement import Calibration
from sigcore.calibration.weights import Weights
from sigcore.errors import BagError
from sigcore.recognition.mutes import Mute
from sigcore.signatures.layout import holds_passages
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import Outline, PassageSignature
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.storage.blob import Blob

__all__ = [
    "FORMAT",
    "Count",
    "Entry",
    "Manifest",
    "assemble",
    "blob_id",
    "checked_blob",
    "decode_versioned",
    "dismantle",
    "names_in",
    "pack",
    "unpack",
]

BlobOf = Callable[[str], Blob | None]
_Weights = expectations.Expectations | Weights


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    id: str
    created: float
    report: SolveReport
    retired: str | None = None
    blob: str | None = None  # once records have been erased, its content is no longer what its id names
    calibrated: bool = False  # format 1 lists these in the calibration instead
    stale: str | None = None
    outline: Outline | None = None  # of a signature of passages, since format 3


class Manifest(msgspec.Struct, frozen=True, omit_defaults=True):
    binding: Binding
    version: Count
    signatures: tuple[Entry, ...]
    calibration: Calibration | None
    weights: str | None
    correction: FprCorrection | None = msgspec.field(name="restraint")
    muted: tuple[tuple[str, Count], ...] = ()  # as formats 1 and 2 list them
    mutes: str | None = None
    erasures: str | None = None


def signature_of(blob: Blob, report: SolveReport, created: float = 0.0, signature_id: str = "") -> Signature:
    return (PassageSignature if holds_passages(blob.data) else NgramSignature)(blob, report, created, signature_id)


def _entry(signature: Signature, calibrated: bool, retired: str | None = None, stale: str | None = None) -> Entry:
    return Entry(
        id=signature.id,
        created=signature.created,
        report=signature.report,
        retired=retired,
        blob=None if signature.blob_name == signature.id else signature.blob_name,
        calibrated=calibrated,
        stale=stale,
        outline=signature.outline if isinstance(signature, PassageSignature) else None,
    )


def dismantle(bag: Bag) -> tuple[Manifest, dict[str, Blob]]:
    """Raises BagError for a bag that would not open again, so that none is ever saved or published.

    Nothing in the manifest but `signatures` grows with the bag, and an entry changes only with its signature.
    """
    bag.check()
    vouched = set(bag.calibration.signatures if bag.calibration else ())
    in_force = [_entry(own, own.id in vouched, stale=bag.stale.get(own.id)) for own in bag.signatures]
    retired = [_entry(own, own.id in vouched, retired=reason) for own, reason in bag.retired]
    mutes = msgspec.json.encode(bag.muted)
    manifest = Manifest(
        binding=bag.binding,
        version=bag.version,
        signatures=(*in_force, *retired),
        calibration=bag.calibration and msgspec.structs.replace(bag.calibration, signatures=()),
        weights=bag.weights.blob_name if bag.weights else None,
        correction=bag.correction,
        mutes=blob_id(mutes) if bag.muted else None,
        erasures=bag.erasures.blob_name if bag.erasures else None,
    )
    try:
        msgspec.json.decode(msgspec.json.encode(manifest), type=Manifest)
    except msgspec.ValidationError as error:
        raise BagError(f"the bag is not stored, as it would not open again: {error}") from None
    blobs = {signature.blob_name: signature.blob for signature in bag.all_signatures}
    blobs |= {part.blob_name: Blob(part.blob) for part in (bag.weights, bag.erasures) if part}
    return manifest, blobs | ({manifest.mutes: Blob(mutes)} if manifest.mutes else {})


def names_in(manifest: Manifest) -> set[str]:
    """Of all the blobs that it names."""
    others = filter(None, (manifest.weights, manifest.mutes, manifest.erasures))
    return {entry.blob or entry.id for entry in manifest.signatures}.union(others)


def _found(name: str, blob_of: BlobOf) -> Blob:
    found = blob_of(name)
    if found is None or found.name != name:
        raise BagError(f"part {name} of the bag is {'missing' if found is None else 'corrupt'}")
    return found


def checked_blob(name: str, blob_of: BlobOf) -> bytes:
    return bytes(_found(name, blob_of).data)


def _signature(entry: Entry, blob_of: BlobOf, known: dict[str, Signature]) -> Signature:
    name = entry.blob or entry.id
    found = known.get(name)
    if found and (found.id, found.report, found.created) == (entry.id, entry.report, entry.created):
        return found
    blob = _found(name, blob_of)
    if entry.outline is None:
        return signature_of(blob, entry.report, entry.created, entry.id)
    signature = PassageSignature(blob, entry.report, entry.created, entry.id, entry.outline)
    if blob.is_checked:
        _ = signature.contents  # so that a fault shows here and not in a verdict
    return signature


def _weights(name: str | None, blob_of: BlobOf, known: _Weights | None) -> _Weights | None:
    if not name:
        return None
    if known and known.blob_name == name:
        return known
    blob = checked_blob(name, blob_of)
    return expectations.Expectations(blob) if blob.startswith(expectations.MAGIC) else Weights(blob)


def _erasures(name: str | None, blob_of: BlobOf, known: Erasures | None) -> Erasures:
    if not name:
        return Erasures()
    return known if known and known.blob_name == name else Erasures(checked_blob(name, blob_of))


def _mutes(manifest: Manifest, blob_of: BlobOf) -> tuple[Mute, ...]:
    if not manifest.mutes:
        return tuple(Mute(signature, record) for signature, record in manifest.muted)
    try:
        return msgspec.json.decode(checked_blob(manifest.mutes, blob_of), type=tuple[Mute, ...])
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise BagError(f"the list of mutes is corrupt: {error}") from None


def _calibration(manifest: Manifest) -> Calibration | None:
    if manifest.calibration is None:
        return None
    vouched = [entry.id for entry in manifest.signatures if entry.calibrated]
    return msgspec.structs.replace(manifest.calibration, signatures=(*manifest.calibration.signatures, *vouched))


def assemble(manifest: Manifest, blob_of: BlobOf, storage: Storage, previous: Bag | None = None) -> Bag:
    """The whole bag, or a BagError. What `previous` holds is not read again, and unchecked signatures not yet."""
    known = {signature.blob_name: signature for signature in previous.all_signatures} if previous else {}
    listed = [(_signature(entry, blob_of, known), entry.retired) for entry in manifest.signatures]
    as_stored = Bag(
        binding=manifest.binding,
        version=manifest.version,
        signatures=tuple(signature for signature, reason in listed if reason is None),
        retired=tuple(Retired(signature, reason) for signature, reason in listed if reason is not None),
        calibration=_calibration(manifest),
        weights=_weights(manifest.weights, blob_of, previous.weights if previous else None),
        correction=manifest.correction,
        muted=_mutes(manifest, blob_of),
        erasures=_erasures(manifest.erasures, blob_of, previous.erasures if previous else None),
        stale={entry.id: entry.stale for entry in manifest.signatures if entry.stale},
        storage=storage,
    )
    return as_stored.mended()  # an earlier release could store two signatures with the same content
