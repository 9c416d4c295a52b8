"""Every document in a file, however deep, within the limits for the file as a whole."""

import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import NamedTuple

import pypdfium2 as pdfium

from stream.documents.bundle import Bundle, Member
from stream.documents.charsets import decoded
from stream.documents.content import Allowance, Content, Limits, Part, Unreadable, all_notes, out_of_memory
from stream.documents.kinds import as_ascii_based
from stream.documents.mail import read_mail
from stream.documents.mailbox import letters
from stream.documents.members import InnerKind, inner_kind, passed_over
from stream.documents.notebooks import read_notebook
from stream.documents.office import Opened, read_office
from stream.documents.pdf import read_pdf
from stream.documents.rich_text import read_rich_text
from stream.documents.subtitles import read_subtitles
from stream.documents.transport import is_encoded
from stream.documents.web_page import read_web_page
from stream.documents.workbooks import read_table

DEEPEST = 5  # files in files

_LONGEST_NAME = 140  # characters, so that the deepest still has an id that a record may have
_NOT_IN_A_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class _File(NamedTuple):
    kind: InnerKind
    data: bytes
    charset: str | None
    place: str = ""
    depth: int = 0


class _Blank(Unreadable):
    def __init__(self, note: str | None) -> None:
        super().__init__(f"there is no text to read: {note or 'it is blank, or holds only pictures'}")


def _plain_text(file: _File) -> str:
    text = decoded(file.data, file.charset).removesuffix("\n")
    if is_encoded(text):
        raise Unreadable("it is in Base64 or another encoding for mail: decode it first")
    return text


def _pdf(file: _File, allowance: Allowance) -> Content:
    if file.depth:
        with suppress(pdfium.PdfiumError), closing(pdfium.PdfDocument(file.data)) as document:  # its reader says why
            allowance.take_pages(len(document))
    return read_pdf(file.data, allowance.limits)


def _opened(file: _File, allowance: Allowance) -> Opened:
    if not file.data:
        raise Unreadable("the file is empty")
    match file.kind:
        case "office":
            return read_office(file.data, allowance, file.charset)
        case "pdf":
            return Opened(file.kind, _pdf(file, allowance))
        case "rtf":
            return Opened(file.kind, read_rich_text(as_ascii_based(file.data)))
        case "html":
            return Opened(file.kind, read_web_page(as_ascii_based(file.data), file.charset))
        case "subtitles":
            return Opened(file.kind, read_subtitles(file.data, file.charset))
        case "notebook":
            return Opened(file.kind, read_notebook(file.data, file.charset))
        case "mail" | "mailbox":
            return Opened("mail", read_mail(as_ascii_based(file.data)))
        case "table":
            return Opened(file.kind, read_table(decoded(file.data, file.charset)))
        case "text":
            return Opened(file.kind, Content(_plain_text(file)))
        case "records":
            return Opened(file.kind, Content(decoded(file.data, file.charset)))


def _cause(error: Exception, limits: Limits) -> str:
    match error:
        case Unreadable():
            return str(error)
        case MemoryError():
            return str(out_of_memory(limits))
        case RecursionError():
            return "the file is damaged: its parts are nested too deeply"
    # Its message could quote the file.
    return f"the file is damaged, or of a form that is not known: reading it ended in {type(error).__name__}"


def _shown(name: str) -> str:
    name = _NOT_IN_A_NAME.sub("\ufffd", unicodedata.normalize("NFC", name))
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


