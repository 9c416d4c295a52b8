"""The plots of `evaluate`'s page, opened as a file."""

import pytest

from sigcore.evaluation import Method, Replay, Report, Row, Share
from stream.pages.evaluation import evaluation_page
from tests.support.pages import LAPTOP, height_on, plotted

pytestmark = pytest.mark.browser

MARKUP = "<b>bold</b></script><img src=x>"
METHODS = [Method("baseline", 0.01), Method("calibrated", 0.01), Method("paper", None)]
POLICIES = ("rolling", "frozen", "none")


def share(rate):
    return Share(round(1000 * rate), 1000, rate, 0.9 * rate, min(1.1 * rate, 1))


def row(kind, length, *rates):
    return Row(kind, MARKUP, length, {method.title: share(rate) for method, rate in zip(METHODS, rates, strict=True)})


def report():
    rows = [row("unseen", None, 0.5, 0.5, 0.4), row("human", 50, 0, 0, 0.02), row("human", 400, 0.01, 0.01, 0.9)]
    alike = {policy: [0.5, 0.6, 0.4] for policy in POLICIES}
    after = {policy: {"labelled earlier": share(0.5)} for policy in POLICIES}
    replay = Replay("the texts change", 20, None, None, 0, [10, 20, 30], alike, after)
    return Report(1, "default", "kgw", 1000, METHODS, rows, {}, [], replay, [])


def test_the_plots_are_drawn_from_one_file_and_can_be_read(browser, tmp_path):
    file = tmp_path / "evaluation.html"
    file.write_text(evaluation_page(report()), "utf-8")
    page, fetched, complaints = browser.new_page(viewport=LAPTOP), [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto(file.as_uri())
    recall, false_positives, drift = page.locator("[data-plot]").all()

    assert plotted(false_positives)["budget"]["y"] == [0.01**0.5] * 2
    assert height_on(false_positives, "0%") - height_on(false_positives, "1%") > 50

    assert plotted(drift).keys() == {*POLICIES, "the shift"}
    widths = drift.locator(".scatterlayer .js-line").evaluate_all("all => all.map((own) => own.style.strokeWidth)")
    lowest, middle, top = (float(width.removesuffix("px")) for width in widths)
    assert lowest - 3 > middle > top + 3
    assert all(f"{policy.title()}: " in page.inner_text("body") for policy in POLICIES)

    assert recall.locator(".ytick").all_text_contents() == [f"unseen: {MARKUP}"]
    assert (fetched, complaints) == ([file.as_uri()], [])
    page.close()
