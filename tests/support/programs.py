"""Texts as LibreOffice, Chromium and mail programs save them."""

import shutil
import subprocess
import textwrap
from email.message import EmailMessage
from html import escape

from playwright.sync_api import sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
RUNNING_HEAD = "Quarterly review of the reading room"

_NAMESPACES = {
    "office": "office:1.0",
    "style": "style:1.0",
    "text": "text:1.0",
    "fo": "xsl-fo-compatible:1.0",
}
_DECLARED = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{end}"' for name, end in _NAMESPACES.items())
_SMALL_PAGES = f"""
<office:automatic-styles><style:page-layout style:name="small">
  <style:page-layout-properties fo:page-width="15cm" fo:page-height="6.5cm" fo:margin="1cm">
    <style:columns fo:column-count="2" fo:column-gap="0.6cm"/>
  </style:page-layout-properties>
  <style:header-style><style:header-footer-properties fo:margin-bottom="0.4cm"/></style:header-style>
  <style:footer-style><style:header-footer-properties fo:margin-top="0.4cm"/></style:footer-style>
</style:page-layout></office:automatic-styles>
<office:master-styles><style:master-page style:name="Standard" style:page-layout-name="small">
  <style:header><text:p>{RUNNING_HEAD}</text:p></style:header>
  <style:footer><text:p>Page <text:page-number/></text:p></style:footer>
</style:master-page></office:master-styles>
"""
_TYPESET = """
<office:styles><style:style style:name="Body" style:family="paragraph">
  <style:paragraph-properties fo:margin-bottom="0.25cm" fo:text-align="justify"/>
  <style:text-properties fo:hyphenate="true" fo:language="en" fo:country="US"/>
</style:style></office:styles>
"""


def flat_document(body, styles=""):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><office:document {_DECLARED} office:version="1.3" '
        'xmlns:dc="http://purl.org/dc/elements/1.1/" office:mimetype="application/vnd.oasis.opendocument.text">'
        f"{styles}<office:body><office:text>{body}</office:text></office:body></office:document>"
    )


def _inline(text):
    return escape(text).replace("  ", '<text:s text:c="2"/>').replace("\n", "<text:line-break/>")


def pasted(text):
    """Each line is a paragraph, as when plain text is pasted into a word processor."""
    return flat_document("".join(f"<text:p>{_inline(line)}</text:p>" for line in text.split("\n")))


def typeset(text):
    """Justified and hyphenated, in two columns on small pages that have a running head and a number."""
    paragraphs = (f'<text:p text:style-name="Body">{_inline(part)}</text:p>' for part in text.split("\n\n"))
    return flat_document("".join(paragraphs), _TYPESET + _SMALL_PAGES)


def by_libreoffice(sources, suffix, folder, source_suffix="fodt"):
    (folder / "sources").mkdir(parents=True)
    paths = [folder / "sources" / f"{number}.{source_suffix}" for number in range(len(sources))]
    for path, source in zip(paths, sources, strict=True):
        path.write_bytes(source.encode() if isinstance(source, str) else source)
    profile = f"-env:UserInstallation={(folder.parent / 'profile').as_uri()}"
    for start in range(0, len(paths), 200):  # it silently drops arguments beyond about 250
        command = ["soffice", profile, "--headless", "--convert-to", suffix, "--outdir", folder]
        subprocess.run([*command, *paths[start : start + 200]], check=True, capture_output=True)
    return [folder / f"{path.stem}.{suffix}" for path in paths]


def web_page(text, style=""):
    paragraphs = "\n".join(f"<p>{escape(part).replace(chr(10), '<br>')}</p>" for part in text.split("\n\n"))
    return f'<!doctype html><html lang="en"><title>{RUNNING_HEAD}</title><style>{style}</style>{paragraphs}</html>'


def by_chromium(texts, folder, in_columns):
    """With the heads and feet that it prints by default."""
    folder.mkdir(parents=True)
    size = {"width": "16cm", "height": "7cm"} if in_columns else {"format": "A4"}
    margins = dict.fromkeys(("top", "bottom", "left", "right"), "1.6cm")
    paths = [folder / f"{number}.pdf" for number in range(len(texts))]
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium") or "chromium", args=QUIET).new_page()
        for path, text in zip(paths, texts, strict=True):
            page.set_content(web_page(text, "body {columns: 2}" if in_columns else ""))
            page.pdf(path=path, display_header_footer=True, margin=margins, **size)
    return paths


def mail(text, encoding="base64", subtype="plain", **options):
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = "desk@example.org", "review@example.org", "An essay"
    message.set_content(text, subtype, cte=encoding, **options)
    return message


def reply(text):
    """Wrapped and quoted."""
    lines = [line for paragraph in text.split("\n") for line in textwrap.wrap(paragraph, 70) or [""]]
    return mail("\n".join(f"> {line}".rstrip() for line in lines), "quoted-printable")
