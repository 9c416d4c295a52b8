"""Whether a receipt is true."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import jwt
import msgspec
from jwt.utils import base64url_decode, base64url_encode

from stream.config.settings import SIGNING_ALGORITHMS
from stream.documents.kinds import as_ascii_based
from stream.receipts.claims import FORMAT, Claims
from stream.receipts.keys import SIGNATURES, PublicKeys

LONGEST_RECEIPT = 1 << 20  # bytes, with any verdict around it

_IN_A_TEXT = re.compile(rb"(?<![\w.-])eyJ(?:[\w.-]|(?<=[\w.-]{40})[ \t]*\r?\n[ \t]*(?=[\w.-]))*+")
_MAIL_MARKS = re.compile(rb"^>[> ]*|=\r?\n", re.M)
_SIGNATURE_CHARACTERS = 86  # of Ed25519, in Base64
_OWN_KEYS = ("jwk", "jku", "x5c", "x5u")
_HOW_HASHED = {
    "text": ". It is for a text alone, without a record around it or a last line end that an editor adds",
    "token_ids": ". It is for a list of token ids alone, written like [1,20]",
    "message": ". It is for one message of a mailbox, which `sigstream verify` can find there",
}
_ALTERED = "its signature is not valid, so it was changed after it was signed, or is forged"


class Untrue(ValueError):
    """Its message says which check failed."""


class NoReceipt(Untrue):
    """Nothing could be checked."""


class _Verdict(msgspec.Struct):
    receipt: str


class _Versioned(msgspec.Struct):
    format: int


def _receipts_in(lines: Iterable[bytes]) -> Iterator[bytes]:
    """A receipt ends with the line that completes its signature. What follows, such as a greeting, is no part of it."""
    parts: list[bytearray] = []
    for line in lines:
        if parts or line.startswith(b"eyJ"):
            continued, *others = line.split(b".")
            parts = parts or [bytearray()]
            parts[-1] += continued
            parts += map(bytearray, others)
        if len(parts) >= 3 and len(parts[2]) >= _SIGNATURE_CHARACTERS:
            yield b".".join(parts[:3])
            parts = []
    if len(parts) == 3:  # one that is cut short, or has another kind of signature
        yield b".".join(parts)


def _compact(given: bytes) -> bytes:
    """A receipt may come in its verdict or its report, or be wrapped and quoted in a mail."""
    text = as_ascii_based(given)
    with suppress(msgspec.MsgspecError, UnicodeError, RecursionError):
        text = msgspec.json.decode(text, type=_Verdict).receipt.encode()
    runs = _IN_A_TEXT.findall(_MAIL_MARKS.sub(b"", text))
    receipts = {found for run in runs for found in _receipts_in(run.split())}  # a reply may quote the same one
    if len(receipts) > 1:
        raise NoReceipt(f"what was given as the receipt holds {len(receipts)} receipts; give one at a time")
    if not receipts:
        raise NoReceipt("what was given holds no receipt, which is three parts in Base64 with dots between them")
    return receipts.pop()


def _signed_payload(receipt: bytes, keys: PublicKeys) -> bytes:
    try:
        header = SIGNATURES.get_unverified_header(receipt)
    except jwt.PyJWTError:
        raise Untrue("it is damaged, and cannot be read") from None
    if header.get("alg") not in SIGNING_ALGORITHMS:
        raise Untrue("it is not signed with Ed25519, and no other algorithm is accepted")
    if any(name in header for name in _OWN_KEYS):
        raise Untrue("it supplies a key of its own, which proves nothing")
    key = keys.get(header.get("kid", ""))
    if key is None:
        raise Untrue(
            "it was signed by none of the given keys; if the issuer has changed its key, use its whole key set"
        )
    # Base64's last character has bits to spare, so several spellings would else pass for one signature.
    signature = receipt.rpartition(b".")[2]
    if base64url_encode(base64url_decode(signature)) != signature:
        raise Untrue(_ALTERED)
    try:
        return bytes(SIGNATURES.decode(receipt, key, SIGNING_ALGORITHMS))
    except jwt.PyJWTError:
        raise Untrue(_ALTERED) from None


def attested(given: bytes, keys: PublicKeys) -> Claims:
    """The caller has yet to compare the document's hash."""
    payload = _signed_payload(_compact(given), keys)
    try:
        if (version := msgspec.json.decode(payload, type=_Versioned).format) != FORMAT:
            raise Untrue(f"it has format {version}, which this release of sigstream does not know")
        return msgspec.json.decode(payload, type=Claims)
    except msgspec.MsgspecError:
        raise Untrue("its signature is valid, but what was signed is no receipt") from None


def for_another_document(claims: Claims, sha256: str) -> Untrue:
    hashes = f"their SHA-256 is {claims.sha256}, and this document's is {sha256}"
    cause = f"its signature is valid, but it is for other bytes: {hashes}"
    return Untrue(cause + _HOW_HASHED.get(claims.hashed, ""))
