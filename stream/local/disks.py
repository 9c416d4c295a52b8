"""The files of a running service in its local folder."""

import time
from collections.abc import Collection

from sigcore.hosting import DurableFolder
from stream.backend.disks import BagDisks, index_pools
from stream.local.folder import LocalFolder
from stream.local.queues import Queues

_TIDYING_SECONDS = 600.0


def damage_in(folder: LocalFolder, name: str) -> str:
    return f"{folder.blobs / name} is damaged or missing: copy that file from a backup, or restore a backup whole"


class FolderDisks(BagDisks):
    """Only the indexes can be built again."""

    disk: DurableFolder

    def __init__(self, folder: LocalFolder, queues: Queues, profiles: Collection[str]) -> None:
        super().__init__(DurableFolder(folder.blobs), index_pools(folder.path, profiles))
        self.disk.remove_drafts()
        self._folder = folder
        self._queues = queues
        self._database_file = folder.database_file.stat().st_ino
        self._tidy_at = 0.0

    def fault(self, is_in_use: bool) -> str | None:
        if self.disk.damaged:
            return damage_in(self._folder, self.disk.damaged[0])
        file = self._folder.database_file
        if not file.exists() or file.stat().st_ino != self._database_file:
            return f"{file} has been deleted or replaced: stop the service before you move or restore its folder"
        return None

    def tidy(self) -> None:
        if time.monotonic() >= self._tidy_at:
            self._queues.delete_old(time.time())
            self.disk.remove_drafts(older_than=_TIDYING_SECONDS)  # of a command that was killed
            self._tidy_at = time.monotonic() + _TIDYING_SECONDS
