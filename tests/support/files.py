"""Small documents that are written by hand, for what no program would save."""

import io
import zipfile
from html import escape

from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure
from tests.support.texts import ROOT

DOCUMENTS = ROOT / "tests/data/inputs/documents"

_WORD = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_RELATIONSHIPS = (
    '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships"><Relationship Id="a" '
    'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" '
    'Target="word/document.xml"/></Relationships>'
)


def zipped(parts):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return packed.getvalue()


def run(text, properties=""):
    return f'<w:r><w:rPr>{properties}</w:rPr><w:t xml:space="preserve">{escape(text)}</w:t></w:r>'


def paragraph(text):
    return f"<w:p>{run(text)}</w:p>"


def docx(body, prologue="", **parts):
    document = f"{prologue}<w:document {_WORD}><w:body>{body}</w:body></w:document>"
    others = {f"word/{name}.xml": f"<w:{name} {_WORD}>{content}</w:{name}>" for name, content in parts.items()}
    return zipped({"_rels/.rels": _RELATIONSHIPS, "word/document.xml": document} | others)


def odt(body, manifest="", kind="text"):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "text", "table")
    )
    content = f"<office:c {spaces}><office:body><office:{kind}>{body}</office:{kind}></office:body></office:c>"
    return zipped({"content.xml": content, "META-INF/manifest.xml": f"<manifest>{manifest}</manifest>"})


def lines_at(left, top, lines, size=10):
    """For a page of `pdf`."""
    return "".join(
        f"BT /F {size} Tf {left} {top - 1.2 * size * number} Td ({line}) Tj ET\n" for number, line in enumerate(lines)
    )


PICTURE = "q 600 0 0 800 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G ID x EI Q\n"


def pdf(*pages, trailer="", annotations="", font="/Subtype /Type1 /BaseFont /Courier"):
    """Each page is its drawing commands."""
    resources = f"<< /Font << /F << /Type /Font {font} >> >> >>"
    kids = " ".join(f"{3 + 2 * number} 0 R" for number in range(len(pages)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /AcroForm << >> >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>",
    ]
    for page in pages:
        contents = f"/Contents {len(objects) + 2} 0 R /Annots [{annotations}]"
        objects.append(f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 600 800] /Resources {resources} {contents} >>")
        objects.append(f"<< /Length {len(page)} >>\nstream\n{page}\nendstream")
    file, table = "%PDF-1.4\n", "0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        table += f"{len(file):010} 00000 n \n"
        file += f"{number} 0 obj\n{content}\nendobj\n"
    size = len(objects) + 1
    end = f"trailer << /Root 1 0 R /Size {size} {trailer} >>\nstartxref\n{len(file)}\n%%EOF\n"
    return f"{file}xref\n0 {size}\n{table}{end}".encode()


def texts_in(paths, **limits):
    """For each document its text, or its error."""
    records = read_records(paths, ReadOptions(), LimitSettings(**limits))
    return [record.error if isinstance(record, Failure) else record.document.text for record in records]


def form(**fields):
    """A body and its header. A field is a string, or a file's name and content."""
    body = b""
    for name, value in fields.items():
        file_name, content = (None, value.encode()) if isinstance(value, str) else value
        named = f'; filename="{file_name}"' if file_name else ""
        body += f'--edge\r\nContent-Disposition: form-data; name="{name}"{named}\r\n\r\n'.encode() + content + b"\r\n"
    return body + b"--edge--\r\n", {"Content-Type": "multipart/form-data; boundary=edge"}
