"""Bags as stored: a JSON manifest that names blobs by their content. docs/records.md describes the format."""

import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import msgspec

from sigcore.bags.bag import Bag, FprCorrection, Retired
from sigcore.bags.binding import Binding
from sigcore.base.packing import FORMAT, Count, blob_id, decode_versioned, pack, unpack
from sigcore.calibration.measurement import Calibration
from sigcore.calibration.weights import Weights
from sigcore.errors import BagError
from sigcore.signatures.signature import Signature, SolveReport

__all__ = ["FORMAT", "Count", "Manifest", "assemble", "decode_versioned", "dismantle", "pack", "unpack"]
__all__ += ["load_bags", "save_bags"]


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    id: str
    created: float
    report: SolveReport
    retired: str | None = None


class Manifest(msgspec.Struct, frozen=True):
    binding: Binding
    version: Count
    signatures: tuple[Entry, ...]
    calibration: Calibration | None
    weights: str | None
    correction: FprCorrection | None = msgspec.field(name="restraint")
    muted: tuple[tuple[str, Count], ...]


class _File(msgspec.Struct):
    format: int
    bags: dict[str, Manifest]
    blobs: dict[str, bytes]


def dismantle(bag: Bag) -> tuple[Manifest, dict[str, bytes]]:
    listed = [*((signature, None) for signature in bag.signatures), *bag.retired]
    entries = tuple(Entry(s.id, s.created, s.report, reason) for s, reason in listed)
    blobs = {signature.id: signature.blob for signature, _ in listed}
    weights = None
    if bag.weights:
        weights = blob_id(bag.weights.blob)
        blobs[weights] = bag.weights.blob
    return Manifest(bag.binding, bag.version, entries, bag.calibration, weights, bag.correction, bag.muted), blobs


def assemble(manifest: Manifest, blob_of: Callable[[str], bytes | None]) -> Bag:
    """The whole bag, checked and indexed, or a BagError."""

    def blob(name: str) -> bytes:
        found = blob_of(name)
        if found is None or blob_id(found) != name:
            raise BagError(f"part {name} of the bag is {'missing' if found is None else 'corrupt'}")
        return found

    listed = [(Signature(blob(e.id), e.report, e.created), e.retired) for e in manifest.signatures]
    bag = Bag(
        manifest.binding,
        manifest.version,
        tuple(signature for signature, reason in listed if reason is None),
        tuple(Retired(signature, reason) for signature, reason in listed if reason is not None),
        manifest.calibration,
        Weights(blob(manifest.weights)) if manifest.weights else None,
        manifest.correction,
        manifest.muted,
    )
    _ = bag.index, bag.weights and bag.weights.table  # unpack now, so that a fault shows here and not in a verdict
    return bag


def encode_bags(bags: Mapping[str, Bag]) -> bytes:
    file = _File(FORMAT, {}, {})
    for name, bag in bags.items():
        file.bags[name], blobs = dismantle(bag)
        file.blobs.update(blobs)
    return msgspec.json.encode(file) + b"\n"


def decode_bags(data: bytes, what: str) -> dict[str, Bag]:
    file = decode_versioned(data, _File, what)
    return {name: assemble(manifest, file.blobs.get) for name, manifest in file.bags.items()}


def save_bags(path: str | Path, bags: Mapping[str, Bag]) -> None:
    """Write bags by profile name: all or nothing, and readable by the owner alone."""
    with tempfile.TemporaryDirectory(dir=Path(path).parent) as folder:
        draft = Path(folder, "bag")
        draft.touch(mode=0o600)
        with draft.open("wb") as file:
            file.write(encode_bags(bags))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def load_bags(path: str | Path) -> dict[str, Bag]:
    """Read bags by profile name."""
    try:
        return decode_bags(Path(path).read_bytes(), f"the bag file {path}")
    except OSError as error:
        raise BagError(f"cannot read the bag file {path}: {error.strerror}") from None
