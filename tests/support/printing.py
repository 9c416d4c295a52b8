"""Whole web pages and OpenDocument bodies, as Chromium and LibreOffice print them."""

import shutil

from playwright.sync_api import sync_playwright

from stream.documents.content import Limits
from stream.documents.pdf import read_pdf
from tests.support.programs import QUIET, by_libreoffice
from tests.support.texts import ROOT

HAND_INS = ROOT / "tests/data/inputs/hand-ins"

_LIMITS = Limits(max_unpacked_bytes=1, max_pages=50, max_read_seconds=1, max_read_mib=1, max_record_bytes=1)


def in_pdf(data):
    return read_pdf(data, _LIMITS)


def printed_by_chromium(pages):
    """The PDF of each page, under the page's name."""
    margins = dict.fromkeys(("top", "bottom", "left", "right"), "2cm")
    printed = {}
    with sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=shutil.which("chromium") or "chromium", args=QUIET).new_page()
        for name, page in pages.items():
            tab.set_content(f"<!doctype html>{page}")
            printed[name] = tab.pdf(format="A4", margin=margins, print_background=True)
    return printed


def printed_by_libreoffice(documents, folder):
    """The PDF of each flat OpenDocument file, under the file's name."""
    paths = by_libreoffice(list(documents.values()), "pdf", folder / "printed")
    return {name: path.read_bytes() for name, path in zip(documents, paths, strict=True)}
