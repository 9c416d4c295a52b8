"""Finding what a receipt is for, where that is one record or one message of a file."""

from collections.abc import Iterable

from stream.receipts.claims import Claims
from stream.records.record import Failure, Record, original_of

_PARTS = {"text": "the text of the record", "token_ids": "the token ids of the record", "message": "the message"}


def part_among(records: Iterable[Record | Failure], claims: Claims, file: str) -> str | None:
    """In words, with what the receipt does not cover. None if no record has the receipt's hash."""
    for record in records:
        if isinstance(record, Failure):
            continue
        original = original_of(record)
        if (original.sha256, original.hashed) == (claims.sha256, claims.hashed):
            part = f"{_PARTS[claims.hashed]} “{record.id}” in {file}"
            part += ". Neither that id nor anything else in the file is signed"
            has_unjudged_text = claims.hashed == "token_ids" and record.document.text
            return f"{part}, and the record's text was NOT judged" if has_unjudged_text else part
    return None
