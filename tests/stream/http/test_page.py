import pytest
from playwright.sync_api import expect

from sigcore import Document, learn, save_bags
from tests.support.commands import sigstream
from tests.support.files import DOCUMENTS, PICTURE, docx, paragraph, pdf
from tests.support.http import serving
from tests.support.pages import drop
from tests.support.rewriting import reworded, shortened
from tests.support.signing import ISSUER, signing_table
from tests.support.texts import human_texts, sample_texts

pytestmark = pytest.mark.browser

MARKUP = "<script>window.ran = 1</script><img src=x onerror='window.ran = 2'> 🙂🙂 &amp;\n"


def check(page, address, text, token):
    """With the keyboard alone."""
    page.goto(f"http://{address}/")
    expect(page.locator("#text")).to_be_focused()
    page.keyboard.insert_text(text)
    page.keyboard.press("Tab")
    page.keyboard.type(token)
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)


def test_a_reviewer_sees_the_verdict_the_budget_and_the_source_and_markup_stays_text(
    browser, tables, news_bag, tmp_path
):
    save_bags(tmp_path / "bag", {"default": news_bag})
    logged = sample_texts("news-watermarked")[3]
    text, page, loaded, problems = MARKUP + logged + MARKUP, browser.new_page(), [], []
    page.on("request", lambda request: loaded.append(request.url))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    with serving(tmp_path, tables, tmp_path / "bag", token="secret") as address:
        check(page, address, text, "secret")
        expect(page.locator("#headline")).to_have_text("The watermark was found")
    expect(page.locator("#statements")).to_contain_text("up to 1 in 100 is flagged by chance")
    expect(page.locator("#statements")).to_contain_text("is a copy of text from the logged output “3”")
    source = page.locator("mark.source").text_content()
    assert (source.strip() in logged, len(source) > 0.9 * len(logged)) == (True, True)
    assert page.locator("#pieces").text_content() == text
    assert (page.evaluate("window.ran"), page.locator("main script, main img").count(), problems) == (None, 0, [])
    assert all(url.startswith(f"http://{address}/") for url in loaded)
    assert page.locator("#tokens *").count() == 0


def test_every_source_is_shown_with_its_kind_but_not_to_a_verdict_token(browser, tables, detector, tmp_path):
    logged = sample_texts("news-watermarked")[:1000]
    outputs = [Document(text=text, id=f"<img src=x>{number}") for number, text in enumerate(logged)]
    save_bags(tmp_path / "bag", {"default": learn(detector, outputs, sample_texts("news-natural")[:400])})
    two = f"{logged[3]}\n\n{shortened(logged[4])}"
    page = browser.new_page()
    statements = page.locator("#statements")
    with serving(tmp_path, tables, tmp_path / "bag", token="full", verdict_token="bare") as address:
        check(page, address, two, "full")
        expect(statements).to_contain_text("is a copy of text from the logged output “<img src=x>3”")
        expect(statements).to_contain_text("is an edited copy of text from the logged output “<img src=x>4”")
        expect(page.locator("mark.source")).to_have_class(["source copy", "source edited"])
        assert page.locator("#pieces").text_content() == two
        assert page.locator("main img").count() == 0

        check(page, address, reworded(logged[0]), "full")
        expect(statements).to_contain_text("is a rewording of text from the logged output “<img src=x>0”")
        expect(statements).to_contain_text("does not by itself show a watermark")
        expect(page.locator("#headline")).to_contain_text("No watermark was found, but")
        expect(page.locator("mark.source")).to_have_css("text-decoration-style", "dashed")

        check(page, address, two, "bare")
        expect(page.locator("#headline")).to_have_text("The watermark was found")
        expect(statements).not_to_contain_text("logged")
        assert page.locator("mark").count() == 0


