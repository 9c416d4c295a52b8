"""The reviewer's page through a day's work: many files, changes of mind, small screens and a server that hangs."""

import json
import random

import pytest
from playwright.sync_api import expect

from sigcore import save_bags
from tests.support.files import DOCUMENTS, PICTURE, docx, paragraph, pdf
from tests.support.http import serving
from tests.support.pages import LAPTOP, PHONE, assert_accessible, drop, fits_its_width
from tests.support.rewriting import reworded
from tests.support.signing import signing_table
from tests.support.texts import KEY, human_texts, sample_texts

pytestmark = pytest.mark.browser

LOGGED = sample_texts("news-watermarked")
ESSAY = (DOCUMENTS / "essay.pdf").read_bytes()
MESSAGE = b"From a Mon Jun 1\n" + (DOCUMENTS / "mail-qp.eml").read_bytes()
SHORT_MESSAGE = b"\nFrom b Tue Jun 2\nFrom: b@example.org\nSubject: Thanks\n\nThank you.\n"


@pytest.fixture(scope="module")
def address(samples, news_bag, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    save_bags(folder / "bag", {"default": news_bag})
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    tables = {"profiles.default": profile, "signing": signing_table(folder), "limits": {"max_pages": 3}}
    with serving(folder, tables, folder / "bag") as address:
        yield address


@pytest.fixture
def page(browser, address):
    page = browser.new_page(viewport=LAPTOP)
    errors = []
    page.on("pageerror", errors.append)
    page.goto(f"http://{address}/")
    yield page
    page.close()
    assert errors == []


def paste_and_check(page, text):
    page.fill("#text", text)
    page.click("#check")


def held(page):
    """Requests for a verdict wait in the list that is returned."""
    routes = []
    page.route("**/review?*", lambda route: routes.append(route))
    return routes


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_several_files_and_a_mailbox_give_a_table_with_a_reason_for_each_unreadable_one(page, screen):
    page.set_viewport_size(screen)
    assert_accessible(page)
    long_name = "<img src=x>" + "thesis_" * 25 + ".txt"
    files = {"scan --final.pdf": pdf(PICTURE), "book.pdf": pdf(*[PICTURE] * 4), "mail.mbox": MESSAGE + SHORT_MESSAGE}
    drop(page, {long_name: LOGGED[3].encode(), **files})
    expect(page.locator("#summary")).to_be_focused()
    expect(page.locator("#summary")).to_have_text(
        "The watermark was found in 2 of 5 documents. With too little text to tell: 1. Not checked: 2."
    )
    expect(page.locator("#summary")).to_be_in_viewport()
    flagged, scan, book, _, short = page.locator("#rows td").all_text_contents()
    assert (flagged, short) == ("The watermark was found", "There is too little text to tell")
    assert scan.startswith("Not checked. Cannot read scan --final.pdf: the PDF is scanned")
    assert book == "Not checked. Cannot read book.pdf: the PDF has 4 pages, more than 3."
    expect(page.locator("#rows th").last).to_have_text("mail.mbox, from line 45“Thank you.”")

    page.get_by_role("button", name=long_name).click()
    expect(page.locator("#headline")).to_be_in_viewport()
    expect(page.locator("#subject")).to_contain_text(f"the file “{long_name}”")
    assert (fits_its_width(page), page.locator("main img").count()) == (True, 0)
    assert_accessible(page)
    page.click("#back")
    expect(page.get_by_role("button", name=long_name)).to_be_focused()
    page.fill("#text", "The next text.")
    assert (page.locator("#report").is_visible(), page.locator("#rows tr:visible").count()) == (False, 5)


def test_an_answer_goes_when_what_it_is_about_changes(page):
    paste_and_check(page, LOGGED[3])
    expect(page.locator("#headline")).to_have_text("The watermark was found")
    page.fill("#text", "Another text.")
    expect(page.locator("#report")).to_be_hidden()

    routes = held(page)
    page.click("#check")
    expect(page.locator("#cancel")).to_be_visible()
    page.fill("#text", "A third text.")
    expect(page.locator("#waiting")).to_be_hidden()

    drop(page, {"essay.pdf": ESSAY})
    expect(page.locator("#text")).to_have_value("A third text.")
    page.fill("#text", "Typed meanwhile.")
    expect(page.locator("#cancel")).to_be_visible()
    routes[-1].continue_()
    expect(page.locator("#subject")).to_contain_text("the file “essay.pdf”")
    expect(page.locator("#text")).to_be_focused()

    page.unroute_all()
    drop(page, {"essay.pdf": ESSAY})
    expect(page.locator("#headline")).to_be_focused()
    page.press("#text", "Control+Enter")
    expect(page.locator("#subject")).to_contain_text("a pasted text")


def test_a_token_with_a_low_rate_gets_through_all_its_files(browser, tables, tmp_path):
    page = browser.new_page()
    with serving(tmp_path, tables, verdict_token="slow", verdict_rate_limit=0.5, burst=2) as address:
        page.goto(f"http://{address}/")
        page.fill("#token", "slow")
        drop(page, {f"{number}.txt": b"A text." for number in range(4)} | {"long.mbox": SHORT_MESSAGE.lstrip() * 3})
        expect(page.locator("#summary")).to_contain_text("With too little text to tell: 4. Not checked: 1.")
    expect(page.locator("#rows td").last).to_contain_text("has 3 documents, and this token may send 2 at once.")


def test_a_request_that_hangs_is_cancelled_and_a_proxys_refusal_is_put_plainly(page):
    routes = held(page)
    paste_and_check(page, LOGGED[3])
    expect(page.locator("#cancel")).to_be_in_viewport()
    page.click("#cancel")
    expect(page.locator("#headline")).to_have_text("The check was cancelled")
    page.click("#check")
    expect(page.locator("#cancel")).to_be_visible()
    routes[-1].fulfill(status=413, body="<html>nginx</html>")
    expect(page.locator("#statements")).to_have_text("The upload is too large for this server.")
    expect(page.locator("#statements")).to_be_in_viewport()


def test_a_server_without_an_archive_offers_no_history_and_no_case(page):
    page.goto(f"{page.url}#archive")
    paste_and_check(page, LOGGED[3])
    expect(page.locator("#headline")).to_have_text("The watermark was found")
    assert page.locator("#to-history, #filters, #case, #case-loading").filter(visible=True).count() == 0


def test_a_source_without_a_flag_is_in_the_headline(page):
    paste_and_check(page, reworded(LOGGED[0]))
    headline = "No watermark was found, but the text holds a rewording of a logged output"
    expect(page.locator("#headline")).to_have_text(headline)
    expect(page.locator("#statements li").first).to_contain_text("from the logged output “0”")
    drop(page, {"reworded.txt": reworded(LOGGED[0]).encode(), "copy.txt": LOGGED[3].encode()})
    expect(page.locator("#summary")).to_contain_text("1 of 2 documents. Without it, but matching a logged output: 1.")


def test_a_thesis_with_a_photo_is_taken_and_a_link_leads_to_its_last_page(page, tmp_path):
    parts = [*human_texts("prose").test[:60], LOGGED[5]]
    body = "".join(paragraph(" ".join(part.split())) for part in parts)
    name = "thesis_" * 25 + ".docx"
    (tmp_path / name).write_bytes(docx(body, photo=random.Random(0).randbytes(9_000_000).hex()))
    assert (tmp_path / name).stat().st_size > 8_000_000
    page.set_input_files("#file", tmp_path / name)
    expect(page.locator("#headline")).to_have_text("The watermark was found")
    expect(page.locator("mark.source").first).not_to_be_in_viewport()
    page.locator("#passage-links button").last.click()
    expect(page.locator("mark.source").first).to_be_in_viewport()

    with page.expect_download() as started:
        page.click("#report-link")
    started.value.save_as(tmp_path / "report.html")
    page.set_viewport_size({"width": 700, "height": 1000})
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#key")).to_be_visible()
    expect(page.locator("#subject")).to_contain_text(f"“{name}”, on ")
    assert (fits_its_width(page), page.locator("button, a").count()) == (True, 0)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("one.mbox", MESSAGE),
        ("one.json", json.dumps({"id": "a", "text": LOGGED[3]}).encode()),
        ("one.csv", b'id,text\r\na,"One text, with a comma."\r\n'),
    ],
    ids=["mailbox", "json", "csv"],
)
def test_the_page_takes_its_own_receipt_for_a_file_of_one_document(page, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    page.set_input_files("#file", tmp_path / name)
    expect(page.locator("#receipt")).to_be_visible()
    (tmp_path / "mail.txt").write_text(f"{page.locator('#receipt-text').text_content()}\nBest regards\n")
    page.click("summary")
    page.set_input_files("#brought-receipt", tmp_path / "mail.txt")
    page.set_input_files("#brought-document", tmp_path / name)
    page.click("#verify")
    expect(page.locator("#headline")).to_have_text(f"The receipt is true for a document in “{name}”")
    assert_accessible(page)

    page.set_input_files("#brought-document", DOCUMENTS / "mail-body.txt")
    expect(page.locator("#report")).to_be_hidden()
    page.click("#verify")
    expect(page.locator("#headline")).to_have_text("The receipt is not true for “mail-body.txt”")
