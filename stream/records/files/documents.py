"""Files that hold one document, such as a PDF, and mailboxes, as rows."""

import hashlib
import logging
from collections.abc import Iterator
from typing import Any

from stream.config.settings import LimitSettings
from stream.documents.content import Limits, Unreadable
from stream.documents.kinds import BY_SUFFIX, HEAD_BYTES, Kind, kind_by_content
from stream.documents.mailbox import letters
from stream.documents.sandbox import Job, Sandbox
from stream.records.files.formats import Row, Unparsed, Whole
from stream.records.record import Failure, Original

log = logging.getLogger(__name__)

_PLAIN_SUFFIXES = (".txt", ".text", ".md")
_READ_AS = {"office": "docx or odt"}


def sandbox_within(limits: LimitSettings) -> Sandbox:
    return Sandbox(Limits(*(getattr(limits, name) for name in Limits._fields)))


def kind_of(buffered: Any, suffix: str) -> Kind | None:
    """The content counts for more than the name. HTML in a text file is the text itself, as a model may write it."""
    kind = kind_by_content(buffered.peek(HEAD_BYTES)) or BY_SUFFIX.get(suffix)
    if kind == "mail" and BY_SUFFIX.get(suffix) == "mailbox":
        return "mailbox"  # it may be many mails, of which only the first would be read
    return None if kind == "html" and suffix in _PLAIN_SUFFIXES else kind


def _rows(stream: Any, kind: Kind, charset: str | None, sandbox: Sandbox, limits: LimitSettings) -> Iterator[Row]:
    most = limits.max_file_bytes
    for line, data in letters(stream, most) if kind == "mailbox" else [(1, stream.read(most + 1))]:
        try:
            if len(data) > most:
                raise Unreadable(f"it has more than max_file_bytes = {most} bytes")
            content = sandbox.read(Job(kind, data, charset))
        except Unreadable as error:
            yield line, error
        else:
            message = Original(hashlib.sha256(data).hexdigest(), "message", "mail") if kind == "mailbox" else None
            yield line, Whole(content.text, _READ_AS.get(kind, kind), content.note, message)


def read_documents(
    stream: Any, name: str, kind: Kind, charset: str | None, sandbox: Sandbox, limits: LimitSettings
) -> Iterator[Unparsed]:
    line = 0
    for line, row in _rows(stream, kind, charset, sandbox, limits):
        place = f"{name}:{line}" if kind == "mailbox" else name
        if isinstance(row, ValueError):
            yield Failure(place, f"cannot read {place}: {row}")
        else:
            yield name, line, place, row
    if not line:
        log.warning("%s has no messages", name)
