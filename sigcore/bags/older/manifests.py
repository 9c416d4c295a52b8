"""The manifests of formats 1 to 3, which listed signatures where the present one lists groups."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.bags.erasures import Erasures
from sigcore.bags.holdings import FprCorrection
from sigcore.bags.older.blobs import arrays_of_any_format, header_in, holds_outputs
from sigcore.bags.older.centred import CentredCalibration
from sigcore.bags.older.weights import weighted_calibration
from sigcore.bags.storage import Storage
from sigcore.base.arrays import offsets_of
from sigcore.base.packing import Count, decode_json
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.measurement import Measurement
from sigcore.group import Group
from sigcore.log.part import LogPart, Order, PartOutline, columns_in
from sigcore.recognition.mutes import Mute, tidied
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import PassageSignature, SignatureOutline
from sigcore.signatures.signature import STATUSES, SolveReport
from sigcore.storage.array_blob import ArrayBlob
from sigcore.storage.blob import Blob, BlobOf, blob_named, content_named, json_named

# The members of the newest bundles become groups of their own. Each group makes every change of a bag a little slower,
# and bundles could hold millions, so any older bundle becomes one group.
_MOST_MEMBERS_SPLIT = 5000


class _Outline(msgspec.Struct, frozen=True):
    order: Order
    tokens: Count
    records: Count
    outputs: Count
    dropped: Count
    words: Literal["spelt", "tokens"] | None = None
    members: Count = 0  # only a bundle has any


class _Entry(msgspec.Struct, frozen=True):
    id: str
    created: float
    report: SolveReport
    retired: str | None = None
    blob: str | None = None  # once outputs have been erased, its content is no longer what its id names
    calibrated: bool = False  # format 1 lists these in the calibration instead
    stale: str | None = None
    outline: _Outline | None = None  # since format 3

    @property
    def blob_name(self) -> str:
        return self.blob or self.id


class _Calibration(Measurement, frozen=True, kw_only=True):
    signatures: tuple[str, ...]
    centred: bool = False  # format 1 measured another first test


class _Manifest(msgspec.Struct, frozen=True):
    binding: Binding
    version: Count
    signatures: tuple[_Entry, ...]
    calibration: _Calibration | None
    weights: str | None
    restraint: FprCorrection | None
    muted: tuple[tuple[str, Count], ...] = ()  # as formats 1 and 2 list them
    mutes: str | None = None
    erasures: str | None = None


class _Heir(NamedTuple):
    """A group that an entry has become."""

    first_number: int  # of its outputs, among those of the entry
    group: Group


class _Descent(NamedTuple):
    entry: _Entry
    is_split: bool


def _read(encoded: bytes, pages: Sequence[str], blob_of: BlobOf) -> tuple[_Manifest, list[_Entry]]:
    manifest = decode_json(encoded, _Manifest, "the bag")
    paged = (entry for name in pages for entry in json_named(name, blob_of, list[_Entry]))
    return manifest, [*manifest.signatures, *paged]


def blob_names(encoded: bytes, pages: Sequence[str], blob_of: BlobOf) -> set[str]:
    manifest, entries = _read(encoded, pages, blob_of)
    others = filter(None, (manifest.weights, manifest.mutes, manifest.erasures))
    return {entry.blob_name for entry in entries}.union(others)


def _outlines(entry: _Entry, stored: ArrayBlob) -> tuple[PartOutline, SignatureOutline]:
    if own := entry.outline:
        of_part = PartOutline(entry.blob_name, own.order, own.words or "none", own.tokens, own.records, own.outputs)
        return of_part, SignatureOutline(own.order, own.tokens, own.records, own.dropped)
    columns = columns_in(stored)
    header, _ = header_in(stored.blob.data)
    if not 1 <= header.order <= 8:
        raise stored.corrupt()
    of_part = PartOutline.of(columns, entry.blob_name, header.order, header.words)
    return of_part, SignatureOutline(header.order, of_part.tokens, of_part.numbers, header.dropped)


def _group(entry: _Entry, blob: Blob) -> Group:
    group = Group(entry.id, entry.created, vouched=entry.calibrated, stale=entry.stale, retired=entry.retired)
    if entry.outline or holds_outputs(blob.data):
        stored = ArrayBlob(blob, arrays_of_any_format)
        of_part, of_signature = _outlines(entry, stored)
        signature = PassageSignature(stored=stored, outline=of_signature, report=entry.report, created=entry.created)
        group = replace(group, log=(LogPart(stored, of_part),), signature=signature)
    else:
        group = replace(group, signature=NgramSignature(packed=blob, report=entry.report, created=entry.created))
    if blob.is_checked:
        group.check()
    return group


def _members_of(bundle: Group) -> Iterator[_Heir]:
    bundle.check()
    (part,) = bundle.log
    signature = bundle.signature
    assert isinstance(signature, PassageSignature)
    members = arrays_of_any_format(part.stored.blob.data).get("members")
    if members is None:
        raise part.stored.corrupt()
    roles = signature.roles
    numbers = np.arange(part.outline.numbers)
    for member, first in zip(members, offsets_of(members["records"]).tolist(), strict=False):
        end = first + int(member["records"])
        columns = part.columns.keeping((numbers >= first) & (numbers < end))
        per_output = {name: getattr(columns, name)[first:end] for name in ("prompted", "marks", "logged_at")}
        offsets = {
            name: getattr(columns, name)[first : end + 1] for name in ("first_passages", "word_offsets", "id_offsets")
        }
        if not len(columns.ids):
            continue
        member_id = f"{member['id']:016x}"
        own_part = LogPart.of(columns._replace(**per_output, **offsets), signature.order, part.outline.words, member_id)

        examples = signature.choices.examples
        examples = examples[(examples[:, 0] >= first) & (examples[:, 0] < end)]
        examples[:, 0] -= first
        figures = {name: member[name].item() for name in ("texts", "objective", "bound", "seconds", "expected_gain")}
        report = SolveReport(status=STATUSES[min(member["status"], len(STATUSES) - 1)], **figures)
        own_roles = roles[part.token_offsets[first] : part.token_offsets[end]]
        created = float(member["created"])
        own_signature = replace(
            PassageSignature.of(own_roles, signature.choices.faint[first:end], examples, report), created=created
        )
        yield _Heir(first, replace(bundle, id=member_id, created=created, log=(own_part,), signature=own_signature))


def _descents(entries: Sequence[_Entry], calibration: _Calibration | None) -> list[_Descent]:
    vouched = set(calibration.signatures if calibration else ())
    descents = []
    members = 0
    for entry in reversed(entries):
        own_members = entry.outline.members if entry.outline else 0
        members += own_members
        entry = msgspec.structs.replace(entry, calibrated=True) if entry.id in vouched else entry
        descents.append(_Descent(entry, is_split=own_members > 0 and members <= _MOST_MEMBERS_SPLIT))
    return descents[::-1]


def _heirs(descents: Sequence[_Descent], blob_of: BlobOf, previous: Bag | None) -> dict[str, list[_Heir]]:
    """By an entry's id."""
    known: dict[_Descent, list[_Heir]] = defaultdict(list)
    for group in previous.all_groups if previous else ():
        if noted := group.derived.get(_Descent):
            descent, first_number = noted
            known[descent].append(_Heir(first_number, group))
    heirs = {}
    for descent in descents:
        if not (own := known.get(descent)):
            group = _group(descent.entry, blob_named(descent.entry.blob_name, blob_of))
            own = list(_members_of(group)) if descent.is_split else [_Heir(0, group)]
            for first_number, heir in own:
                heir.derived[_Descent] = descent, first_number
        heirs[descent.entry.id] = own
    return heirs


