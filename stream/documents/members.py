"""What to make of a file that came inside another, where anything may lie beside the documents."""

import io
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Literal

from stream.decoding import Text
from stream.documents.bundle import Member
from stream.documents.content import Unreadable
from stream.documents.kinds import BY_MEDIA_TYPE, HEAD_BYTES, Kind, kind_of

InnerKind = Kind | Literal["text", "table", "records"]

_BY_SUFFIX: dict[str, InnerKind] = {".csv": "table", ".tsv": "table", ".jsonl": "records", ".ndjson": "records"}
_OTHER_ARCHIVES = (".7z", ".rar", ".tar", ".gz", ".tgz", ".bz2", ".xz", ".zst")
_MEDIA = ("image", "audio", "video", "font")
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".bmp", ".webp", ".svg", ".eps", ".ps")
# These are made of letters, and are nobody's writing.
_FOR_PROGRAMS = (".vcf", ".ics", ".asc", ".sig", ".pem", ".crt", ".json", ".lock", ".map", ".plist")
_TYPES_FOR_PROGRAMS = re.compile(r"vcard|calendar|/ics|/pgp|/directory|-headers|/json")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MOST_CONTROLS = 0.01  # of the characters. Random bytes have ten times that.
_MOST_NAMED = 10


def _is_writing(head: bytes) -> bool:
    try:
        start = Text(io.BufferedReader(io.BytesIO(head)), "a file").lines.read(HEAD_BYTES // 8)
    except UnicodeError:
        return False
    is_blank = not start.strip() and len(head) < HEAD_BYTES // 8
    return not is_blank and len(_CONTROL.findall(start)) <= _MOST_CONTROLS * len(start)


def inner_kind(member: Member) -> InnerKind | Unreadable | None:
    """None for a picture, or anything else in which nobody would look for a text."""
    suffix = PurePosixPath(member.name.lower()).suffix
    try:
        head = member.head()
    except Unreadable as error:
        return None if suffix in _PICTURES else error
    is_media = suffix in _PICTURES or member.media_type.startswith(_MEDIA)
    kind = kind_of(head, suffix)
    if kind and not (kind == "html" and (is_media or not head.strip())):
        return kind
    if suffix in _OTHER_ARCHIVES:
        return Unreadable("it is an archive of another kind than zip: unpack it first")
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix] if head.strip() else None
    if is_media or suffix in _FOR_PROGRAMS or _TYPES_FOR_PROGRAMS.search(member.media_type):
        return None
    if not suffix and member.media_type in BY_MEDIA_TYPE:
        return BY_MEDIA_TYPE[member.media_type]
    return "text" if _is_writing(head) else None


def passed_over(names: Sequence[str], holder: str, noun: str) -> str | None:
    """A note on the members that got no verdict."""
    if not names:
        return None
    count = f"1 {noun} that is no document" if len(names) == 1 else f"{len(names)} {noun}s that are no documents"
    listed = ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
    return f"the {holder} has {count}, in which no text was read ({listed})"
