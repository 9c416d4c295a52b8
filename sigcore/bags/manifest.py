"""A bag in the present format: a JSON manifest that names blobs by their content.

A calibration has three blobs: its `measurement` as JSON, the `table` of its expectations, and the `natural` texts that
it was measured on. Its own `format` names the first test that was measured. `fresh_natural` are the natural texts that
have come since. The blob of `mutes` is a JSON list of `Mute`.

A group's id is a hash of its first output, and never changes. Its log and its signature each have an `outline`, so that
a bag opens without reading them. Once the group is closed and solved they share one blob, because a process may map
only so many files.
"""

import zlib
from collections.abc import Sequence

import msgspec

from sigcore.bags import older
from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.bags.erasures import Erasures
from sigcore.bags.holdings import FprCorrection
from sigcore.bags.storage import Storage
from sigcore.base.packing import Count, decode_json
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.measurement import Measurement
from sigcore.errors import BagError
from sigcore.group import Group
from sigcore.log.kept_texts import KeptTexts
from sigcore.log.part import LogPart, PartOutline
from sigcore.recognition.mutes import Mute
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import PassageSignature, SignatureOutline
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.storage.array_blob import ArrayBlob
from sigcore.storage.blob import Blob, BlobOf, blob_named, content_named, json_named

_PAGE_ENTRIES = 32  # on average


class _PartEntry(msgspec.Struct, frozen=True, gc=False):
    blob: str
    outline: PartOutline


