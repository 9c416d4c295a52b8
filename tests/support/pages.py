"""Reading the HTML pages that commands write, and working the reviewer's page."""

from html.parser import HTMLParser

LAPTOP = {"width": 1366, "height": 650}
PHONE = {"width": 360, "height": 640}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.scripts = 0
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.scripts += tag == "script"
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        if self.cdata_elem != "script":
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


def plotted(plot):
    """The values of each series of a plot that has been drawn, by its name, as they are placed on the axes."""
    plot.locator(".main-svg").first.wait_for()
    return plot.evaluate("plot => Object.fromEntries(plot.data.map(({ name, x, y }) => [name, { x, y }]))")


def height_on(plot, label):
    """Of a tick's label on the left axis, in pixels from the top."""
    return plot.locator(".ytick").get_by_text(label, exact=True).bounding_box()["y"]


def downloaded(page, link, path):
    with page.expect_download() as started:
        page.click(link)
    started.value.save_as(path)
    return path
