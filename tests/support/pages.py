"""Reading the HTML pages that commands write, and working the reviewer's page."""

from html.parser import HTMLParser

LAPTOP = {"width": 1366, "height": 650}
PHONE = {"width": 360, "height": 640}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        self.text += data


def drop(page, files):
    """On a page in the browser. `files` has the bytes of each by its name."""
    transfer = page.evaluate_handle(
        """files => {
            const transfer = new DataTransfer();
            for (const [name, bytes] of files) transfer.items.add(new File([new Uint8Array(bytes)], name));
            return transfer;
        }""",
        [[name, list(data)] for name, data in files.items()],
    )
    page.dispatch_event("h1", "drop", {"dataTransfer": transfer})


def assert_accessible(page):
    from axe_playwright_python.sync_playwright import Axe  # which tests of the commands' pages can do without

    violations = Axe().run(page).response["violations"]
    serious = [own for own in violations if own["impact"] in ("serious", "critical")]
    assert not serious, [(own["id"], [node["target"] for node in own["nodes"]]) for own in serious]


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def downloaded(page, link, path):
    with page.expect_download() as started:
        page.click(link)
    started.value.save_as(path)
    return path
