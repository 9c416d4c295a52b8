"""The blobs of formats 2 and 3, which held the log of a group together with its signature.

They are read in place under the present names, so a large bag need not be written again.

In format 3 a blob is laid out as in `array_blob`, but starts with `SGP3` and has a `Header`. In format 2 it is `SGP2`,
the seven 32-bit counts that `header_in` names, and then the arrays without padding.
"""

import struct

import msgspec
import numpy as np
from numpy.typing import NDArray

from sigcore.base.packing import Buffer, Count
from sigcore.log.part import WordKind
from sigcore.storage import array_blob
from sigcore.storage.array_blob import Arrays, Shapes

_MAGIC_2 = b"SGP2"
_MAGIC_3 = b"SGP3"
_HEADER_2 = struct.Struct("<4s7I")
_PROMPTED = 0
_FAINT = 2

# A bundle held the outputs of many small signatures, which were its members.
_MEMBER = np.dtype(
    [
        ("id", "<u8"),
        ("created", "<f8"),
        ("records", "<u4"),
        ("texts", "<u4"),
        ("objective", "<u4"),
        ("bound", "<u4"),
        ("status", "u1"),
        ("seconds", "<f8"),
        ("expected_gain", "<f8"),
    ]
)
_TYPES = {
    "records": "<u4",
    "offsets": "<u4",
    "id_offsets": "<u4",
    "examples": "<i4",
    "fingerprints": "<u2",
    "packed_roles": "u1",
    "trust": "u1",
    "ids": "u1",
    "word_offsets": "<u4",
    "words": "<u2",
    "packed_echoes": "u1",
    "marks": "<f4",
    "members": _MEMBER,
}


class Header(msgspec.Struct):
    order: Count
    dropped: Count
    spelt: bool | None  # format 2 has no words
    lengths: dict[str, Count]  # of the arrays, in their order

    @property
    def words(self) -> WordKind:
        return "none" if self.spelt is None else "spelt" if self.spelt else "tokens"

    @property
    def shapes(self) -> Shapes:
        return {name: (_TYPES[name], length) for name, length in self.lengths.items()}


def holds_outputs(data: Buffer) -> bool:
    return data[: len(_MAGIC_3)] in (_MAGIC_2, _MAGIC_3)


def header_in(data: Buffer) -> tuple[Header, int]:
    """With the position at which it ends."""
    if data[: len(_MAGIC_3)] == _MAGIC_3:
        header, end = array_blob.header_of(data)
        return msgspec.json.decode(header, type=Header), end
    _, order, outputs, passages, examples, tokens, id_bytes, dropped = _HEADER_2.unpack_from(data)
    lengths = {
        "records": outputs + 1,
        "offsets": passages + 1,
        "id_offsets": outputs + 1,
        "examples": examples * (order + 1),
        "fingerprints": tokens,
        "packed_roles": -(-tokens // 4),
        "trust": outputs,
        "ids": id_bytes,
    }
    return Header(order, dropped, None, lengths), _HEADER_2.size


def _same_for_all(value: float, kind: str, count: int) -> NDArray[np.generic]:
    return np.broadcast_to(np.array(value, kind), count)


def arrays_of_any_format(data: Buffer) -> Arrays:
    if not holds_outputs(data):
        return array_blob.parse(data)
    header, start = header_in(data)
    if header.words == "none":
        arrays = array_blob.arrays_from(data, start, header.shapes, alignment=1)
        arrays |= {
            "word_offsets": np.zeros(len(arrays["records"]), np.uint32),
            "words": np.empty(0, np.uint16),
            "packed_echoes": np.empty(0, np.uint8),
            "marks": _same_for_all(np.nan, "<f4", len(arrays["trust"])),
        }
    else:
        arrays = array_blob.arrays_from(data, start, header.shapes)
    trust = arrays.pop("trust")
    logged_at = _same_for_all(np.nan, "<f8", len(trust))
    if (members := arrays.get("members")) is not None:
        if members["records"].sum() != len(trust):
            raise ValueError("its members do not hold its outputs")
        logged_at = np.repeat(members["created"], members["records"])
    arrays["first_passages"] = arrays.pop("records")
    arrays["passage_offsets"] = arrays.pop("offsets")
    flags = {"prompted": (trust == _PROMPTED).view(np.uint8), "faint": (trust == _FAINT).view(np.uint8)}
    return arrays | flags | {"logged_at": logged_at}
