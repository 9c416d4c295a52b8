"""The operator's console, on a real server with a real archive. A status that would take long to cause is made up."""

import re
import time
from itertools import pairwise

import msgspec
import pytest
from playwright.sync_api import expect

from stream.status.answers import Problem
from tests.support.archives import InSqlite
from tests.support.commands import TOY_PROFILE
from tests.support.console import DAY, HEALTHY, HOUR, MINUTE, add_event, add_history, status
from tests.support.http import serving
from tests.support.pages import LAPTOP, PHONE, assert_accessible, fits_its_width, height_on, plotted

pytestmark = pytest.mark.browser

MARKUP = "<img src=x onerror='window.ran = 1'><script>window.ran = 2</script>"
OUTAGE = range(9 * DAY, 11 * DAY)
REFRESH, PATIENCE = 4000, 10_000  # milliseconds
NOTE_VIOLATIONS = """
    window.violations = [];
    document.addEventListener("securitypolicyviolation", (event) => violations.push(event.effectiveDirective));
"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """Its profile "new" has no history, "news" has a month, and "chat" has two minutes in which it lost its mark."""
    folder, now = tmp_path_factory.mktemp("console"), time.time()
    place = InSqlite(folder / "archive.sqlite")
    with place.opened() as archive, archive.writing() as sql:
        ages = [age for age in range(0, 30 * DAY, 3 * HOUR) if age not in OUTAGE]
        add_history(sql, "news", now, ages)
        for age in ages:
            add_event(sql, "learned", "news", now - age, "a group was complete")
        add_event(sql, "drift", "news", now - 4 * HOUR, "misses rose from 0 to 0.75")
        add_history(sql, "chat", now, range(0, 2 * MINUTE, 10), unmarked_for=50)
        add_event(sql, "retired", "chat", now - 20, MARKUP, signature=MARKUP)
    tables = {f"profiles.{name}": TOY_PROFILE | {"key": key} for key, name in enumerate(("new", "news", "chat"), 1)}
    with serving(folder, tables | {"archive": {"url": place.url}}, token="asker", case_token="operator") as address:
        yield address


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport=LAPTOP, timezone_id="UTC")
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.add_init_script(NOTE_VIOLATIONS)
    page.clock.install()
    yield page
    # plotly.js offers a style sheet for maps as it loads, which is refused and not needed.
    assert page.evaluate("violations") in ([], ["style-src-elem"])
    page.close()
    assert errors == []


def sign_in(page, token):
    page.fill("#token", token)
    page.press("#token", "Enter")


def visit(page, address):
    page.goto(f"http://{address}/#console")
    sign_in(page, "operator")


def answer_with(page, made_up):
    page.route("**/status", lambda route: route.fulfill(body=msgspec.json.encode(made_up)))


def expect_after(page, milliseconds, selector, text):
    page.clock.fast_forward(milliseconds)
    expect(page.locator(selector)).to_contain_text(text)


def problem(severity, message, advice="Mend it.", **fields):
    return Problem(code="any", message=message, advice=advice, since=time.time() - 600, severity=severity, **fields)


def test_a_new_installation_is_empty_and_takes_a_case_token(page, address):
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(f"http://{address}/")
    page.click("#to-console")
    expect(page.locator("#token")).to_be_focused()
    sign_in(page, "asker")
    expect(page.locator("#console-problem")).to_contain_text("takes a case token")

    sign_in(page, "operator")
    expect(page.locator("#no-trends")).to_be_visible()
    expect(page.locator("#figures")).to_contain_text("False positives, by decoy keysNot known yet")
    expect(page.locator("#problems")).to_contain_text("profile “new”")
    assert not re.search("NaN|undefined|null", page.inner_text("main"))
    assert not [url for url in fetched if "plotly" in url]

    page.fill("#token", "another")
    assert page.locator("#health, #present, #past").filter(visible=True).count() == 0


def test_a_healthy_month_and_a_server_that_goes_away(page, address):
    healthy = status(time.time(), news=HEALTHY)
    answer_with(page, healthy)
    visit(page, address)
    expect(page.locator("#health-heading")).to_have_text("No problems")
    decoys = "0.84%95% interval: 0.61% to 1.1%, for the mean over keysFrom key to key: 0.32% to 1.5%"
    expect(page.locator("#figures")).to_contain_text(decoys)
    expect(page.locator("#false-flags")).to_have_text("About 37 of the last 640 flags are expected to be false.")
    expect(page.locator("#profile-choice")).to_be_hidden()

    page.get_by_label("Hour", exact=True).press("ArrowLeft")
    expect(page.locator("#period-length")).to_have_text("6 hours")
    rates = plotted(page.locator("#fpr-plot"))
    assert (rates["decoy keys"]["y"].count(None), set(rates["budget"]["y"])) == (1, {0.01**0.5})
    assert (len(rates["drift"]["x"]), len(rates["learning"]["x"]) > 100) == (1, True)
    assert height_on(page.locator("#fpr-plot"), "0%") - height_on(page.locator("#fpr-plot"), "1%") > 50
    assert 0 not in plotted(page.locator("#documents-plot"))["checked"]["y"]
    assert page.locator("#events strong").all_inner_texts() == ["Learning", "Learning", "Drift", "Learning"]

    page.locator("#as-table summary").press("Enter")
    expect(page.locator("#period-rows tr").first).to_contain_text("41%")
    place = page.locator("#as-table").bounding_box()["y"]
    answer_with(page, status(time.time(), [problem("warning", "The disk is nearly full.")], news=HEALTHY))
    expect_after(page, REFRESH, "#health-heading", "1 problem")
    assert page.locator("#as-table").bounding_box()["y"] == pytest.approx(place, abs=2)
    expect(page.locator("#as-table summary")).to_be_focused()

    page.route("**/status", lambda route: None)  # it never answers
    with page.expect_request("**/status"):
        page.clock.fast_forward(REFRESH)
    expect_after(page, PATIENCE, "#console-problem", "The server could not be reached")
    expect(page.locator("#console-problem")).to_be_in_viewport()
    assert page.locator("#health, #present").filter(visible=True).count() == 0
    answer_with(page, healthy)
    expect_after(page, REFRESH, "#health-heading", "No problems")
    expect(page.locator("#health")).to_be_visible()
    expect(page.locator("#console-problem")).to_be_empty()


def test_trouble_leads_on_a_phone_and_text_stays_text(page, address):
    problems = [
        problem("critical", "Logged outputs carry no mark.", "Run `sigstream doctor`.", profile="chat"),
        problem("warning", MARKUP, f"{MARKUP} `{MARKUP}`", profile=MARKUP, worker=MARKUP),
    ]
    unmarked = msgspec.structs.replace(HEALTHY, mark=0.1)
    answer_with(page, status(time.time(), problems, new=HEALTHY, chat=unmarked, **{MARKUP: HEALTHY}))
    page.set_viewport_size(PHONE)
    visit(page, address)
    expect(page.locator("#health-heading")).to_have_text("2 problems, 1 of them critical")
    first, second = page.locator("#problems li").all()
    expect(first).to_be_in_viewport(ratio=1)
    expect(first).to_have_text(re.compile(r"Critical Logged .*Since .*\(10 minutes\).*to do: Run sigstream doctor\."))

    page.select_option("#shown-profile", "chat")
    expect(page.locator("#figures")).to_contain_text("Strength of the mark0.1")
    marks = plotted(page.locator("#mark-plot"))["score at 200 tokens"]["y"]
    assert marks[0] > 6 > 1 > marks[-1]
    line = page.locator("#mark-plot .scatterlayer .js-line").bounding_box()
    assert line["width"] > PHONE["width"] / 5  # two minutes of an hour would be a thirtieth
    times = [own.bounding_box() for own in page.locator("#mark-plot .xtick").all()]
    assert all(left["x"] + left["width"] < right["x"] for left, right in pairwise(times))

    assert [own.inner_text().count(MARKUP) for own in (second, page.locator("#events"))] == [5, 2]
    assert (page.evaluate("window.ran"), page.locator("body img, body script").count()) == (None, 0)
    assert fits_its_width(page)
    assert_accessible(page)


def test_the_problems_show_while_the_archive_is_down(page, address):
    page.route("**/status/history?*", lambda route: route.fulfill(status=503, json={"error": "the archive is down"}))
    visit(page, address)
    expect(page.locator("#trends-problem")).to_have_text("There are no plots. The archive is down.")
    expect(page.locator("#problems li").first).to_be_visible()
    page.unroute("**/status/history?*")
    page.clock.fast_forward(REFRESH)
    expect(page.locator("#no-trends")).to_be_visible()
    expect(page.locator("#trends-problem")).to_be_empty()


def test_the_problems_show_without_an_archive(page, tmp_path):
    with serving(tmp_path, case_token="operator") as address:
        visit(page, address)
        expect(page.locator("#trends-problem")).to_contain_text("There are no plots.")
        expect(page.locator("#problems li").first).to_be_visible()
        assert page.locator("#spans, #to-history").filter(visible=True).count() == 0
