"""The files in a zip archive, under the names that their sender saw."""

import re
import struct
import zlib
from contextlib import suppress
from functools import partial
from stat import S_ISLNK
from zipfile import ZipInfo

from stream.documents.archive import Archive
from stream.documents.bundle import Bundle, Member
from stream.documents.charsets import declared_codec
from stream.documents.kinds import BY_SUFFIX, PLAIN_SUFFIXES

_NAME_IS_UTF8 = 0x800  # a flag of a member
_EXTRA_FIELD = struct.Struct("<HH")  # its kind and its size
_UNICODE_PATH = 0x7075
_OF_THE_SYSTEM = ("__macosx", "thumbs.db", "desktop.ini")
_COMPANIONS = ("._", ".~", "~$")  # which macOS and word processors put beside a file, under its name
_OF_A_PROGRAM = re.compile(r"\.\S+")  # such as .git, and unlike ".NET course"


def _unicode_path(member: ZipInfo, stored: bytes) -> bytes | None:
    """Info-ZIP's field, which counts only if the stored name has not been changed since."""
    extra = member.extra
    while len(extra) >= _EXTRA_FIELD.size:
        kind, size = _EXTRA_FIELD.unpack_from(extra)
        field, extra = extra[_EXTRA_FIELD.size :][:size], extra[_EXTRA_FIELD.size + size :]
        start = b"\x01" + zlib.crc32(stored).to_bytes(4, "little")
        if kind == _UNICODE_PATH and field.startswith(start):
            return field.removeprefix(start)
    return None


def _path(member: ZipInfo, charset: str | None) -> str:
    """macOS writes UTF-8 without saying so, and Windows its local code page."""
    if member.flag_bits & _NAME_IS_UTF8:
        return member.filename
    stored = member.orig_filename.encode("cp437")
    for attempt in filter(None, ("utf-8", declared_codec(charset))):
        with suppress(UnicodeError):
            return (_unicode_path(member, stored) or stored).decode(attempt)
    return member.filename


def _is_hidden(step: str) -> bool:
    name = step.lower()
    if name in _OF_THE_SYSTEM or name.startswith(_COMPANIONS):
        return True
    return bool(_OF_A_PROGRAM.fullmatch(name)) and not name.endswith((*BY_SUFFIX, *PLAIN_SUFFIXES))


def read_zip(archive: Archive, charset: str | None) -> Bundle:
    members = []
    for member in archive.members:
        path = _path(member, charset).replace("\\", "/")
        steps = [step for step in path.split("/") if step not in ("", ".", "..")]
        is_file = steps and not path.endswith("/") and not S_ISLNK(member.external_attr >> 16)
        if is_file and not any(map(_is_hidden, steps)):
            head, data = partial(archive.head, member), partial(archive.unpacked, member)
            members.append(Member("/".join(steps), head, data, charset=charset))
    return Bundle(members=members)