def test_the_marked_stretch_colours_and_a_wrong_token(browser, tables, tmp_path):
    marked = "".join(sample_texts("news-watermarked")[:6])
    text, page = MARKUP + sample_texts("news-natural")[0] + marked, browser.new_page()
    tables |= {"profiles.default.decision": {"windows": True}}
    with serving(tmp_path, tables, token="secret", show_colours=True) as address:
        check(page, address, text, "wrong")
        expect(page.locator("#statements")).to_have_text("The access token is wrong.")
        check(page, address, text, "secret")
        expect(page.locator("mark.span")).to_be_visible()
    assert page.locator("#tokens").text_content() == text
    assert page.locator("#tokens .green").count() > page.locator("#tokens .red").count() > 0
    assert page.evaluate("window.ran") is None


def test_a_chosen_or_dropped_file_is_checked_and_every_passage_is_marked(browser, tables, tmp_path):
    marked, natural = sample_texts("news-watermarked"), human_texts("prose").test
    parts = [*natural[:10], *marked[:12], *natural[10:40], *marked[12:24], "<img src=x>"]
    (tmp_path / "long.docx").write_bytes(docx("".join(paragraph(" ".join(part.split())) for part in parts)))
    page = browser.new_page()
    headline, statements = page.locator("#headline"), page.locator("#statements")

    with serving(tmp_path, tables) as address:
        page.goto(f"http://{address}/")
        page.set_input_files("#file", tmp_path / "long.docx")
        expect(statements).to_contain_text("2 marked stretches cover")
        expect(page.locator("mark.span")).to_have_count(2)
        assert page.locator("#pieces").text_content().split() == " ".join(parts).split()
        assert page.locator("main img").count() == 0

        drop(page, {"scan.pdf": pdf(PICTURE)})
        expect(statements).to_contain_text("scan.pdf: the PDF is scanned")
        drop(page, {"essay.pdf": (DOCUMENTS / "essay.pdf").read_bytes()})
        expect(headline).to_have_text("The watermark was found")

        page.fill("#text", "A few words.")
        page.click("#check")
        expect(headline).to_have_text("There is too little text to tell")


def test_a_receipt_and_a_report_are_downloaded_and_the_receipt_is_checked(browser, tables, tmp_path):
    page, problems = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    headline = page.locator("#headline")
    text = MARKUP + "".join(sample_texts("news-watermarked")[:12])

    def download(link, name):
        with page.expect_download() as started:
            page.click(link)
        started.value.save_as(tmp_path / name)

    def bring(receipt, document, pasted=""):
        page.goto(f"http://{address}/")
        page.fill("#text", pasted)
        page.click("summary")
        page.set_input_files("#brought-receipt", tmp_path / receipt)
        page.set_input_files("#brought-document", [DOCUMENTS / document] if document else [])
        page.click("#verify")

    with serving(tmp_path, tables | {"signing": signing_table(tmp_path)}, token="secret") as address:
        check(page, address, text, "secret")
        download("#receipt-link", "text.jws")
        download("#report-link", "report.html")
        page.set_input_files("#file", DOCUMENTS / "essay.pdf")
        expect(page.locator("#signed")).to_contain_text("It was read as pdf")
        download("#receipt-link", "essay.jws")

        bring("essay.jws", "essay.pdf")
        expect(headline).to_have_text("The receipt is true for “essay.pdf”")
        expect(page.locator("#statements")).to_contain_text(ISSUER)
        expect(page.locator("#downloads")).to_be_hidden()
        bring("essay.jws", "essay.docx")
        expect(headline).to_have_text("The receipt is not true for “essay.docx”")
        bring("text.jws", None, pasted=text)
        expect(headline).to_have_text("The receipt is true for the pasted text")

    key = ("--public-key", tmp_path / "public.pem")
    assert sigstream("verify", tmp_path / "essay.jws", DOCUMENTS / "essay.pdf", *key).status == 0
    page.goto((tmp_path / "report.html").as_uri())
    page.emulate_media(media="print")
    expect(headline).to_have_text("The watermark was found")
    expect(page.locator("mark.span").first).to_have_css("background-color", "rgb(255, 233, 168)")
    assert page.locator("#pieces").text_content() == text
    assert page.locator("#receipt-text").text_content() == (tmp_path / "text.jws").read_text().strip()
    assert (page.locator("script, img").count(), problems) == (0, [])
