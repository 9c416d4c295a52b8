"""The manual as a built site, in Chromium."""

import subprocess
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from urllib.request import url2pathname

import pytest
from playwright.sync_api import expect

from tests.support.texts import ROOT

pytestmark = pytest.mark.browser

WIDTHS = (1280, 1024)  # the narrowest at which names stay whole, and a tablet's
TABLES = """async () => {
    await document.fonts.ready;
    return [...document.querySelectorAll("[role=main] table")].map((table) => ({
        heading: table.rows[0].innerText,
        cutOff: table.scrollWidth > table.parentElement.clientWidth + 1,
    }));
}"""
OWN_LINKS = """() => [...document.links].filter((link) => link.protocol === "file:").map((link) => link.pathname)"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", folder], cwd=ROOT, check=True)
    return folder


@pytest.fixture(scope="module")
def pages(built):
    found = sorted(set(built.rglob("*.html")) - {built / "404.html"})  # only a server shows that one
    assert built / "guides" / "erase.html" in found
    return found


@pytest.fixture
def root(request, built):
    """The site's address."""
    if getattr(request, "param", "disk") == "disk":
        yield f"{built.as_uri()}/"
        return
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=built.parent)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{built.name}/"
        server.shutdown()


@pytest.fixture
def page(browser, root):
    """It may load nothing from outside the site, and all that it asks for must be there."""
    on_disk = root.startswith("file:")
    page = browser.new_page(offline=on_disk)
    faults = []
    if not on_disk:  # routes would slow the walk through all pages down
        page.route(lambda url: not url.startswith(root), lambda route: route.abort())
    page.on("request", lambda request: request.url.startswith(root) or faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append((message.text, message.location)))
    yield page
    page.close()
    assert faults == []


def test_every_page_opens_from_disk_with_its_links_and_whole_tables(page, pages):
    cut_off, linked, tables = [], set(), 0
    for path in pages:
        page.goto(path.as_uri())
        linked.update(page.evaluate(OWN_LINKS))
        for width in WIDTHS if "<table" in path.read_text("utf-8") else ():
            page.set_viewport_size({"width": width, "height": 300})
            measured = page.evaluate(TABLES)
            tables += len(measured)
            cut_off += [(path.name, width, table["heading"]) for table in measured if table["cutOff"]]
    assert tables > 0
    assert cut_off == []
    assert [link for link in linked if not Path(url2pathname(link)).is_file()] == []


def test_no_page_refers_to_a_readme(pages):
    assert [path.name for path in pages if "readme" in path.read_text("utf-8").lower()] == []


@pytest.mark.parametrize("root", ["disk", "served"], indirect=True)
def test_a_search_for_delete_leads_to_the_erase_guide(page, root):
    page.goto(f"{root}guides/http.html")
    page.fill("#rtd-search-form input", "delete")
    page.press("#rtd-search-form input", "Enter")
    page.locator("#mkdocs-search-results a").first.click()
    page.wait_for_load_state()
    assert page.url.partition("#")[0] == f"{root}guides/erase.html"


def test_a_search_takes_flags_and_punctuation_as_text(page, root):
    page.goto(f"{root}search.html?q=--stay")
    results = page.locator("#mkdocs-search-results")
    expect(results).to_contain_text("sigstream demo")
    page.fill("#mkdocs-search-query", "xyzzy:^")
    expect(results).to_have_text("No results found")
