"""Telling documents, presentations and workbooks apart, and from other zip archives."""

from typing import NamedTuple

from stream.documents.archive import Archive, Element, tag_of
from stream.documents.bundle import Bundle
from stream.documents.content import Allowance, Content, Unreadable, damaged, encrypted
from stream.documents.kinds import OLE
from stream.documents.open_document import read_open_document
from stream.documents.relationships import Relationships
from stream.documents.slides import read_open_slides, read_powerpoint
from stream.documents.word import read_word
from stream.documents.workbooks import read_excel, read_open_workbook
from stream.documents.zip_files import read_zip

_ENCRYPTED_STREAM = "EncryptedPackage".encode("utf-16-le")  # Word wraps an encrypted file in its older container
_MANIFEST = "META-INF/manifest.xml"
_OF_OTHER_PROGRAMS = {"[Content_Types].xml", "Index/Document.iwa", "Index.zip"}  # such as Visio, and Apple's Pages
_OTHER_KIND = "it is of a kind that is not read: save it as .docx, .pptx, .xlsx or a PDF"
_TEXT, _SLIDES, _WORKBOOK = "docx or odt", "pptx or odp", "xlsx or ods"


class Opened(NamedTuple):
    read_as: str
    held: Content | Bundle


def _open_body(archive: Archive, kind: str) -> Element:
    if archive.xml(_MANIFEST).find(".//{*}encryption-data") is not None:
        raise encrypted("file")
    body = archive.xml("content.xml").find(f"{{*}}body/{{*}}{kind}")
    if body is None:
        raise damaged("file", "its content is missing")
    return body


def _open_document(archive: Archive) -> Opened:
    media_type = archive.read("mimetype") if "mimetype" in archive.names else b""
    if b".presentation" in media_type:
        return Opened(_SLIDES, read_open_slides(archive, _open_body(archive, "presentation")))
    if b".spreadsheet" in media_type:
        return Opened(_WORKBOOK, read_open_workbook(_open_body(archive, "spreadsheet")))
    if b".graphics" in media_type:
        raise Unreadable(_OTHER_KIND)
    return Opened(_TEXT, read_open_document(archive))


def _microsoft_document(archive: Archive, main: str) -> Opened:
    if main not in archive.names:
        raise damaged("file", "its content is missing")
    if main.endswith(".bin"):
        raise Unreadable(_OTHER_KIND)
    root = archive.xml(main)
    match tag_of(root):
        case "document":
            return Opened(_TEXT, read_word(archive, main, root))
        case "presentation":
            return Opened(_SLIDES, read_powerpoint(archive, main, root))
        case "workbook":
            return Opened(_WORKBOOK, read_excel(archive, main, root))
    raise Unreadable(_OTHER_KIND)


def read_office(data: bytes, allowance: Allowance, charset: str | None) -> Opened:
    if data.startswith(OLE):
        if _ENCRYPTED_STREAM in data:
            raise encrypted("file")
        raise Unreadable(
            "it is an older Office file, such as .doc, .ppt, .xls or .msg: save it as .docx, .pptx, .xlsx or .eml"
        )
    archive = Archive(data, allowance)
    if _MANIFEST in archive.names or {"content.xml", "mimetype"} <= archive.names:
        return _open_document(archive)
    if main := Relationships(archive).first("officeDocument"):
        return _microsoft_document(archive, main)
    if not archive.names.isdisjoint(_OF_OTHER_PROGRAMS):
        raise Unreadable(_OTHER_KIND)
    return Opened("zip", read_zip(archive, charset))
