"""Whether a configuration fits the bags in a local folder.

On Kafka, a learner with another key starts a new bag beside the old one, and the labelled topic lets either catch up
later. A folder keeps no record that has been learned, so there a slip in the key would split the log for good.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from sigcore import BagError, ConfigError
from sigcore.hosting import Blob, Engine, Group
from stream.backend.bag_opening import latest_bag
from stream.backend.bag_records import Change, head_in, head_key, profile_in
from stream.backend.shelf import Shelf
from stream.local.disks import damage_in
from stream.local.folder import LocalFolder
from stream.local.shelf import FolderShelf


def _groups_of(shelf: FolderShelf, prefix: str) -> Sequence[Group]:
    """Even those whose files are missing."""

    def blob_of(name: str) -> Blob:
        return shelf.blobs.get(prefix, name) or Blob(b"", name)

    try:
        listing = head_in(shelf.heads()[prefix][-1]).listing
        return listing.assemble(blob_of, shelf.storage(profile_in(prefix))).all_groups
    except BagError:
        return ()


def _damage(folder: LocalFolder, shelf: FolderShelf, name: str) -> str:
    """With the signature that the blob belongs to, so that the others can be saved."""
    for prefix in shelf.heads():
        for group in _groups_of(shelf, prefix):
            if any(blob.name == name for blob in group.blobs()):
                return f"{damage_in(folder, name)}. It belongs to signature {group.id}"
    return damage_in(folder, name)


def check_files(folder: LocalFolder, shelf: FolderShelf) -> None:
    """Raises BagError if a file that a bag needs is missing, or has been found to be damaged."""
    for blob in shelf.blobs.wholes():
        if blob.is_damaged:
            raise BagError(_damage(folder, shelf, blob.name))
    for prefix, name in shelf.blobs.missing():
        named = shelf.named_under(prefix) if shelf.has_lineage(prefix) else ()
        if (named is None or name in named) and name not in set(shelf.imported_under(prefix)):
            raise BagError(_damage(folder, shelf, name))


def clearing_of_misfits(
    folder: LocalFolder, shelf: FolderShelf, waiting: Mapping[str, int], detectors: Iterable[Engine]
) -> list[Change]:
    """What deletes the empty bags of other keys or settings. Raises for one that holds or awaits anything."""
    changes = []
    for detector in detectors:
        for prefix in shelf.heads(detector.name):
            bag = latest_bag(shelf, prefix)
            try:
                detector.check(bag.binding)
            except BagError as error:
                if bag.all_groups or bag.natural or bag.calibration or bag.erasures or detector.name in waiting:
                    raise ConfigError(
                        f"{folder.path} holds a bag for profile {detector.name} that does not fit: {error}. Put that "
                        "right. If the change is meant, add a profile for it, or delete that bag as "
                        "docs/guides/rotate-a-key.md says"
                    ) from None
                changes.append(Change(prefix, [(head_key(prefix), None)], removed=shelf.blobs.names_under(prefix)))
    return changes


def left_aside(shelf: Shelf, waiting: Mapping[str, int], profiles: Collection[str]) -> list[str]:
    """In words, what the folder holds for profiles that the configuration lacks."""
    stored = {*map(profile_in, shelf.heads()), *waiting}
    return [
        f"the folder keeps the outputs of a profile called {name}, which this configuration lacks, so they are not "
        "named: put that profile back, or delete it as docs/guides/rotate-a-key.md says"
        for name in sorted(stored.difference(profiles))
    ]
