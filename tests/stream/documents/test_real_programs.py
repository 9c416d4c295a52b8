"""Files that LibreOffice and Chromium make."""

import pypdfium2
import pytest

from sigcore.text.reading import read
from sigcore.text.tokenizer import Tokenizer
from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from tests.support import libraries, programs
from tests.support.files import texts_in
from tests.support.texts import sample_texts

pytestmark = pytest.mark.office

# A word that is wider than its column is broken without any sign.
NEWS = [text.strip() for text in sample_texts("news-watermarked")[:50] if max(map(len, text.split())) < 25]
TEXTS = ["\n\n".join(NEWS[at : at + 3]) for at in range(0, 30, 3)]
TRACKED = programs.flat_document(
    '<text:tracked-changes><text:changed-region text:id="a"><text:deletion><office:change-info>'
    "<dc:creator>editor</dc:creator><dc:date>2026-01-01T00:00:00</dc:date></office:change-info>"
    "<text:p>not </text:p></text:deletion></text:changed-region></text:tracked-changes>"
    '<text:p>Мир is <text:change text:change-id="a"/>good 🙂</text:p>'
)


def assert_words_are_kept(paths, samples):
    texts = texts_in(paths)
    undone = read(texts, Tokenizer(str(samples)))
    for number, original in enumerate(TEXTS):
        found = undone[number].text if number in undone else texts[number]
        assert found.replace("-", "").split() == original.replace("-", "").split()


@pytest.mark.parametrize("suffix", ["docx", "odt", "rtf", "pdf"])
@pytest.mark.parametrize("layout", [programs.pasted, programs.typeset])
def test_libreoffice(samples, tmp_path, layout, suffix):
    assert_words_are_kept(programs.by_libreoffice(list(map(layout, TEXTS)), suffix, tmp_path / "out"), samples)


@pytest.mark.parametrize("in_columns", [False, True])
def test_chromium(samples, tmp_path, in_columns):
    paths = programs.by_chromium(TEXTS, tmp_path / "out", in_columns)
    assert not in_columns or len(pypdfium2.PdfDocument(paths[0])) > 2
    assert_words_are_kept(paths, samples)


@pytest.mark.parametrize("suffix", ["docx", "odt", "rtf"])
def test_a_tracked_deletion_is_not_read(tmp_path, suffix):
    assert texts_in(programs.by_libreoffice([TRACKED], suffix, tmp_path / "out")) == ["Мир is good 🙂"]


@pytest.mark.parametrize(
    ("source", "suffixes"),
    [(libraries.busy_deck, ("pptx", "odp")), (libraries.busy_workbook, ("xlsx", "ods"))],
    ids=["slides", "workbook"],
)
def test_slides_and_workbooks_read_alike_after_libreoffice_has_saved_them(tmp_path, source, suffixes):
    def documents(path):
        records = read_records([path], ReadOptions(), LimitSettings())
        return {record.id.removeprefix(path.name): (record.document.text, record.note) for record in records}

    microsoft, open_document = suffixes
    original = tmp_path / f"original.{microsoft}"
    original.write_bytes(source())
    (opened,) = programs.by_libreoffice([source()], open_document, tmp_path / "there", microsoft)
    (back,) = programs.by_libreoffice([opened.read_bytes()], microsoft, tmp_path / "back", open_document)
    assert documents(opened) == documents(back) == documents(original)
