"""The case, its review and the history, on the page of a real service on a local folder."""

import csv
import re
import time
from contextlib import closing
from datetime import date, timedelta

import pypdfium2
import pytest
from playwright.sync_api import expect

from sigcore.hosting import CAVEATS, Source
from stream.archive.database import Archive
from stream.caveats import IN_BRIEF
from stream.config import load_config
from tests.support.archives import judged, store
from tests.support.brokers import eventually
from tests.support.files import PICTURE, docx, paragraph, pdf
from tests.support.http import ask
from tests.support.loads import use_smollm
from tests.support.local_site import LocalSite
from tests.support.pages import LAPTOP, PHONE, assert_accessible, downloaded, drop, fits_its_width
from tests.support.rewriting import shortened
from tests.support.signing import signing_table
from tests.support.texts import human_texts, sample_texts

pytestmark = pytest.mark.browser

MARKUP = "<img src=x onerror='window.ran = 1'><script>window.ran = 2</script>"
ANSWERS = [" ".join(text.split()) for text in sample_texts("news-watermarked")[:300]]
PROSE = human_texts("prose").test
COPIED, QUOTING, WITH_MARKUP, AFTER_LONG_PROMPT, UNWANTED = range(5)
QUOTATION = " ".join(ANSWERS[QUOTING].split()[40:85])
PANES = ("stretch", "answer", "prompt")
PROMPTS = {
    QUOTING: f"Work this in: {QUOTATION}",  # an answer that its prompt holds whole is not learned at all
    WITH_MARKUP: MARKUP,
    AFTER_LONG_PROMPT: " ".join([*PROSE[:40], "The prompt ends here."]),
}


def logged(number):
    record = {"id": f"chatcmpl-{number}", "text": ANSWERS[number], "prompt": PROMPTS.get(number, "Write the news.")}
    record |= {"user": f"customer-{number}", "model": "smollm", "time": "2025-03-04T05:06:07Z"}
    if number == WITH_MARKUP:
        return record | {"id": MARKUP, "text": f"{ANSWERS[number]} {MARKUP}", "user": MARKUP, "model": MARKUP}
    return record


def started(site, samples, documents):
    use_smollm(site, samples)
    site.configure("archive", documents=documents)
    site.configure("signing", **signing_table(site.home))
    site.configure("http", verdict_token="public")
    site.start().ready()
    site.client.log(map(logged, range(len(ANSWERS))))
    last = f"/outputs/chatcmpl-{len(ANSWERS) - 1}"
    eventually(lambda: ask(site.address, None, "reviewer", last, "GET").status == 200)
    eventually(lambda: site.names([logged(len(ANSWERS) - 1)]))
    return site


@pytest.fixture(scope="module")
def site(samples, tmp_path_factory):
    """It keeps no texts. Its tests change only their own verdicts and outputs."""
    with LocalSite(tmp_path_factory.mktemp("case")) as site:
        yield started(site, samples, documents=False)


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport=LAPTOP, timezone_id="UTC")
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
    yield page
    page.close()
    assert errors == []


def visit(page, site, view="", token="reviewer"):
    page.goto("about:blank")
    page.goto(f"http://{site.address}/{view}")
    page.fill("#token", token)
    if view:
        page.press("#token", "Enter")


def check(page, site, text, token="reviewer"):
    visit(page, site, token=token)
    page.fill("#text", text)
    page.click("#check")


def archived(site, document):
    """The id of its check."""
    check_id = site.client.detect(document).check_id
    eventually(lambda: ask(site.address, None, "reviewer", f"/verdicts/{check_id}", "GET").status == 200)
    return check_id


def review(page, outcome, note="", fate=None):
    page.get_by_label(f"{outcome} the verdict").check()
    if fate:
        page.locator("#fates select").first.select_option(fate)
    page.fill("#note", note)
    page.click("#record")


def assert_sound(page):
    """On a laptop and on a phone."""
    for screen in (PHONE, LAPTOP):
        page.set_viewport_size(screen)
        assert fits_its_width(page)
        assert_accessible(page)
    assert (page.evaluate("window.ran"), page.locator("body img, body script").count()) == (None, 0)


def marked(page, pane):
    return " ".join(page.locator(f".{pane} mark").all_text_contents())


