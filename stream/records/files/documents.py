"""Document files, such as a PDF, a workbook or a mailbox, as rows."""

import hashlib
import logging
from collections.abc import Iterator
from typing import Any

from stream.config.settings import LimitSettings
from stream.documents import kinds
from stream.documents.content import Limits, Part, Unreadable
from stream.documents.kinds import HEAD_BYTES, Kind
from stream.documents.mailbox import letters
from stream.documents.sandbox import Job, Sandbox
from stream.records.files.formats import Unparsed, Whole
from stream.records.record import Failure, Original

log = logging.getLogger(__name__)


def sandbox_within(limits: LimitSettings) -> Sandbox:
    return Sandbox(Limits(*(getattr(limits, name) for name in Limits._fields)))


def kind_of(buffered: Any, suffix: str) -> Kind | None:
    return kinds.kind_of(buffered.peek(HEAD_BYTES), suffix)


def _parts(job: Job, sandbox: Sandbox, limits: LimitSettings) -> list[Part]:
    if len(job.data) > limits.max_file_bytes:
        return [Part("", error=f"it has more than max_file_bytes = {limits.max_file_bytes} bytes")]
    try:
        return sandbox.read(job)
    except Unreadable as error:
        return [Part("", error=str(error))]


def _original(part: Part, job: Job) -> Original | None:
    """A receipt for one part must not be true for the whole file, so it is for that part's text."""
    if part.place:
        return Original(hashlib.sha256(part.text.encode()).hexdigest(), "text", part.read_as)
    return Original(hashlib.sha256(job.data).hexdigest(), "message", "mail") if job.kind == "mailbox" else None


def _json_lines(text: str, name: str) -> Iterator[Unparsed]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            yield name, number, f"{name}:{number}", line


def read_documents(
    stream: Any, name: str, kind: Kind, charset: str | None, sandbox: Sandbox, limits: LimitSettings
) -> Iterator[Unparsed]:
    most, line = limits.max_file_bytes, 0
    for line, data in letters(stream, most) if kind == "mailbox" else [(1, stream.read(most + 1))]:
        job = Job(kind, data, charset)
        for part in _parts(job, sandbox, limits):
            place = (f"{name}:{line}" if kind == "mailbox" else name) + part.place
            if part.error:
                yield Failure(place, f"cannot read {place}: {part.error}")
            elif part.read_as == "records":
                yield from _json_lines(part.text, place)
            else:
                yield name, line, place, Whole(part.text, part.read_as, part.note, _original(part, job))
    if not line:
        log.warning("%s has no messages", name)
