"""Reading the bag files of formats 1 and 2: one JSON object, in format 2 with each blob on a line of its own."""

from typing import IO

import msgspec

from sigcore.base.packing import decode_versioned
from sigcore.errors import BagError
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk

_BLOBS_FOLLOW = b'"blobs":{'
_END = b"}}"


class JsonFile(msgspec.Struct):
    format: int
    bags: dict[str, msgspec.Raw]  # a manifest for each profile
    blobs: dict[str, bytes]


def read_json_file(first_line: bytes, file: IO[bytes], what: str, disk: Disk) -> tuple[JsonFile, dict[str, Blob]]:
    by_lines = first_line.rstrip().endswith(_BLOBS_FOLLOW)
    content = decode_versioned(first_line + (_END if by_lines else file.read()), JsonFile, what)
    blobs = {name: Blob(data) for name, data in content.blobs.items()}
    while by_lines and (line := file.readline().strip()) != _END:
        member = line.rstrip(b",") or b"?"  # the end of the file must not pass for an empty object
        try:
            decoded = msgspec.json.decode(b"{%s}" % member, type=dict[str, bytes])
        except (msgspec.MsgspecError, UnicodeError):
            raise BagError(f"{what} is corrupt or cut short, after {len(blobs)} blobs") from None
        blobs |= {name: disk.keep(Blob(data)) for name, data in decoded.items()}
    return content, blobs