class _SignatureEntry(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    blob: str
    created: float
    report: SolveReport
    outline: SignatureOutline | None = None  # a list of n-grams has none


class _Entry(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Of a group."""

    id: str
    created: float
    log: tuple[_PartEntry, ...] = ()
    signature: _SignatureEntry | None = None
    unsolved: tuple[str, ...] = ()
    arrived: Count | None = None
    vouched: bool = False
    stale: str | None = None
    retired: str | None = None

    def blob_names(self) -> list[str]:
        return [*(part.blob for part in self.log), *self.unsolved, *([self.signature.blob] if self.signature else [])]


class _CalibrationEntry(msgspec.Struct, frozen=True, omit_defaults=True):
    format: int
    measurement: str
    table: str | None
    natural: str | None = None
    holds_erased: bool = False


class _Manifest(msgspec.Struct, frozen=True, omit_defaults=True):
    binding: Binding
    version: Count
    groups: tuple[_Entry, ...]
    calibration: _CalibrationEntry | None = None
    fresh_natural: tuple[str, ...] = ()
    correction: FprCorrection | None = None
    mutes: str | None = None
    erasures: str | None = None


def _signature_entry(signature: Signature) -> _SignatureEntry:
    outline = signature.outline if isinstance(signature, PassageSignature) else None
    return _SignatureEntry(signature.blob.name, signature.created, signature.report, outline)


def _entry(group: Group) -> _Entry:
    entry: _Entry | None = group.derived.get(_Entry)
    if entry is None:
        entry = _Entry(
            id=group.id,
            created=group.created,
            log=tuple(_PartEntry(part.stored.blob.name, part.outline) for part in group.log),
            signature=_signature_entry(group.signature) if group.signature else None,
            unsolved=tuple(texts.stored.blob.name for texts in group.unsolved),
            arrived=group.arrived,
            vouched=group.vouched,
            stale=group.stale,
            retired=group.retired,
        )
        _encoded(entry)
        group.derived[_Entry] = entry
    return entry


def _encoded(content: msgspec.Struct) -> bytes:
    encoded = msgspec.json.encode(content)
    try:
        msgspec.json.decode(encoded, type=type(content))
    except msgspec.ValidationError as error:
        raise BagError(f"the bag is not stored, as it would not open again: {error}") from None
    return encoded


def _in_pages(entries: Sequence[_Entry]) -> list[Blob]:
    """A page ends after an entry that its id picks, so a change to one group changes one page and no other."""
    pages: list[list[_Entry]] = [[]]
    for entry in entries:
        pages[-1].append(entry)
        if zlib.crc32(entry.id.encode()) % _PAGE_ENTRIES == 0:
            pages.append([])
    return [Blob(msgspec.json.encode(page)) for page in pages if page]


def dismantle(bag: Bag, paged: bool) -> tuple[bytes, tuple[str, ...], dict[str, Blob]]:
    """The manifest, the names of its pages, and all blobs."""
    bag.check()
    blobs = {blob.name: blob for group in bag.all_groups for blob in group.blobs()}

    def stored(blob: Blob) -> str:
        blobs[blob.name] = blob
        return blob.name

    calibration = None
    if own := bag.calibration:
        calibration = _CalibrationEntry(
            format=own.FORMAT,
            measurement=stored(Blob(_encoded(own.measurement))),
            table=stored(own.table) if own.table else None,
            natural=stored(own.natural.stored.blob) if own.natural else None,
            holds_erased=own.holds_erased,
        )
    entries = tuple(map(_entry, bag.all_groups))
    pages = tuple(map(stored, _in_pages(entries))) if paged and len(entries) > _PAGE_ENTRIES else ()
    manifest = _Manifest(
        binding=bag.binding,
        version=bag.version,
        groups=() if pages else entries,
        calibration=calibration,
        fresh_natural=tuple(stored(texts.stored.blob) for texts in bag.fresh_natural),
        correction=bag.correction,
        mutes=stored(Blob(msgspec.json.encode(bag.muted))) if bag.muted else None,
        erasures=stored(bag.erasures.stored) if bag.erasures else None,
    )
    return _encoded(manifest), pages, blobs


def _read(encoded: bytes, pages: Sequence[str], blob_of: BlobOf) -> tuple[_Manifest, list[_Entry]]:
    manifest = decode_json(encoded, _Manifest, "the bag")
    return manifest, [*manifest.groups, *(entry for name in pages for entry in json_named(name, blob_of, list[_Entry]))]


def blob_names(encoded: bytes, pages: Sequence[str], blob_of: BlobOf) -> set[str]:
    manifest, entries = _read(encoded, pages, blob_of)
    others = [manifest.mutes, manifest.erasures, *manifest.fresh_natural]
    if calibration := manifest.calibration:
        others += [calibration.measurement, calibration.table, calibration.natural]
    return {name for entry in entries for name in entry.blob_names()}.union(filter(None, others))


def _group(entry: _Entry, blob_of: BlobOf) -> Group:
    arrays = {name: ArrayBlob(blob_named(name, blob_of), older.arrays_of_any_format) for name in entry.blob_names()}
    signature: Signature | None = None
    if (own := entry.signature) and own.outline:
        signature = PassageSignature(
            stored=arrays[own.blob], outline=own.outline, report=own.report, created=own.created
        )
    elif own:
        signature = NgramSignature(packed=arrays[own.blob].blob, report=own.report, created=own.created)
    group = Group(
        id=entry.id,
        created=entry.created,
        log=tuple(LogPart(arrays[part.blob], part.outline) for part in entry.log),
        signature=signature,
        unsolved=tuple(KeptTexts(arrays[name]) for name in entry.unsolved),
        arrived=entry.arrived,
        vouched=entry.vouched,
        stale=entry.stale,
        retired=entry.retired,
    )
    if not group.log or all(blob.is_checked for blob in group.blobs()):
        group.check()  # so that a fault shows here and not in a verdict
    group.derived[_Entry] = entry
    return group


def _texts(name: str, blob_of: BlobOf) -> KeptTexts:
    return KeptTexts(ArrayBlob(blob_named(name, blob_of)))


def _calibration(entry: _CalibrationEntry, blob_of: BlobOf, known: Calibration | None) -> Calibration:
    if entry.format > Calibration.FORMAT:
        raise BagError(f"the calibration has format {entry.format}, newer than this release reads: upgrade sigstream")
    measurement = json_named(entry.measurement, blob_of, Measurement)
    if entry.format < older.CentredCalibration.FORMAT:
        return older.weighted_calibration(measurement, entry.table, blob_of)
    expectations = known.expectations if known else None
    if not (expectations and expectations.stored.name == entry.table):
        expectations = Expectations(content_named(entry.table, blob_of)) if entry.table else None
    natural = _texts(entry.natural, blob_of) if entry.natural else None
    kind = older.CentredCalibration if entry.format == older.CentredCalibration.FORMAT else Calibration
    return kind(measurement, expectations, natural, entry.holds_erased)


def assemble(encoded: bytes, pages: Sequence[str], blob_of: BlobOf, storage: Storage, previous: Bag | None) -> Bag:
    manifest, entries = _read(encoded, pages, blob_of)
    known = {group.id: group for group in previous.all_groups} if previous else {}
    groups = [
        own if (own := known.get(entry.id)) and own.derived.get(_Entry) == entry else _group(entry, blob_of)
        for entry in entries
    ]
    known_calibration = previous.calibration if previous else None
    return Bag(
        binding=manifest.binding,
        version=manifest.version,
        groups=tuple([group for group in groups if not group.retired]),
        retired=tuple([group for group in groups if group.retired]),
        calibration=_calibration(manifest.calibration, blob_of, known_calibration) if manifest.calibration else None,
        fresh_natural=tuple(_texts(name, blob_of) for name in manifest.fresh_natural),
        correction=manifest.correction,
        muted=json_named(manifest.mutes, blob_of, tuple[Mute, ...]) if manifest.mutes else (),
        erasures=Erasures.named(manifest.erasures, blob_of, previous.erasures if previous else None),
        storage=storage,
    )
