"""The reviewer's page with a file of several documents, and with a table."""

import pytest
from playwright.sync_api import expect

from tests.support.files import DOCUMENTS, zipped
from tests.support.http import serving
from tests.support.pages import LAPTOP, drop
from tests.support.signing import signing_table
from tests.support.texts import KEY

pytestmark = pytest.mark.browser

ESSAY = (DOCUMENTS / "essay.docx").read_bytes()


@pytest.fixture(scope="module")
def page(browser, samples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    with serving(folder, {"profiles.default": profile, "signing": signing_table(folder)}) as address:
        page = browser.new_page(viewport=LAPTOP)
        page.goto(f"http://{address}/")
        yield page
        page.close()


def test_each_file_of_an_archive_has_a_row(page):
    drop(page, {"class.zip": zipped({"ann/essay.docx": ESSAY, "ben/essay.docx": ESSAY[:-30]})})
    expect(page.locator("#summary")).to_have_text("The watermark was found in 1 of 2 documents. Not checked: 1.")
    expect(page.locator("#rows th").last).to_have_text("class.zip, ben/essay.docx")
    page.get_by_role("button", name="class.zip, ann/essay.docx").click()
    expect(page.locator("#subject")).to_contain_text("the file “class.zip”, ann/essay.docx")


def test_a_table_is_checked_once_its_column_is_named(page):
    quoted = (DOCUMENTS / "mail-body.txt").read_text().replace('"', '""')
    drop(page, {"a.csv": f'id,answer\nann,"{quoted}"\n'.encode()})
    expect(page.locator("#report")).to_contain_text("enter its heading under “Column of text”")
    page.get_by_label("Column of text").fill("answer")
    page.keyboard.press("Enter")
    expect(page.locator("#headline")).to_have_text("The watermark was found")
