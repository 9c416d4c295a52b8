"""A page, RTF or plain text that a program has put into a Word file as it is, for Word to convert on opening."""

import email
from typing import cast

from stream.documents.archive import Archive
from stream.documents.charsets import decoded
from stream.documents.content import Content, all_notes, unread
from stream.documents.kinds import as_ascii_based, kind_by_content
from stream.documents.paragraphs import joined
from stream.documents.rich_text import seen_in_rich_text
from stream.documents.visibility import Colour, Sight
from stream.documents.web_page import seen_in_web_page

NOT_READ = Content("", "the file embeds another document, which was not read; save it again in a word processor")


class MediaTypes:
    def __init__(self, archive: Archive) -> None:
        self._declared = {
            (entry.get("PartName") or entry.get("Extension", "")).lower(): entry.get("ContentType", "")
            for entry in archive.xml("[Content_Types].xml")
        }

    def of(self, part: str) -> str:
        suffix = part.rpartition(".")[2].lower()
        declared = self._declared.get(f"/{part.lower()}") or self._declared.get(suffix) or ""
        return declared.partition(";")[0].strip().lower()


def _saved_page(data: bytes, sight: Sight, paper: Colour | None) -> Content:
    """MHT: a page with its pictures, in the form of a mail."""
    parts = list(email.message_from_bytes(data.lstrip()).walk())
    page = next((part for part in parts if part.get_content_type() == "text/html"), None)
    if page is None:
        return NOT_READ
    content = seen_in_web_page(cast(bytes, page.get_payload(decode=True)), page.get_content_charset(), sight, paper)
    pictures = sum(part.get_content_maintype() == "image" for part in parts)
    return Content(content.text, all_notes(content.note, unread(pictures, "picture", "pictures")))


def seen_in_chunk(data: bytes, media_type: str, sight: Sight, paper: Colour | None) -> Content:
    data = as_ascii_based(data)
    kind = kind_by_content(data)
    if kind == "rtf":
        return seen_in_rich_text(data, sight, paper)
    if media_type == "text/plain":
        return Content(joined(decoded(data).split("\n")))
    if kind == "mail" or (kind != "html" and media_type in ("message/rfc822", "multipart/related")):
        return _saved_page(data, sight, paper)
    if kind == "html" or media_type in ("text/html", "application/xhtml+xml"):
        return seen_in_web_page(data, None, sight, paper)
    return NOT_READ
