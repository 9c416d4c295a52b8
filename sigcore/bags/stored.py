"""Bags as stored: a JSON manifest that names blobs by their content. docs/storage.md describes the format."""

from collections.abc import Callable

import msgspec

from sigcore.bags.bag import Bag, FprCorrection, Retired
from sigcore.bags.binding import Binding
from sigcore.base.packing import FORMAT, Count, blob_id, decode_versioned, pack, unpack
from sigcore.calibration import expectations
from sigcore.calibration.measurement import Calibration
from sigcore.calibration.weights import Weights
from sigcore.errors import BagError
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import MAGIC, PassageSignature
from sigcore.signatures.signature import Signature, SolveReport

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
    "pack",
    "unpack",
]


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    id: str
    created: float
    report: SolveReport
    retired: str | None = None
    blob: str | None = None  # once records have been erased, its content is no longer what its id names
    calibrated: bool = False  # format 1 lists these in the calibration instead


class Manifest(msgspec.Struct, frozen=True):
    binding: Binding
    version: Count
    signatures: tuple[Entry, ...]
    calibration: Calibration | None
    weights: str | None
    correction: FprCorrection | None = msgspec.field(name="restraint")
    muted: tuple[tuple[str, Count], ...]


def signature_of(blob: bytes, report: SolveReport, created: float = 0.0, signature_id: str = "") -> Signature:
    return (PassageSignature if blob.startswith(MAGIC) else NgramSignature)(blob, report, created, signature_id)


def _weights_of(blob: bytes) -> expectations.Expectations | Weights:
    return expectations.Expectations(blob) if blob.startswith(expectations.MAGIC) else Weights(blob)


def dismantle(bag: Bag) -> tuple[Manifest, dict[str, bytes]]:
    """Nothing in the manifest but `signatures` grows with the bag, and an entry changes only with its signature."""
    listed = [*((signature, None) for signature in bag.signatures), *bag.retired]
    vouched = set(bag.calibration.signatures if bag.calibration else ())
    entries = tuple(
        Entry(s.id, s.created, s.report, reason, None if s.blob_name == s.id else s.blob_name, s.id in vouched)
        for s, reason in listed
    )
    blobs = {signature.blob_name: signature.blob for signature, _ in listed}
    if bag.weights:
        blobs[bag.weights.blob_name] = bag.weights.blob
    manifest = Manifest(
        binding=bag.binding,
        version=bag.version,
        signatures=entries,
        calibration=bag.calibration and msgspec.structs.replace(bag.calibration, signatures=()),
        weights=bag.weights.blob_name if bag.weights else None,
        correction=bag.correction,
        muted=bag.muted,
    )
    return manifest, blobs


def checked_blob(name: str, blob_of: Callable[[str], bytes | None]) -> bytes:
    found = blob_of(name)
    if found is None or blob_id(found) != name:
        raise BagError(f"part {name} of the bag is {'missing' if found is None else 'corrupt'}")
    return found


def assemble(manifest: Manifest, blob_of: Callable[[str], bytes | None], previous: Bag | None = None) -> Bag:
    """The whole bag, checked, or a BagError. What `previous` already holds is not read again."""
    known = {signature.blob_name: signature for signature in previous.all_signatures} if previous else {}

    def signature(entry: Entry) -> Signature:
        found = known.get(name := entry.blob or entry.id)
        if found is None or (found.id, found.report, found.created) != (entry.id, entry.report, entry.created):
            found = signature_of(checked_blob(name, blob_of), entry.report, entry.created, entry.id)
        if entry.retired is None:
            _ = found.order  # unpack now, so that a fault shows here and not in a verdict
        return found

    listed = [(signature(entry), entry.retired) for entry in manifest.signatures]
    if len({found.blob_name for found, _ in listed}) < len(listed):
        raise BagError("the bag is corrupt: it lists a signature twice")
    weights, calibration = previous.weights if previous else None, manifest.calibration
    if weights is None or weights.blob_name != manifest.weights:
        weights = _weights_of(checked_blob(manifest.weights, blob_of)) if manifest.weights else None
        _ = weights and weights.table
    if calibration:
        vouched = (*calibration.signatures, *(entry.id for entry in manifest.signatures if entry.calibrated))
        calibration = msgspec.structs.replace(calibration, signatures=vouched)
    return Bag(
        binding=manifest.binding,
        version=manifest.version,
        signatures=tuple(found for found, reason in listed if reason is None),
        retired=tuple(Retired(found, reason) for found, reason in listed if reason is not None),
        calibration=calibration,
        weights=weights,
        correction=manifest.correction,
        muted=manifest.muted,
    )
