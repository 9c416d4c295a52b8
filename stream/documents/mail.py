"""The body of a mail, and its attachments."""

import email
import email.errors
import re
from collections.abc import Iterator
from email.message import EmailMessage, Message
from functools import cache, partial
from typing import cast

from stream.documents.bundle import Bundle, Member
from stream.documents.charsets import decoded
from stream.documents.content import Content, Unreadable, all_notes, damaged
from stream.documents.kinds import HEAD_BYTES
from stream.documents.transport import is_encoded
from stream.documents.web_page import read_web_page

_ENCRYPTED_TYPES = ("multipart/encrypted", "application/pkcs7-mime", "application/x-pkcs7-mime")
_ENCRYPTED = "the mail is encrypted, or sealed with S/MIME: save its text from a mail program that opens it"
_CUT_SHORT = (
    email.errors.CloseBoundaryNotFoundDefect,
    email.errors.StartBoundaryNotFoundDefect,
    email.errors.NoBoundaryInMultipartDefect,
    email.errors.InvalidBase64LengthDefect,
    email.errors.InvalidBase64PaddingDefect,
)
_TRANSFER_ENCODINGS = ("", "7bit", "8bit", "binary", "base64", "quoted-printable")
_PADDING = re.compile(rb"(?<==)[ \t]+(?=\r?\n)")
_WORD = re.compile(r"\w+")
_SAME_WORDS = 0.9  # of the HTML's, for the plain text to be the same message
_BODY_TYPES = ("text/plain", "text/html", "text/markdown")
_SEALED_MAIL = "application/x-attached-mail"


class _Part(Message):
    def get_content_type(self) -> str:
        """The parser leaves an attached mail as its bytes, to be read like any other file."""
        kind = super().get_content_type()
        is_attached = kind in ("message/rfc822", "message/global") and self.get_content_disposition() == "attachment"
        return _SEALED_MAIL if is_attached else kind


def _unflowed(text: str, deletes_space: bool) -> str:
    """RFC 3676: a line that ends in a space goes on in the next, if that is quoted as deeply."""
    lines: list[str] = []
    open_marks = None
    for line in text.split("\n"):
        marks = line[: len(line) - len(line.lstrip(">"))]
        content = line[len(marks) :].removeprefix(" ")
        goes_on = content.endswith(" ") and content != "-- "
        content = content[:-1] if goes_on and deletes_space else content
        if marks == open_marks:
            lines[-1] += content
        else:
            lines.append(f"{marks} {content}" if marks else content)
        open_marks = marks if goes_on else None
    return "\n".join(lines)


def _parameter(part: Message, name: str) -> str:
    return str(part.get_param(name, "")).lower()


def _data(part: Message) -> bytes:
    encoding = str(part.get("Content-Transfer-Encoding", "")).strip().lower()
    if encoding not in _TRANSFER_ENCODINGS:
        raise damaged("mail", "its Content-Transfer-Encoding is unknown")
    if encoding == "quoted-printable":  # RFC 2045 lets a relay pad its lines
        part.replace_header("Content-Transfer-Encoding", "8bit")
        part.set_payload(_PADDING.sub(b"", cast(bytes, part.get_payload(decode=True))))
    if encoding:
        part.replace_header("Content-Transfer-Encoding", encoding)  # with a blank after it, it would be ignored
    data = cast(bytes, part.get_payload(decode=True))
    _check_whole(part)
    return data


def _text(part: Message) -> Content:
    data = _data(part)
    if part.get_content_subtype() == "html":
        return read_web_page(data, part.get_content_charset())
    text = decoded(data, part.get_content_charset())
    is_flowed = _parameter(part, "format") == "flowed"
    return Content(_unflowed(text, _parameter(part, "delsp") == "yes") if is_flowed else text)


def _check_whole(part: Message) -> None:
    if any(isinstance(defect, _CUT_SHORT) for defect in part.defects):
        raise damaged("mail", "it is cut short")


def _alternative(bodies: list[Content]) -> Content:
    """A person sees the last. The first is plain text and closer to what was written, unless it says something else."""
    filled = [body for body in bodies if body.text.strip()] or [Content("")]
    plain, shown = (set(_WORD.findall(body.text)) for body in (filled[0], filled[-1]))
    is_same = len(plain & shown) >= _SAME_WORDS * len(plain | shown)
    may_hold_unseen = filled[-1].note and not plain <= shown
    return Content(filled[0 if is_same and not may_hold_unseen else -1].text, filled[-1].note)


def _is_body(part: Message) -> bool:
    return part.get_content_type() in _BODY_TYPES and part.get_content_disposition() != "attachment"


def _body(part: Message) -> Content:
    if not part.is_multipart():
        return _text(part) if _is_body(part) else Content("")
    bodies = [_body(cast(Message, inner)) for inner in part.get_payload()]  # a mail that is forwarded in line, too
    if part.get_content_type() == "multipart/alternative":
        return _alternative(bodies)
    texts = filter(None, (body.text.strip("\n") for body in bodies))
    return Content("\n\n".join(texts), all_notes(*dict.fromkeys(body.note for body in bodies)))


def _checked_body(message: Message) -> Content:
    text, note = _body(message)
    if text.lstrip().startswith("-----BEGIN PGP MESSAGE-----"):
        raise Unreadable(_ENCRYPTED)
    if is_encoded(text):
        raise damaged("mail", "its body is encoded, and its headers do not say how")
    return Content(text.strip("\n"), note)


def _file_name(part: Message) -> str:
    """The newer policy knows every way of encoding a name. It is slow and strict, so it reads only these headers."""
    named = EmailMessage()
    for name, value in part.raw_items():
        if name.lower() in ("content-disposition", "content-type"):
            named.set_raw(name, value)
    try:
        name = named.get_filename("")
    except (ValueError, IndexError, AttributeError):
        name = part.get_filename("")
    return name.replace("\\", "/").rpartition("/")[2].strip()


def _attachment(part: Message, number: int) -> Member:
    data, kind = cache(partial(_data, part)), part.get_content_type()
    return Member(
        name=_file_name(part) or f"attachment-{number}",
        head=lambda: data()[:HEAD_BYTES],
        data=data,
        media_type="message/rfc822" if kind == _SEALED_MAIL else kind,
        charset=part.get_content_charset(),
    )


def _attached(message: Message) -> Iterator[Message]:
    for part in message.walk():
        kind = part.get_content_type()
        if kind in _ENCRYPTED_TYPES:
            raise Unreadable(_ENCRYPTED)
        _check_whole(part)
        if not (part.is_multipart() or _is_body(part) or kind.endswith("-signature")):
            yield part


def _with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\r\n", b"\n") if b"\n" in data else data.replace(b"\r", b"\n")


def read_mail(data: bytes) -> Bundle:
    message = email.message_from_bytes(_with_line_feeds(data.lstrip()), _Part)
    attachments = [_attachment(part, number) for number, part in enumerate(_attached(message), 1)]
    try:
        return Bundle(_checked_body(message), members=attachments)
    except Unreadable as error:
        return Bundle(error, members=attachments)
