"""Where a bag keeps what is too large for memory. Each version of a bag hands this on to the next."""

from typing import NamedTuple, Self

from sigcore.recognition.segment_pool import SegmentPool
from sigcore.storage.disks import Disk


class Storage(NamedTuple):
    disk: Disk  # for its groups
    pool: SegmentPool  # its index

    @classmethod
    def temporary(cls, disk: Disk | None = None) -> Self:
        disk = disk or Disk()
        return cls(disk, SegmentPool(disk))

    def __reduce__(self) -> tuple[object, tuple[()]]:
        """A bag that is sent to another process builds its index there."""
        return Storage.temporary, ()
