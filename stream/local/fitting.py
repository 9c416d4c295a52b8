"""Whether a configuration fits the bags in a local folder.

On Kafka, a learner with another key starts a new bag beside the old one, and the labelled topic lets either catch up
later. A folder keeps no record that has been learned, so there a slip in the key would split the log for good.
"""

from collections.abc import Iterable

from sigcore import BagError, ConfigError
from sigcore.hosting import Engine
from stream.backend.bag_opening import latest_bag
from stream.backend.bag_records import Change, head_key
from stream.local.disks import damage_in
from stream.local.folder import LocalFolder
from stream.local.shelf import FolderShelf


def check_files(folder: LocalFolder, shelf: FolderShelf) -> None:
    """Raises BagError if a file that a bag needs is missing, or has been found to be damaged."""
    for blob in shelf.blobs.wholes():
        if blob.is_damaged:
            raise BagError(damage_in(folder, blob.name))
    for prefix, name in shelf.blobs.missing():
        named = shelf.named_under(prefix) if shelf.has_lineage(prefix) else ()
        if (named is None or name in named) and name not in set(shelf.imported_under(prefix)):
            raise BagError(damage_in(folder, name))


def clearing_of_misfits(folder: LocalFolder, shelf: FolderShelf, detectors: Iterable[Engine]) -> list[Change]:
    """What deletes the empty bags of other keys or settings. Raises for one that is not empty."""
    changes = []
    for detector in detectors:
        for prefix in shelf.heads(detector.name):
            bag = latest_bag(shelf, prefix)
            try:
                detector.check(bag.binding)
            except BagError as error:
                if bag.all_groups or bag.natural or bag.calibration or bag.erasures:
                    raise ConfigError(
                        f"{folder.path} holds a bag for profile {detector.name} that does not fit: {error}. Put that "
                        "right, or give the profile a new name to start a new bag beside it"
                    ) from None
                changes.append(Change(prefix, [(head_key(prefix), None)], removed=shelf.blobs.names_under(prefix)))
    return changes