def _mutes(manifest: _Manifest, blob_of: BlobOf, heirs: Mapping[str, Sequence[_Heir]]) -> Iterator[Mute]:
    listed = (
        json_named(manifest.mutes, blob_of, list[Mute]) if manifest.mutes else [Mute(*own) for own in manifest.muted]
    )
    for mute in listed:
        if holders := [heir for heir in heirs.get(mute.group, ()) if heir.first_number <= mute.number]:
            first_number, group = holders[-1]
            if not group.log or mute.number - first_number < group.log[0].outline.numbers:
                yield Mute(group.id, mute.number - first_number, mute.by)


def _calibration(manifest: _Manifest, blob_of: BlobOf, known: Calibration | None) -> Calibration | None:
    if (stored := manifest.calibration) is None:
        return None
    measurement = Measurement(**{name: getattr(stored, name) for name in Measurement.__struct_fields__})
    if not stored.centred:
        return weighted_calibration(measurement, manifest.weights, blob_of)
    if known and known.expectations and known.expectations.stored.name == manifest.weights:
        return CentredCalibration(measurement, known.expectations)
    return CentredCalibration(
        measurement, Expectations(content_named(manifest.weights, blob_of)) if manifest.weights else None
    )


def _each_once(groups: Sequence[Group], mutes: Sequence[Mute]) -> tuple[list[Group], list[Mute]]:
    """A group could be learned twice, and erasing could leave two with the same content.

    One in force stays rather than a retired one, and a later one rather than an earlier one.
    """
    by_claim = sorted(groups, key=lambda group: not group.retired)
    by_id = {group.id: group for group in by_claim}
    by_content = {group.blobs()[0].name: group for group in by_claim if by_id[group.id] is group}
    survivor_of = {group.id: by_content[group.blobs()[0].name] for group in by_id.values()}
    vouched = {survivor_of[group.id] for group in groups if group.vouched}
    staying = [group for group in groups if survivor_of[group.id] is group]
    return (
        [replace(group, vouched=True) if group in vouched and not group.vouched else group for group in staying],
        [mute._replace(group=survivor_of[mute.group].id) for mute in mutes],
    )


def assemble(encoded: bytes, pages: Sequence[str], blob_of: BlobOf, storage: Storage, previous: Bag | None) -> Bag:
    manifest, entries = _read(encoded, pages, blob_of)
    heirs = _heirs(_descents(entries, manifest.calibration), blob_of, previous)
    listed = [heir.group for own in heirs.values() for heir in own]
    groups, mutes = _each_once(listed, list(_mutes(manifest, blob_of, heirs)))
    return Bag(
        binding=manifest.binding,
        version=manifest.version,
        groups=tuple(group for group in groups if not group.retired),
        retired=tuple(group for group in groups if group.retired),
        calibration=_calibration(manifest, blob_of, previous.calibration if previous else None),
        correction=manifest.restraint,
        muted=tidied(mutes),
        erasures=Erasures.named(manifest.erasures, blob_of, previous.erasures if previous else None),
        storage=storage,
    )
