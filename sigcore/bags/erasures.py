"""What was erased from a bag, so that no replay or old copy can bring a record back.

Its blob is the bytes `SGX1`, and then an entry for each id, in ascending order: the first 8 bytes of the SHA-256 of the
id in UTF-8, the time as a 64-bit float, and a byte for `final`. A bag from which nothing was erased has no such blob.
"""

import math
import struct
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from sigcore.errors import BagError
from sigcore.log.ids import ID_HASH_BYTES, RecordId, id_hash
from sigcore.storage.blob import Blob, BlobOf, content_named

_ENTRY = struct.Struct(f"<{ID_HASH_BYTES}sd?")


class Erasure(NamedTuple):
    """Of two erasures of one id, the later one holds."""

    time: float = 0.0
    final: bool = True  # else records that are logged later may have the id again

    def bars(self, logged_at: float) -> bool:
        return self.final or logged_at <= self.time


@dataclass(frozen=True)
class Erasures:
    MAGIC: ClassVar[bytes] = b"SGX1"

    blob: bytes = field(default=MAGIC, repr=False)

    def __post_init__(self) -> None:
        if not self.blob.startswith(self.MAGIC) or (len(self.blob) - len(self.MAGIC)) % _ENTRY.size:
            raise BagError("the list of erased ids is corrupt")

    @classmethod
    def named(cls, name: str | None, blob_of: BlobOf, known: Self | None = None) -> Self:
        if not name:
            return cls()
        return known if known and known.stored.name == name else cls(content_named(name, blob_of))

    @classmethod
    def _of(cls, by_hash: Mapping[bytes, Erasure]) -> Self:
        return cls(cls.MAGIC + b"".join(_ENTRY.pack(hashed, *by_hash[hashed]) for hashed in sorted(by_hash)))

    @cached_property
    def _by_hash(self) -> dict[bytes, Erasure]:
        entries = _ENTRY.iter_unpack(self.blob[len(self.MAGIC) :])
        return {hashed: Erasure(time, final) for hashed, time, final in entries}

    @cached_property
    def stored(self) -> Blob:
        return Blob(self.blob)

    @property
    def id_hashes(self) -> Collection[bytes]:
        return self._by_hash.keys()

    def __bool__(self) -> bool:
        return self.blob != self.MAGIC

    def __or__(self, other: "Erasures") -> Self:
        ours = self._by_hash
        later = {hashed: max(theirs, ours.get(hashed, theirs)) for hashed, theirs in other._by_hash.items()}
        return self._of(ours | later)

    def since(self, earlier: "Erasures") -> dict[bytes, Erasure]:
        """By the hashes of their ids, those that are new or have changed."""
        return dict(self._by_hash.items() - earlier._by_hash.items()) if self != earlier else {}

    def of_id(self, record_id: RecordId) -> Erasure | None:
        return self._by_hash.get(id_hash(record_id)) if self else None

    def bars(self, record_id: RecordId, logged_at: float) -> bool:
        erasure = self.of_id(record_id)
        return erasure is not None and erasure.bars(logged_at)

    def among(self, ids: Iterable[str]) -> set[str]:
        return {name for name in ids if self.of_id(name)} if self else set()

    def with_ids(self, ids: Iterable[str], erasure: Erasure) -> Self:
        """`erasure` comes to hold, even if it was dated by a slower clock than an earlier one."""
        by_hash = dict(self._by_hash)
        for hashed in map(id_hash, ids):
            earlier = by_hash.get(hashed)
            if earlier is None:
                by_hash[hashed] = erasure
            elif earlier != erasure and not (earlier.final and erasure.final):
                by_hash[hashed] = erasure._replace(time=max(erasure.time, math.nextafter(earlier.time, math.inf)))
        return self._of(by_hash)

    def without_ids(self, ids: Iterable[str]) -> Self:
        left_out = set(map(id_hash, ids)) if self else set()
        return self._of({hashed: erasure for hashed, erasure in self._by_hash.items() if hashed not in left_out})
