"""Bags as they are stored. This is the door to them, whatever their format."""

from typing import NamedTuple

import msgspec

from sigcore.bags import manifest, older
from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.bags.older import origins_held
from sigcore.bags.storage import Storage
from sigcore.base.packing import FORMAT, Count, blob_id, decode_json, decode_versioned, pack, unpack
from sigcore.storage.blob import Blob, BlobOf, content_named

__all__ = [
    "FORMAT",
    "Count",
    "Dismantled",
    "Listing",
    "blob_id",
    "content_named",
    "decode_versioned",
    "dismantle",
    "origins_held",
    "pack",
    "unpack",
]


class _Bound(msgspec.Struct):
    binding: Binding


class Listing(NamedTuple):
    """What names the blobs of one bag."""

    format: int
    manifest: bytes  # JSON
    pages: tuple[str, ...] = ()  # blobs that list the groups of a large bag

    @property
    def binding(self) -> Binding:
        return decode_json(self.manifest, _Bound, "the bag").binding

    def blob_names(self, blob_of: BlobOf) -> set[str]:
        names_in = manifest.blob_names if self.format == FORMAT else older.blob_names
        return names_in(self.manifest, self.pages, blob_of).union(self.pages)

    def assemble(self, blob_of: BlobOf, storage: Storage, previous: Bag | None = None) -> Bag:
        """The whole bag, or a BagError. What `previous` holds is not read again, and unchecked blobs not yet."""
        assemble = manifest.assemble if self.format == FORMAT else older.assemble
        bag = assemble(self.manifest, self.pages, blob_of, storage, previous)
        bag.check()
        return bag


class Dismantled(NamedTuple):
    listing: Listing
    blobs: dict[str, Blob]


def dismantle(bag: Bag, paged: bool = False) -> Dismantled:
    """Raises BagError for a bag that would not open again, so that none is ever saved or published.

    If it is `paged`, the manifest stays small however many groups there are.
    """
    encoded, pages, blobs = manifest.dismantle(bag, paged)
    return Dismantled(Listing(FORMAT, encoded, pages), blobs)
