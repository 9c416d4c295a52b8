"""Ed25519 keys in PEM and in a JSON Web Key Set. No error here quotes a key."""

import hashlib
import json
import re
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key, load_pem_public_key
from jwt import PyJWS
from jwt.algorithms import OKPAlgorithm
from jwt.utils import base64url_decode, base64url_encode

from sigcore import ConfigError
from stream.config.settings import SIGNING_ALGORITHMS

HOW_TO_MAKE = "`openssl genpkey -algorithm ed25519` makes one"

PublicKeys = dict[str, Ed25519PublicKey]  # by their ids

_OPENING = "-----BEGIN "
_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----", re.S)


def _signatures() -> PyJWS:
    signatures = PyJWS(algorithms=[])
    for name in SIGNING_ALGORITHMS:
        signatures.register_algorithm(name, OKPAlgorithm())
    return signatures


SIGNATURES = _signatures()


def _jwk(key: Ed25519PublicKey) -> dict[str, str]:
    return {"crv": "Ed25519", "kty": "OKP", "x": base64url_encode(key.public_bytes_raw()).decode()}


def key_id(key: Ed25519PublicKey) -> str:
    """Its thumbprint by RFC 7638, so every worker gives a key the same id."""
    return base64url_encode(hashlib.sha256(json.dumps(_jwk(key), separators=(",", ":")).encode()).digest()).decode()


def key_set(keys: PublicKeys, algorithm: str) -> dict[str, Any]:
    # Libraries hold a key to its `alg`, so under the new name one would make them refuse the receipts of the old.
    named = {"alg": algorithm} if algorithm == "EdDSA" else {}
    return {"keys": [_jwk(key) | {"kid": name, "use": "sig"} | named for name, key in keys.items()]}


def _key_in(label: str, content: str) -> Ed25519PrivateKey | Ed25519PublicKey:
    if "ENCRYPTED" in label:
        raise ConfigError("a key has a passphrase: remove it with `openssl pkey`")
    pem = f"-----BEGIN {label}-----\n{''.join(content.split())}\n-----END {label}-----\n".encode()
    try:
        key = load_pem_private_key(pem, None) if "PRIVATE" in label else load_pem_public_key(pem)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey | Ed25519PublicKey):
        raise ConfigError(f"a key is damaged, or is not an Ed25519 key in PEM; {HOW_TO_MAKE}")
    return key


def keys_in_pem(text: str) -> list[Ed25519PrivateKey | Ed25519PublicKey]:
    blocks = _BLOCK.findall(text)
    if not blocks or len(blocks) < text.count(_OPENING):
        raise ConfigError("it is not in PEM, or is cut short")
    return [_key_in(label, content) for label, content in blocks]


def public_halves(keys: list[Ed25519PrivateKey | Ed25519PublicKey]) -> PublicKeys:
    halves = (key.public_key() if isinstance(key, Ed25519PrivateKey) else key for key in keys)
    return {key_id(key): key for key in halves}


def public_keys_in(text: str) -> PublicKeys:
    """From PEM, a key set or a single JSON Web Key. A set's keys of other kinds are passed over."""
    if not text.lstrip().startswith("{"):
        return public_halves(keys_in_pem(text))
    try:
        given = json.loads(text)
        usable = [jwk for jwk in given.get("keys", [given]) if jwk.get("crv") == "Ed25519"]
        keys = public_halves([Ed25519PublicKey.from_public_bytes(base64url_decode(jwk["x"])) for jwk in usable])
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise ConfigError("it is not a JSON Web Key Set") from None
    if not keys:
        raise ConfigError("it holds no Ed25519 key")
    return keys
