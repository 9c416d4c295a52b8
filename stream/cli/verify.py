"""sigstream verify"""

import hashlib
import os
import re
import sys
from pathlib import Path

from sigcore import ConfigError
from stream.archive.entries import ArchivedVerdict
from stream.archive.standing import is_withdrawn, standing
from stream.cli.output import harmless
from stream.config import Config
from stream.config.loading import located
from stream.config.settings import LimitSettings
from stream.decoding import read_text
from stream.receipts.checking import LONGEST_RECEIPT, NoReceipt, Untrue, attested, for_another_document
from stream.receipts.claims import Claims
from stream.receipts.keys import PublicKeys, public_keys_in
from stream.receipts.parts import part_among
from stream.receipts.wording import attestation
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import FieldNames

_RECEIPT_ITSELF = re.compile(r"[\w-]{60}")


def _keys(path: Path) -> PublicKeys:
    with located("--public-key"):
        try:
            return public_keys_in(read_text(path))
        except (OSError, UnicodeError) as error:  # the path is not echoed, since it may be a misplaced key
            raise ConfigError(f"cannot read the file: {getattr(error, 'strerror', 'it is not text')}") from None


def _receipt(given: str) -> bytes:
    if _RECEIPT_ITSELF.search(given) and not os.path.exists(given):  # noqa: PTH110, since that raises for a long name
        return given.encode(errors="replace")
    with sys.stdin.buffer if given == "-" else Path(given).open("rb") as stream:
        return stream.read(LONGEST_RECEIPT)


def _subject(claims: Claims, path: Path, text_field: str | None) -> str:
    """The file, or the part of it, that the receipt is for."""
    with path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    if sha256 == claims.sha256:
        return str(path)
    if claims.hashed != "file" and path.is_file():  # a pipe cannot be read again
        options = ReadOptions(FieldNames(text=text_field or "text"), hashing=True)
        if part := part_among(read_records([path], options, LimitSettings()), claims, str(path)):
            return part
    raise for_another_document(claims, sha256)


def _archived(config: Config, check_id: str) -> ArchivedVerdict | None:
    from stream.archive import verdicts  # SQL is slow to import, and an outsider's check needs none
    from stream.cli.history import opened

    with opened(config) as archive, archive.reading() as sql:
        return verdicts.with_id(sql, check_id)


def verify(receipt: str, file: Path, public_key: Path, text_field: str | None, config: Config | None) -> int:
    keys = _keys(public_key)
    try:
        claims = attested(_receipt(receipt), keys)
        subject = _subject(claims, file, text_field)
    except Untrue as failed:
        outcome = "Nothing was checked" if isinstance(failed, NoReceipt) else f"The receipt is not true for {file}"
        print(harmless(f"{outcome}: {failed}."))
        return 1
    statements = list(attestation(claims))
    withdrawn = False
    if claims.check_id and config:
        archived = _archived(config, claims.check_id)
        withdrawn = is_withdrawn(archived)
        statements.append(standing(archived))
    elif claims.check_id:
        statements.append("Whether its verdict has been withdrawn since, only the issuer can say.")
    but = ", but its verdict has been withdrawn" if withdrawn else ""
    print(harmless(f"The receipt is true for {' '.join(subject.split())}{but}."))
    for statement in statements:
        print(f"- {harmless(' '.join(statement.split()))}")
    return int(withdrawn)
