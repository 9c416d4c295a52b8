"""Word, OpenDocument and RTF files with styles, colours and related parts."""

from stream.documents.archive import Archive
from stream.documents.content import Limits
from stream.documents.open_document import read_open_document
from stream.documents.word import main_part, read_word
from tests.support.files import zipped

LIMITS = Limits(max_unpacked_bytes=10**6, max_pages=5, max_read_seconds=1, max_read_mib=1, max_record_bytes=10**6)
RELATED = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

_CHUNK_TYPES = {"html": "text/html", "htm": "text/html", "mht": "message/rfc822", "txt": "text/plain"}
_WORD_NAMES = {
    "w": "http://schemas.openxmlformats.org/wordprocessingml/2006/main",
    "w14": "http://schemas.microsoft.com/office/word/2010/wordml",
    "a": "http://schemas.openxmlformats.org/drawingml/2006/main",
    "v": "urn:schemas-microsoft-com:vml",
    "r": RELATED,
}
_OPEN_NAMES = {name: name for name in ("office", "text", "table", "style")} | {
    "fo": "xsl-fo-compatible",
    "svg": "svg-compatible",
    "draw": "drawing",
}
_OPEN = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{end}:1.0"' for name, end in _OPEN_NAMES.items())
_OPEN += ' xmlns:loext="urn:org:documentfoundation:names:experimental:office:xmlns:loext:1.0"'


def word_part(tag, content):
    declared = " ".join(f'xmlns:{name}="{address}"' for name, address in _WORD_NAMES.items())
    return f"<w:{tag} {declared}>{content}</w:{tag}>"


def relationships(*entries):
    """Each is a kind and a target. Its id is its number."""
    listed = (
        f'<Relationship Id="{number}" Type="{RELATED}/{kind}" Target="{target}"/>'
        for number, (kind, target) in enumerate(entries)
    )
    return f"<Relationships>{''.join(listed)}</Relationships>"


def word_file(body, background="", chunks=None, **parts):
    """No part has its usual name. The chunks have the ids 0, 1 and so on."""
    chunks = chunks or {}
    entries = [*(("aFChunk", f"../{name}") for name in chunks), *((kind, f"{kind}7.xml") for kind in parts)]
    types = "".join(f'<Default Extension="{suffix}" ContentType="{kind}"/>' for suffix, kind in _CHUNK_TYPES.items())
    return zipped(
        {
            "[Content_Types].xml": f"<Types>{types}</Types>",
            "_rels/.rels": relationships(("officeDocument", "/text/main.xml")),
            "text/main.xml": word_part("document", f"{background}<w:body>{body}</w:body>"),
            "text/_rels/main.xml.rels": relationships(*entries),
            **{f"text/{kind}7.xml": word_part(kind, content) for kind, content in parts.items()},
            **chunks,
        }
    )


def in_word(data, limits=LIMITS):
    archive = Archive(data, limits)
    main = main_part(archive)
    return read_word(archive, main, archive.xml(main))


def _open_parts(body, common, automatic, pages):
    shared = f"<office:styles>{common}</office:styles>"
    own = f"<office:automatic-styles>{automatic}</office:automatic-styles>"
    masters = f"<office:master-styles>{pages}</office:master-styles>"
    return shared, own, masters, f"<office:body><office:text>{body}</office:text></office:body>"


def flat_file(body, common="", automatic="", pages=""):
    """For LibreOffice to convert."""
    kind = 'office:version="1.3" office:mimetype="application/vnd.oasis.opendocument.text"'
    parts = "".join(_open_parts(body, common, automatic, pages))
    return f'<?xml version="1.0" encoding="UTF-8"?><office:document {_OPEN} {kind}>{parts}</office:document>'


def in_open_document(body, common="", automatic="", pages=""):
    shared, own, masters, text = _open_parts(body, common, automatic, pages)
    parts = {"content.xml": own + text, "styles.xml": shared + own + masters}
    data = zipped({name: f"<office:part {_OPEN}>{content}</office:part>" for name, content in parts.items()})
    return read_open_document(Archive(data, LIMITS))


def open_style(name, family, parent=None, **groups):
    inherits = f' style:parent-style-name="{parent}"' if parent else ""
    inside = "".join(f"<style:{kind.replace('_', '-')}-properties {content}/>" for kind, content in groups.items())
    return f'<style:style style:name="{name}" style:family="{family}"{inherits}>{inside}</style:style>'