class _Unpacking:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._allowance = Allowance(limits)
        self._uses: dict[str, int] = {}

    def _unique(self, wanted: str) -> str:
        """Two attachments may have one name, and so may two members of an archive."""
        place = wanted
        while place in self._uses:
            self._uses[wanted] += 1
            place = f"{wanted}#{self._uses[wanted]}"
        self._uses[place] = 1
        return place

    def _failed(self, place: str, error: Exception) -> Part:
        return Part(place, error=_cause(error, self._limits))

    def _part(self, place: str, read_as: str, content: Content | Unreadable) -> Part:
        if isinstance(content, Unreadable):
            return self._failed(place, content)
        encoded, most = content.text.encode(errors="replace"), self._limits.max_record_bytes
        if len(encoded) > most:
            return Part(place, error=f"its text has {len(encoded)} bytes, more than max_record_bytes = {most}")
        return Part(place, encoded.decode(), content.note, read_as)

    def parts(self, file: _File) -> Iterator[Part]:
        try:
            read_as, held = _opened(file, self._allowance)
            if isinstance(held, Bundle):
                yield from self._bundled(file, read_as, held)
            elif held.text.strip():
                yield self._part(file.place, read_as, held)
            elif not (file.depth and file.kind in ("html", "text")):  # as mail programs put between attachments
                raise _Blank(held.note)
        except Exception as error:
            yield self._failed(file.place, error)

    def _bundled(self, file: _File, read_as: str, bundle: Bundle) -> Iterator[Part]:
        """The note on what was passed over goes with the first verdict."""
        kinds = [(member, inner_kind(member)) for member in bundle.members]
        names = [_shown(member.name) for member, kind in kinds if kind is None]
        note = passed_over(names, *(("mail", "attachment") if read_as == "mail" else ("archive", "file")))
        own = bundle.own
        if isinstance(own, Content) and len(names) < len(kinds):
            own = Content(own.text, all_notes(own.note, "this is the mail's body, without its attachments"))
        is_empty = True
        for part in self._inside(file, read_as, bundle._replace(own=own), kinds):
            is_empty = False
            if note and not part.error and part.read_as != "records":
                part, note = part._replace(note=all_notes(part.note, note)), None
            yield part
        if is_empty:
            raise _Blank(note)

    def _inside(
        self, file: _File, read_as: str, bundle: Bundle, kinds: list[tuple[Member, InnerKind | Unreadable | None]]
    ) -> Iterator[Part]:
        if isinstance(bundle.own, Unreadable) or (bundle.own and bundle.own.text.strip()):
            yield self._part(file.place, read_as, bundle.own)
        for name, content in bundle.cells:
            yield self._part(self._unique(f"{file.place}/{_shown(name)}"), read_as, content)
        for member, kind in kinds:
            if kind is not None:
                yield from self._member(
                    member, kind, self._unique(f"{file.place}/{_shown(member.name)}"), file.depth + 1
                )

    def _member(self, member: Member, kind: InnerKind | Unreadable, place: str, depth: int) -> Iterator[Part]:
        try:
            if isinstance(kind, Unreadable):
                raise kind
            if depth > DEEPEST:
                raise Unreadable(f"it lies more than {DEEPEST} files deep: unpack it first")
            file = _File(kind, member.data(), member.charset, place, depth)
            if kind != "mailbox":
                yield from self.parts(file)
                return
            for line, data in letters(io.BufferedReader(io.BytesIO(file.data)), len(file.data)):
                yield from self.parts(file._replace(data=data, place=self._unique(f"{place}:{line}")))
        except (Unreadable, MemoryError) as error:
            yield self._failed(place, error)
        except (OSError, UnicodeError):
            yield Part(place, error="it is no mailbox, which starts with the word From and a sender")


def parts_of(kind: InnerKind, data: bytes, charset: str | None, limits: Limits) -> Iterator[Part]:
    """At least one. Names count as text here, since there may be as many as there are cells."""
    room = limits.max_record_bytes
    for part in _Unpacking(limits).parts(_File(kind, data, charset)):
        room -= len(part.text.encode()) + len(part.place)
        if room < 0:
            cause = f"in all, the file has more text than max_record_bytes = {limits.max_record_bytes} bytes"
            yield Part(part.place, error=f"{cause}, so this and what follows it were not read")
            return
        yield part
