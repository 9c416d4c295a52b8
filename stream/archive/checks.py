"""A check is one judgement of a service. These are checks on their way to the archive, which is a stored format."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import msgspec

from sigcore import Document, Verdict
from stream.archive.errors import ArchiveError
from stream.records.record import Hashed, Id, Record, as_judged
from stream.status.samples import Sample

FORMAT = 1
KAFKA = "Kafka"  # the caller of documents that came from a topic

_TIME_DIGITS = 11
LAST_MILLISECOND = 16**_TIME_DIGITS - 1
_BATCH_BYTES = 200_000  # under the least that `max_request_bytes` may be


def is_check_id(given: str) -> bool:
    return re.fullmatch("[0-9a-f]{32,40}", given) is not None


def first_id_at(millisecond: int) -> str:
    """No check of that time or a later one has a lesser id."""
    return f"{min(max(millisecond, 0), LAST_MILLISECOND):0{_TIME_DIGITS}x}"


def millisecond_of(check_id: str) -> int:
    return int(check_id[:_TIME_DIGITS], 16)


def first_millisecond_from(time: float) -> int:
    return math.ceil(round(1000 * min(max(time, 0), LAST_MILLISECOND / 1000), 2))


def stamp(verdict: Verdict, millisecond: int, origin: bytes, number: int) -> None:
    """Give it its time and its id. `origin` has 8 bytes, and `number` tells its verdicts apart."""
    verdict.time = millisecond / 1000
    verdict.check_id = f"{millisecond:0{_TIME_DIGITS}x}{origin.hex()}{number:05x}"


def origin_of(*parts: object) -> bytes:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()


class _Named(msgspec.Struct, gc=False):
    id: Id


class Outline(msgspec.Struct, gc=False):
    """As much of a verdict as storing it takes."""

    check_id: str
    time: float
    id: Id
    profile: str
    verdict: str
    bag: int
    sources: list[_Named] = []
    amends: str | None = None


outline_in = msgspec.json.Decoder(Outline).decode


class KeptDocument(msgspec.Struct, omit_defaults=True, gc=False):
    """All that it takes to show a document, and to judge it again."""

    document: Document
    profile: str | None = None  # that was asked for
    note: str | None = None
    user: str | None = None


class Check(msgspec.Struct, array_like=True, gc=False):
    verdict: msgspec.Raw
    budget: float | None
    sha256: str
    hashed: Hashed
    text_sha256: str | None  # of what was judged, where that is not what was handed in
    kept: KeptDocument | None


class Tally(msgspec.Struct, array_like=True, frozen=True):
    """How many such verdicts one run of a server has given so far. Unlike an increase, it may be delivered twice."""

    run: str
    time: float
    profile: str
    verdict: str
    total: int


class Checks(msgspec.Struct, omit_defaults=True):
    """One record of the checks topic, or one line of a local folder's spool."""

    format: int
    caller: str
    checks: list[Check] = []
    tallies: list[Tally] = []
    samples: list[Sample] = []


class _Versioned(msgspec.Struct):
    format: int


def checks_in(encoded: bytes) -> Checks:
    """Raises an ArchiveError for a later release's, which can wait for it, and msgspec's errors for a damaged one."""
    with suppress(msgspec.ValidationError):
        if (checks := msgspec.json.decode(encoded, type=Checks)).format == FORMAT:
            return checks
    if (version := msgspec.json.decode(encoded, type=_Versioned).format) > FORMAT:
        raise ArchiveError(f"checks of format {version} wait for the archive: upgrade the learner")
    raise msgspec.ValidationError("these are no checks")


def check_of(record: Record, encoded_verdict: bytes, budget: float | None, keeps_document: bool) -> Check:
    judged = as_judged(record.document)
    original = record.original or judged
    return Check(
        verdict=msgspec.Raw(encoded_verdict),
        budget=budget,
        sha256=original.sha256,
        hashed=original.hashed,
        text_sha256=judged.sha256 if record.original else None,
        kept=KeptDocument(record.document, record.profile, record.note, record.user) if keeps_document else None,
    )


def in_batches(caller: str, checks: Sequence[Check]) -> Iterator[bytes]:
    """Encoded, and each small enough for any broker unless it is a single check."""
    encoded = msgspec.json.encode(Checks(FORMAT, caller, list(checks)))
    if len(checks) == 1 or (checks and len(encoded) <= _BATCH_BYTES):
        yield encoded
    elif checks:
        size = max(len(checks) * _BATCH_BYTES * 3 // (4 * len(encoded)), 1)
        for start in range(0, len(checks), size):
            yield from in_batches(caller, checks[start : start + size])


def without_documents(batch: bytes) -> bytes:
    checks = msgspec.json.decode(batch, type=Checks)
    for check in checks.checks:
        check.kept = None
    return msgspec.json.encode(checks)
