"""The ids of labelled records, as they are stored and as they are looked up."""

import hashlib
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Bytes, Words
from sigcore.base.packing import decode_json
from sigcore.log.columns import stored_offsets

RecordId = str | int

ID_HASH_BYTES = 8

_decode_id = msgspec.json.Decoder(RecordId).decode


def id_hash(record_id: RecordId) -> bytes:
    """An id may itself say who asked, so only this is kept of an erased one. Without a salt, any two bags compare."""
    return hashlib.sha256(str(record_id).encode(errors="surrogatepass")).digest()[:ID_HASH_BYTES]


class PackedIds(NamedTuple):
    """Each as JSON. That of an erased output is empty."""

    offsets: Words
    content: Bytes

    @classmethod
    def of(cls, ids: Sequence[RecordId]) -> Self:
        encoded = list(map(msgspec.json.encode, ids))
        return cls(stored_offsets(list(map(len, encoded))), np.frombuffer(b"".join(encoded), np.uint8))

    @property
    def present(self) -> Bools:
        return np.diff(self.offsets) > 0

    def at(self, number: int) -> RecordId | None:
        encoded = self.content.data[self.offsets.item(number) : self.offsets.item(number + 1)]
        try:
            found: RecordId = _decode_id(encoded)
        except (msgspec.MsgspecError, UnicodeError):
            return None
        return found

    def unpacked(self) -> list[RecordId]:
        """Those that are present."""
        content = self.content.tobytes()
        listed = b",".join([content[start:end] for start, end in pairwise(self.offsets.tolist()) if end > start])
        return decode_json(b"[%s]" % listed, list[RecordId], "a list of ids in the bag")
