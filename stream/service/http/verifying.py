"""POST /verify: checking a receipt against this detector's own keys."""

import hashlib
from functools import partial
from typing import NamedTuple

import msgspec
from aiohttp import web

from sigcore.hosting import whole_characters
from stream.archive.standing import ARCHIVE_UNREACHED, is_withdrawn, standing
from stream.receipts.checking import LONGEST_RECEIPT, NoReceipt, Untrue, attested, for_another_document
from stream.receipts.claims import Claims
from stream.receipts.keys import PublicKeys
from stream.receipts.parts import part_among
from stream.receipts.wording import attestation
from stream.service.http.callers import Caller
from stream.service.http.desk import Desk
from stream.service.http.forms import chunks_of, form_errors, parts_of
from stream.service.http.refusal import Refusal
from stream.service.http.uploads import File, Upload, Uploads, media_type_of

_ARCHIVE_SECONDS = 3.0


class Checked(msgspec.Struct, omit_defaults=True):
    """Whether the receipt is true for the file, and in words what it attests or which check failed."""

    valid: bool
    statements: list[str]
    in_part: bool = False  # it is true for one record or message of the file. Only the page asks for that.
    withdrawn: bool = False  # a reviewer has withdrawn its verdict since


class Brought(NamedTuple):
    receipt: bytes
    sha256: str
    file: File | None  # if it was kept


async def brought_in(request: web.Request, most: int, keep_file: bool) -> Brought:
    """The document is hashed as it arrives."""
    receipt = bytearray()
    kept = bytearray()
    digest = None
    name, media_type = None, ""
    with form_errors():
        async for part in parts_of(request, most):
            if part.name == "file":
                if digest:
                    raise Refusal(400, "the form has several files; check one at a time")
                digest = hashlib.sha256()
                name, media_type = whole_characters(part.filename or "") or None, media_type_of(part)
            async for chunk in chunks_of(part, request, most):
                if part.name == "file" and digest:
                    digest.update(chunk)
                    kept += chunk if keep_file else b""
                elif part.name == "receipt" and len(receipt) < LONGEST_RECEIPT:
                    receipt += chunk
    if not receipt or digest is None:
        raise Refusal(400, "the form needs the fields `receipt` and `file`")
    return Brought(bytes(receipt), digest.hexdigest(), File(bytes(kept), name, media_type, None) if keep_file else None)


async def _true(claims: Claims, desk: Desk | None, caller: Caller, part: str | None = None) -> Checked:
    """Whoever holds a receipt may learn what has become of its verdict, but neither the note nor the reviewer."""
    statements = [*([f"It is for {part}."] if part else []), *attestation(claims)]
    result = Checked(True, statements, in_part=part is not None)
    if desk and claims.check_id:
        try:
            verdict = await desk.run(caller, partial(desk.look_up, claims.check_id), _ARCHIVE_SECONDS)
        except Refusal:
            statements.insert(0, ARCHIVE_UNREACHED)
        else:
            result.withdrawn = is_withdrawn(verdict)
            statements.insert(0 if result.withdrawn else len(statements), standing(verdict))
    return result


async def checked(brought: Brought, keys: PublicKeys, uploads: Uploads, caller: Caller, desk: Desk | None) -> Checked:
    """A file that was kept is read only for a receipt that this detector has signed."""
    try:
        claims = attested(brought.receipt, keys)
        if claims.sha256 == brought.sha256:
            return await _true(claims, desk, caller)
        if brought.file and claims.hashed != "file":
            records = await uploads.records(Upload([brought.file], None, None), caller, is_awaited=lambda: True)
            if part := part_among(records, claims, "the file"):
                return await _true(claims, desk, caller, part)
        raise for_another_document(claims, brought.sha256)
    except NoReceipt as failed:
        raise Refusal(400, str(failed)) from None
    except Untrue as failed:
        cause = str(failed)
        return Checked(False, [f"{cause[0].upper()}{cause[1:]}."])