def test_from_dropped_files_to_the_evidence_a_withdrawal_and_the_history_after_a_restart(page, samples, tmp_path):
    essay = docx(paragraph(" ".join(PROSE[0].split())) + paragraph(ANSWERS[QUOTING]))
    files = {"essay.docx": essay, "copy.txt": shortened(ANSWERS[COPIED]).encode(), "scan.pdf": pdf(PICTURE)}
    fetched = []
    page.on("request", lambda request: "/verdicts/" in request.url and fetched.append(request.url))
    with LocalSite(tmp_path) as site:
        visit(page, started(site, samples, documents=True))
        expect(page.locator("#form")).to_contain_text("It is stored in the archive")
        drop(page, files)
        expect(page.locator("#summary")).to_be_focused()
        assert fetched == []

        page.get_by_role("button", name="essay.docx").click()
        expect(page.locator(".warning")).to_contain_text("Part of the passage is in the prompt too")
        expect(page.locator(".provenance dd")).to_have_text(["smollm", "customer-1", "4 March 2025 at 05:06:07 UTC"])
        assert all(QUOTATION[5:-5] in marked(page, pane) for pane in PANES)
        stretch, answer = (page.locator(pane).bounding_box() for pane in (".stretch", ".answer"))
        assert (stretch["y"] == answer["y"], stretch["x"] < answer["x"], len(fetched)) == (True, True, 1)
        assert_sound(page)

        review(page, "Withdraw", "It quotes the student.", fate="mute")
        expect(page.locator("#standing")).to_contain_text("Withdrawn by Ada on ")
        expect(page.locator("#rows tr").first).to_contain_text("Withdrawn by Ada")
        eventually(lambda: site.sources([logged(QUOTING)]) == [None])

        site.workers[-1].stop()
        site.start().ready()
        visit(page, site, "#archive")
        page.get_by_label("Asked by").fill("Ada")
        page.click("#show")
        expect(page.locator("#verdict-rows th")).to_have_text(["copy.txt", "essay.docx"])
        expect(page.locator("#verdict-rows tr").last).to_contain_text(
            re.compile("Withdrawn by Ada.*quotes the student")
        )
        expect(page.locator("#totals div", has_text="Withdrawn").locator("dd")).to_have_text("1")
        page.get_by_role("link", name="essay.docx").click()
        expect(page.locator("#recorded")).to_contain_text("Muted, and never named again: “chatcmpl-1”.")
        expect(page.locator("#pieces")).to_contain_text(ANSWERS[QUOTING])
        assert ANSWERS[QUOTING][100:300] in marked(page, "answer")
        assert_sound(page)

        review(page, "Uphold")
        expect(page.locator("#standing")).to_contain_text("Upheld by Ada")
        eventually(lambda: site.names([logged(QUOTING)]))
        page.go_back()
        expect(page.get_by_role("link", name="essay.docx")).to_be_focused()
        expect(page.locator("#verdict-rows tr").last).to_contain_text("Upheld by Ada")


def test_a_late_log_links_the_two_verdicts(page, samples, tmp_path):
    late = sample_texts("news-watermarked")[500]
    with LocalSite(tmp_path) as site:
        check_id = archived(started(site, samples, documents=True), {"id": "early", "text": late})
        site.client.log([{"id": "late", "text": late}])
        eventually(lambda: "amended_by" in ask(site.address, None, "reviewer", f"/verdicts/{check_id}", "GET").json)
        visit(page, site, "#archive")
        expect(page.locator("#verdict-rows")).to_contain_text("Replaced by a later verdict")
        page.get_by_role("link", name="an earlier verdict").click()
        page.locator("#standing").get_by_role("link", name="a later verdict").click()
        expect(page.locator("#evidence h3")).to_have_text("A copy of the logged output “late”")
        expect(page.locator("#evidence")).to_contain_text("No prompt was logged")
        expect(page.locator("#standing")).to_contain_text("This replaces an earlier verdict")


