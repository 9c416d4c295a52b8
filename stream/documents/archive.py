"""The members and the XML parts of a zip archive, within the limit on their size."""

import io
import lzma
import zipfile
import zlib

from lxml import etree

from stream.documents.content import Allowance, Limits, Unreadable, damaged, encrypted
from stream.documents.kinds import HEAD_BYTES

Element = etree._Element

_IS_ENCRYPTED = 1  # a flag of a member


def tag_of(element: Element) -> str:
    """Without its namespace, which differs between versions of a format."""
    return str(element.tag).rpartition("}")[2]


def attribute(element: Element | None, name: str) -> str | None:
    values = () if element is None else element.items()
    return next((value for key, value in values if key.rpartition("}")[2] == name), None)


class Archive:
    """Pictures are never unpacked, so only the parts that are read count towards the limit."""

    def __init__(self, data: bytes, limits: Limits | Allowance) -> None:
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except (zipfile.BadZipFile, ValueError):
            raise damaged("file", "it is cut short, or is no zip archive, as Office files are") from None
        self.members = self._zip.infolist()
        self.names = set(self._zip.namelist())
        self.allowance = limits if isinstance(limits, Allowance) else Allowance(limits)

    def _start_of(self, member: zipfile.ZipInfo, size: int) -> bytes:
        if member.flag_bits & _IS_ENCRYPTED:
            raise encrypted("file")
        try:
            with self._zip.open(member) as part:
                return part.read(size)
        except NotImplementedError:
            raise Unreadable("it is packed by a rare method, such as Deflate64: unpack it first") from None
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError):
            raise damaged("file", "a part of it cannot be unpacked") from None

    def head(self, member: zipfile.ZipInfo) -> bytes:
        return self._start_of(member, HEAD_BYTES)

    def unpacked(self, member: zipfile.ZipInfo) -> bytes:
        self.allowance.take_bytes(member.file_size)
        return self._start_of(member, member.file_size + 1)

    def read(self, name: str) -> bytes:
        return self.unpacked(self._zip.getinfo(name))

    def xml(self, name: str) -> Element:
        """An empty element if there is no such part."""
        if name not in self.names:
            return etree.Element("missing")
        parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
        try:
            root = etree.fromstring(self.read(name), parser)
        except etree.XMLSyntaxError as error:
            if error.code == etree.ErrorTypes.ERR_NO_MEMORY:
                raise MemoryError from None
            raise damaged("file", "a part of it is not valid XML") from None
        if next(root.iter(etree.Entity), None) is not None:
            raise damaged("file", "it refers to XML entities, which are never followed")
        return root
