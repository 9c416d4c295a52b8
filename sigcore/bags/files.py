"""Opening and saving bag files. `container` has their layout."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sigcore.bags import container, older
from sigcore.bags.bag import Bag
from sigcore.bags.drafts import drafts_of, replacing
from sigcore.bags.storage import Storage
from sigcore.bags.stored import Listing
from sigcore.errors import BagError
from sigcore.storage.disks import Disk


def read_bags(file: IO[bytes], what: str, disk: Disk | None = None) -> dict[str, Bag]:
    """What the bags gain later is kept on `disk`."""
    first_line = file.readline()
    disk = disk or Disk()
    if container.is_opening(first_line):
        return container.read(first_line, file, what, disk)
    content, blobs = older.read_json_file(first_line, file, what, disk)
    listings = {profile: Listing(content.format, bytes(manifest)) for profile, manifest in content.bags.items()}
    return {profile: listing.assemble(blobs.get, Storage.temporary(disk)) for profile, listing in listings.items()}


@contextmanager
def _named_in_errors(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = str(path)  # and not that of a draft
        del error.filename2
        raise


def save_bags(path: str | Path, bags: Mapping[str, Bag]) -> None:
    """Write a bag file that only its owner can read. If writing fails, an earlier file stays as it was.

    Args:
        path: The file to write.
        bags: A bag for each profile's name.

    Raises:
        OSError: The file cannot be written.
        BagError: A bag would not open again.

    Example:
        >>> import tempfile
        >>> from sigcore import Detector, Profile, learn
        >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_bags(f"{folder}/my.bag", {"default": learn(detector, [range(100)], [])})
        ...     list(load_bags(f"{folder}/my.bag"))
        ['default']
    """
    with _named_in_errors(path), replacing(Path(path)) as file:
        container.write(file, bags)


def extend_bags(path: Path, bags: Mapping[str, Bag]) -> None:
    """Like `save_bags`, but a large file is only added to, so it may keep what the bags have lost."""
    with _named_in_errors(path), path.open("r+b") as file:
        extended = container.extend(file, bags, f"the bag file {path}")
    if not extended:
        save_bags(path, bags)


def has_remains(path: Path) -> bool:
    """Whether the file, or a draft of it, may hold what its bags have lost, until it is saved again."""
    with path.open("rb") as file:
        return bool(drafts_of(path)) or container.has_remains(file, f"the bag file {path}")


def load_bags(path: str | Path) -> dict[str, Bag]:
    """Read a bag file, and return a bag for each profile's name.

    A file of more than 64 MiB is mapped into memory, and each part is read and checked when it is first needed.
    While its bags are in use, replace such a file only by renaming another one over it, as `save_bags` does.

    Args:
        path: A file from `save_bags`, `sigstream learn` or `sigstream bag export`.

    Raises:
        BagError: The file cannot be read, is corrupt, or has a newer format.

    Example:
        >>> load_bags("missing.bag")
        Traceback (most recent call last):
        sigcore.errors.BagError: cannot read the bag file missing.bag: No such file or directory
    """
    return open_bags(Path(path), Disk())


def open_bags(path: Path, disk: Disk) -> dict[str, Bag]:
    try:
        with path.open("rb", 1 << 20) as file:
            return read_bags(file, f"the bag file {path}", disk)
    except OSError as error:
        raise BagError(f"cannot read the bag file {path}: {error.strerror}") from None
