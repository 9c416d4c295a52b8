"""Which kind of document a file is, by its first bytes, its name or its media type."""

import codecs
import re
from typing import Literal

# The first is any zip archive, since only its members tell an Office file from a folder of files.
Kind = Literal["office", "pdf", "rtf", "html", "mail", "mailbox", "subtitles", "notebook"]

HEAD_BYTES = 1 << 16
ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

BY_SUFFIX: dict[str, Kind] = {
    ".docx": "office",
    ".odt": "office",
    ".pptx": "office",
    ".odp": "office",
    ".xlsx": "office",
    ".ods": "office",
    ".zip": "office",
    ".ipynb": "notebook",
    ".pdf": "pdf",
    ".rtf": "rtf",
    ".html": "html",
    ".htm": "html",
    ".xhtml": "html",
    ".eml": "mail",
    ".mbox": "mailbox",
    ".srt": "subtitles",
    ".vtt": "subtitles",
}
BY_MEDIA_TYPE: dict[str, Kind] = {
    "application/vnd.openxmlformats-officedocument.wordprocessingml.document": "office",
    "application/vnd.oasis.opendocument.text": "office",
    "application/vnd.openxmlformats-officedocument.presentationml.presentation": "office",
    "application/vnd.oasis.opendocument.presentation": "office",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "office",
    "application/vnd.oasis.opendocument.spreadsheet": "office",
    "application/zip": "office",
    "application/x-zip-compressed": "office",
    "application/x-ipynb+json": "notebook",
    "application/pdf": "pdf",
    "application/rtf": "rtf",
    "text/rtf": "rtf",
    "text/html": "html",
    "application/xhtml+xml": "html",
    "message/rfc822": "mail",
    "application/mbox": "mailbox",
    "application/x-subrip": "subtitles",
    "text/srt": "subtitles",
    "text/vtt": "subtitles",
}

_TIME = r"\d+:\d\d?(?::\d\d?)?(?:[,.:]\d+)?"
CUE_TIMES = rf"[ \t]*{_TIME}[ \t]*--?>[ \t]*{_TIME}|\d+:\d\d:\d\d\.\d{{3}},\d+:\d\d:\d\d\.\d{{3}}\s*$"

_PDF = re.compile(rb"\s*%PDF-")
_RTF = re.compile(rb"\s*\{\\rtf")
_HTML = re.compile(rb"(?:\s|<\?xml[^>]*>|<!--.*?-->)*+<(?:!doctype\s+html|html[\s>]|head>|body[\s>])", re.I | re.S)
# A timetable may also start with two times and an arrow, but has no fractions of a second.
_SUBTITLES = re.compile(
    rb"\s*(?:WEBVTT(?:\s|$)|\[Script Info\]|(?:\d+[ \t]*[\r\n]+|(?=[\d:]+[,.]\d))(?:%b))" % CUE_TIMES.encode(), re.M
)
PLAIN_SUFFIXES = (".txt", ".text", ".md")
_JSON_LINES_SUFFIXES = (".jsonl", ".ndjson")
_NOTEBOOK_KEY = re.compile(rb'\s*\{\s*"(?:cells|metadata|nbformat|nbformat_minor|worksheets)"\s*:')
_NOTEBOOK_SIGN = re.compile(rb'(?<!\\)"(?:cell_type"\s*:\s*"(?:markdown|code|raw)"|nbformat"\s*:\s*\d)')
_HEADERS = re.compile(rb"(?:[\w-][!-9;-~]*:.*\n(?:[ \t].*\n)*+)*+")
_POSTMARK = re.compile(rb"From \S*(?:\s*$| +(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? )")
_HEADER_NAME = re.compile(rb"^([\w-]+):", re.M)
# A letter that a model drafted may start with From, To, Subject and Date, but has none of these.
_MAILERS_HEADERS = {b"mime-version", b"message-id", b"received", b"return-path", b"content-transfer-encoding"}


def as_ascii_based(data: bytes) -> bytes:
    """Without a byte-order mark, and in UTF-8 if an editor or a shell saved it as UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _is_mail(head: bytes) -> bool:
    headers = _HEADERS.match(head.lstrip())
    names = {name.lower() for name in _HEADER_NAME.findall(headers[0] if headers else b"")}
    return (b"from" in names and not names.isdisjoint(_MAILERS_HEADERS)) or len(names & _MAILERS_HEADERS) > 1


def starts_a_message(line: bytes, following: bytes) -> bool:
    """In a mailbox. A line of a body may start with the same word."""
    return bool(_POSTMARK.match(line) and _HEADER_NAME.match(following))


def kind_by_content(head: bytes) -> Kind | None:
    if head.startswith((ZIP, OLE)):
        return "office"
    head = as_ascii_based(head[:HEAD_BYTES])
    if _PDF.match(head):
        return "pdf"
    if _RTF.match(head):
        return "rtf"
    if _HTML.match(head):
        return "html"
    if _NOTEBOOK_KEY.match(head) and _NOTEBOOK_SIGN.search(head):
        return "notebook"
    if _SUBTITLES.match(head.replace(b"\0", b"")):  # which UTF-16 without a byte-order mark is full of
        return "subtitles"
    first_line, _, rest = head.partition(b"\n")
    if starts_a_message(first_line, rest):
        return "mailbox"
    return "mail" if _is_mail(head) else None


def kind_of(head: bytes, suffix: str) -> Kind | None:
    """The content counts for more than the name. HTML in a text file is the text itself, as a model may write it."""
    kind = kind_by_content(head) or BY_SUFFIX.get(suffix)
    if kind == "mail" and BY_SUFFIX.get(suffix) == "mailbox":
        return "mailbox"  # it may be many mails, of which only the first would be read
    if kind == "notebook" and suffix in _JSON_LINES_SUFFIXES:
        return None
    return None if kind == "html" and suffix in PLAIN_SUFFIXES else kind