def test_markup_stays_text_in_the_case_its_report_and_the_history(page, site, tmp_path):
    name = "<img src=x>.txt"
    visit(page, site)
    drop(page, {name: f"{ANSWERS[WITH_MARKUP]} {MARKUP}".encode()})
    review(page, "Withdraw", MARKUP)
    expect(page.locator("#recorded blockquote")).to_have_text(MARKUP)
    for part in ("#evidence h3", ".provenance", ".answer", ".prompt"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    assert_sound(page)
    report = downloaded(page, "#report-link", tmp_path / "report.html")

    page.click("#to-history")
    expect(page.locator("#verdict-rows tr", has_text=name).locator(".note")).to_have_text(MARKUP)
    assert_sound(page)
    page.goto(report.as_uri())
    expect(page.locator(".prompt")).to_contain_text(MARKUP)
    assert (page.evaluate("window.ran"), page.locator("img, script, button, a, form").count()) == (None, 0)


def test_the_report_prints_the_whole_case_and_says_what_it_leaves_out(page, site, tmp_path):
    def printed():
        paper = page.context.browser.new_page()
        paper.goto(downloaded(page, "#report-link", tmp_path / "report.html").as_uri())
        sheets = pypdfium2.PdfDocument(paper.pdf())
        paper.close()
        return " ".join(word for sheet in sheets for word in sheet.get_textpage().get_text_bounded().split())

    check(page, site, ANSWERS[AFTER_LONG_PROMPT])
    review(page, "Uphold", "It is a plain copy.")
    expect(page.locator("#standing")).to_contain_text("Upheld")
    folded = printed()
    for words in ("made on", "Key: shared words", "customer-3", "It is a plain copy.", "The prompt ends here."):
        assert words in folded
    assert "unmarked characters are left out here." in folded
    page.get_by_role("button", name="Show them").click()
    whole = printed()
    assert ("left out here" in whole, len(whole) > len(PROMPTS[AFTER_LONG_PROMPT])) == (False, True)


def test_a_text_that_was_not_kept_is_brought_again(page, site):
    check_id = archived(site, {"id": "homework", "text": ANSWERS[COPIED]})
    visit(page, site, f"#case={check_id}")
    expect(page.locator("#no-document")).to_be_visible()
    expect(page.locator(".answer")).to_contain_text(ANSWERS[COPIED])
    assert page.locator("mark, .stretch").count() == 0
    assert_sound(page)

    page.fill("#brought-text", "Another text.")
    page.click("#compare")
    expect(page.locator("#bring-status")).to_contain_text("not the document")
    page.fill("#brought-text", ANSWERS[COPIED])
    page.click("#compare")
    expect(page.locator("#sources-heading")).to_be_focused()
    assert (page.locator("#pieces").text_content(), page.is_visible("#no-document")) == (ANSWERS[COPIED], False)
    assert ANSWERS[COPIED][100:300] in marked(page, "stretch")


def test_a_file_that_was_not_kept_is_dropped_on_its_case(page, site):
    files = {"dropped.docx": docx(paragraph(ANSWERS[COPIED]))}
    visit(page, site)
    drop(page, files)
    expect(page.locator(".stretch mark").first).to_be_visible()
    page.click("#to-history")
    page.get_by_role("link", name="dropped.docx").click()
    expect(page.locator("#no-document")).to_be_visible()
    drop(page, files)
    expect(page.locator(".stretch mark").first).to_be_visible()


def test_erasing_is_confirmed_and_the_receipt_then_says_that_its_verdict_was_withdrawn(page, site, tmp_path):
    check(page, site, ANSWERS[UNWANTED])
    page.once("dialog", lambda dialog: dialog.dismiss())
    review(page, "Withdraw", fate="erase")
    expect(page.locator("#recorded")).to_have_text("No one has reviewed this verdict.")
    page.once("dialog", lambda dialog: dialog.accept())
    page.click("#record")
    expect(page.locator("#evidence")).to_contain_text("A reviewer has erased this output")
    assert page.locator(".answer, .prompt, .provenance").count() == 0
    eventually(lambda: site.sources([logged(UNWANTED)]) == [None])

    receipt = downloaded(page, "#receipt-link", tmp_path / "receipt.jws")
    page.click("#checking summary")
    page.set_input_files("#brought-receipt", receipt)
    page.click("#verify")
    expect(page.locator("#headline")).to_contain_text("The verdict was withdrawn, though the receipt is true")
    expect(page.locator("#result")).to_have_attribute("data-outcome", "withdrawn")
    assert_sound(page)


def test_the_history_is_filtered_paged_both_ways_and_exported(page, site, tmp_path):
    documents = [{"id": f"=é{number}", "text": "A few words."} for number in range(60)]
    site.client.detect_all(documents)
    ask(site.address, documents[0], "public")
    query = "/verdicts?verdict=insufficient_evidence"
    eventually(lambda: ask(site.address, None, "reviewer", query, "GET").json["totals"]["verdicts"] == 61)
    rows = page.locator("#verdict-rows tr")
    visit(page, site, "#archive")
    expect(page.locator("#history-heading")).to_be_focused()
    page.select_option("[name=verdict]", "insufficient_evidence")
    expect(page.locator("#history")).to_be_hidden()
    page.click("#show")
    expect(page.locator("#totals dd")).to_have_text(["61", "0", "0", "1"])
    page.click("#by-caller summary")
    expect(page.locator("#caller-rows tr")).to_have_count(2)
    assert_sound(page)

    first_page = rows.all_text_contents()
    page.click("#older")
    expect(rows).to_have_count(10)
    expect(page.locator("#older")).to_be_hidden()
    exported = downloaded(page, "#export", tmp_path / "verdicts.csv").read_text()
    assert (exported.count("\ufeff"), exported[0], len(list(csv.reader(exported.splitlines())))) == (1, "\ufeff", 61)
    page.click("#newer")
    expect(rows).to_have_count(50)
    assert rows.all_text_contents() == first_page

    day = date.fromisoformat(page.evaluate("new Date().toISOString().slice(0, 10)"))
    for last_day, heading in ((day, "Totals"), (day - timedelta(2), "No verdicts were found")):
        page.fill("[name=until]", last_day.isoformat())
        page.click("#show")
        expect(page.locator("#history-heading")).to_have_text(heading)
    page.click("#clear-filters")
    expect(rows).to_have_count(50)


def test_the_verdict_stays_while_its_case_hangs_or_fails(page, site):
    routes = []
    page.route("**/case?*", lambda route: routes.append(route))
    check(page, site, ANSWERS[COPIED])
    expect(page.locator("#headline")).to_have_text("The watermark was found")
    page.click("#case-cancel")
    with page.expect_request("**/case?*"):
        page.click("#case-again")
    expect(page.locator("#case-cancel")).to_be_visible()
    routes[-1].fulfill(status=503, json={"error": "the archive is down"})
    expect(page.locator("#case-status")).to_have_text("The case could not be fetched. The archive is down.")
    expect(page.locator("#headline")).to_have_text("The watermark was found")
    page.unroute_all()
    page.click("#case-again")
    expect(page.locator(".answer")).to_be_visible()
    page.fill("#text", "Another text.")
    assert "customer-0" not in page.content()


def test_another_token_sees_nothing_that_the_case_token_has_read(page, site):
    visit(page, site)
    drop(page, {"private.txt": ANSWERS[COPIED].encode(), "short.txt": b"A few words."})
    page.get_by_role("button", name="private.txt").click()
    page.fill("#note", "A draft.")
    page.click("#to-history")
    expect(page.get_by_role("link", name="private.txt")).to_be_visible()
    page.fill("#token", "asker")
    assert not re.search("private.txt|customer-0|chatcmpl|Ada", page.content())
    assert page.input_value("#note") == ""
    page.click("#show")
    expect(page.locator("#history-problem")).to_contain_text("case token")
    assert_sound(page)

    check(page, site, ANSWERS[COPIED], token="asker")
    expect(page.locator("#headline")).to_have_text("The watermark was found")
    assert page.locator("#case, #case-loading").filter(visible=True).count() == 0


def test_a_caveat_is_highlighted_in_the_history_the_case_and_the_report(page, site, tmp_path):
    text = f"{ANSWERS[20]} {ANSWERS[21]}"
    doubted = Source("chatcmpl-20", "0" * 16, 50, 0, 100, 0, len(ANSWERS[20]), caveat="partial_prompt")
    hostile = Source(f"{MARKUP}!", "0" * 16, 50, 100, 200, len(ANSWERS[20]), len(text), "edited", "template")
    with closing(Archive(load_config(site.config).archive())) as archive:
        store(archive, [judged("doubted.txt", time.time(), sources=[doubted, hostile], text=text, keep=True)])
    caveats = [doubted.caveat, hostile.caveat]

    visit(page, site, "#archive")
    row = page.locator("#verdict-rows tr", has_text="doubted.txt")
    expect(row.locator(".warning")).to_contain_text([IN_BRIEF[own] for own in caveats])
    assert_sound(page)

    row.get_by_role("link").click()
    expect(page.locator("#headline")).to_contain_text("may have come from elsewhere")
    expect(page.locator("#statements .warning")).to_contain_text([CAVEATS[own] for own in caveats])
    expect(page.locator("#evidence .warning")).to_contain_text([IN_BRIEF[own] for own in caveats])
    assert_sound(page)

    page.goto(downloaded(page, "#report-link", tmp_path / "report.html").as_uri())
    expect(page.locator("#statements .warning")).to_contain_text([CAVEATS[own] for own in caveats])
