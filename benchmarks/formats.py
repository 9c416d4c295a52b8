"""How much recall a watermark keeps in each kind of file. It needs LibreOffice and Chromium."""

import argparse
import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.keys import read
from sigcore import Detector
from stream.config import load_config
from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure
from tests.support import libraries, programs
from tests.support.files import zipped

Ways = Iterator[tuple[str, list[Path]]]


def _written(contents: Sequence[bytes], suffix: str, folder: Path) -> list[Path]:
    folder.mkdir()
    paths = [folder / f"{number}.{suffix}" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return paths


def single_documents(texts: Sequence[str], folder: Path) -> Ways:
    for layout in (programs.pasted, programs.typeset):
        for suffix in ("docx", "odt", "rtf", "html", "pdf"):
            name = f"{suffix}, {layout.__name__} in LibreOffice"
            yield (
                name,
                programs.by_libreoffice(list(map(layout, texts)), suffix, folder / f"{layout.__name__}-{suffix}"),
            )
    yield "pdf, from Chromium", programs.by_chromium(texts, folder / "plain", in_columns=False)
    yield "pdf, from Chromium in two columns", programs.by_chromium(texts, folder / "columns", in_columns=True)
    mails = {
        "base64": programs.mail,
        "quoted-printable": lambda text: programs.mail(text, "quoted-printable"),
        "HTML": lambda text: programs.mail(programs.web_page(text), subtype="html"),
        "wrapped and quoted": programs.reply,
    }
    for name, mail in mails.items():
        yield f"eml, {name}", _written([mail(text).as_bytes() for text in texts], "eml", folder / name)


def subtitles_and_notebooks(texts: Sequence[str], folder: Path) -> Ways:
    for suffix, way, write in (
        ("srt", "from srt", libraries.subrip),
        ("vtt", "from webvtt-py", libraries.web_captions),
        ("vtt", "rolling, from webvtt-py", libraries.rolling_captions),
        ("ipynb", "in one cell, from nbformat", libraries.in_a_notebook),
        ("ipynb", "a paragraph to a cell, from nbformat", libraries.over_a_notebook),
    ):
        yield f"{suffix}, {way}", _written(list(map(write, texts)), suffix, folder / write.__name__)


def slides_and_workbooks(texts: Sequence[str], folder: Path) -> Ways:
    for microsoft, open_document, way, library, write in (
        ("pptx", "odp", "a paragraph to a slide", "python-pptx", libraries.on_slides),
        ("pptx", "odp", "a paragraph to a slide's notes", "python-pptx", libraries.in_notes),
        ("xlsx", "ods", "in a cell", "openpyxl", libraries.in_a_cell),
    ):
        contents = list(map(write, texts))
        yield f"{microsoft}, {way}, from {library}", _written(contents, microsoft, folder / write.__name__)
        for suffix in (microsoft, open_document):
            paths = programs.by_libreoffice(contents, suffix, folder / f"{write.__name__}-{suffix}", microsoft)
            yield f"{suffix}, {way}, from LibreOffice", paths


def files_in_files(texts: Sequence[str], folder: Path) -> Ways:
    essays = programs.by_libreoffice(list(map(programs.pasted, texts)), "docx", folder / "essays")
    archives = [zipped({"ann/readme.txt": "My essay.", "ann/essay.docx": path.read_bytes()}) for path in essays]
    yield "zip, with a docx from LibreOffice", _written(archives, "zip", folder / "zipped")
    for suffix, contents in (("docx", [path.read_bytes() for path in essays]), ("zip", archives)):
        mails = [libraries.with_attachments("Here it is.", {f"essay.{suffix}": data}).as_bytes() for data in contents]
        yield f"eml, with that {suffix} attached", _written(mails, "eml", folder / f"attached-{suffix}")


def changed_texts(texts: Sequence[str], folder: Path) -> Ways:
    """These files do not hold the text as it was written, so no reader can keep all of its evidence."""
    yield "txt, without line breaks, as in subtitles", _written(list(map(_one_line, texts)), "txt", folder / "line")
    for suffix, way, write in (
        ("pptx", "cut into three, under new titles", libraries.under_titles),
        ("pptx", "cut into three, in the notes", libraries.in_three_notes),
        ("ipynb", "cut into three, after other cells", libraries.after_other_cells),
    ):
        yield f"{suffix}, {way}", _written(list(map(write, texts)), suffix, folder / write.__name__)


def _one_line(text: str) -> bytes:
    return " ".join(text.split()).encode()


GROUPS = {
    ways.__name__: ways
    for ways in (single_documents, subtitles_and_notebooks, slides_and_workbooks, files_in_files, changed_texts)
}


def _as_read(paths: Sequence[Path], texts: Sequence[str]) -> Iterator[str]:
    """Of each file, the document that is nearest to the text in length, so that it has one chance as the text has."""
    held: dict[str, list[str]] = {path.name: [] for path in paths}
    for record in read_records(paths, ReadOptions(), LimitSettings()):
        if isinstance(record, Failure):
            raise SystemExit(record.error)
        held[str(record.id).partition("/")[0]].append(record.document.text or "")
    for documents, text in zip(held.values(), texts, strict=True):
        yield min(documents, key=lambda document: abs(len(document) - len(text)))


def _recall(detector: Detector, texts: Sequence[str]) -> float:
    return float(np.mean([verdict.watermarked for verdict in detector.detect_many(texts)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("marked", type=Path, help="records of marked texts")
    parser.add_argument("--texts", type=int, default=200)
    parser.add_argument("--characters", type=int, help="cut each text to this length")
    parser.add_argument("--keep", type=Path, help="a new folder for the files")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS, help="some of the kinds of file")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # each mail's body has a note
    detector = Detector(load_config(options.config).detector("default").profile)
    (documents,) = read([options.marked]).values()
    texts = [document.text[: options.characters].strip() for document in documents[: options.texts]]
    clean = _recall(detector, texts)
    print(f"| File | Recall | Of the clean recall |\n|---|---|---|\n| The {len(texts)} texts | {clean:.1%} | 100% |")
    with tempfile.TemporaryDirectory() as scratch:
        for group in options.only:
            for name, paths in GROUPS[group](texts, options.keep or Path(scratch)):
                recall = _recall(detector, list(_as_read(paths, texts)))
                print(f"| {name} | {recall:.1%} | {recall / clean:.0%} |", flush=True)


if __name__ == "__main__":
    main()
