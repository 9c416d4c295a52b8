"""Takes the README's pictures of a case and of the console from the running demo: make screenshots"""

import io
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from PIL import Image
from playwright.sync_api import Locator, Page, sync_playwright

from stream.demo.hand_ins import hand_ins
from stream.processes import child_process

_WINDOW = {"width": 1200, "height": 2600}  # so tall that nothing scrolls
_MARGIN = 14
_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-lcd-text"]


def _wait_for(lines: Iterable[str], pattern: str) -> str:
    for line in lines:
        if found := re.search(pattern, line):
            return found[0]
    sys.exit(f"the demo ended before it printed anything like {pattern!r}")


def _save(page: Page, first: Locator, last: Locator, name: str) -> None:
    """The part of the page from the top of `first` to the bottom of `last`, at the width of `first`."""
    top, bottom = first.bounding_box(), last.bounding_box()
    clip = {
        "x": top["x"] - _MARGIN,
        "y": top["y"] - _MARGIN,
        "width": top["width"] + 2 * _MARGIN,
        "height": bottom["y"] + bottom["height"] - top["y"] + 2 * _MARGIN,
    }
    picture = Image.open(io.BytesIO(page.screenshot(clip=clip)))
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(Path(__file__).with_name(name), optimize=True)


def take_case(page: Page) -> None:
    (file,) = (file for file in hand_ins() if file.name == "edited.txt")
    page.set_input_files("#file", {"name": file.name, "mimeType": file.media_type, "buffer": file.content})
    page.locator("#evidence .answer mark").first.wait_for()
    page.locator("#headline").blur()
    _save(page, page.locator("#subject"), page.locator("#evidence"), "case.png")


def take_console(page: Page) -> None:
    page.click("#to-console")
    page.locator("#plots figure").last.locator(".main-svg").first.wait_for()
    _save(page, page.locator("#health"), page.locator("#flagged-plot"), "console.png")


def main() -> None:
    command = [sys.executable, "-u", "-m", "stream", "demo", "--stay"]
    with sync_playwright() as driver, child_process(command, stdout=subprocess.PIPE) as demo:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium") or "chromium", args=_QUIET)
        page = browser.new_page(viewport=_WINDOW, timezone_id="UTC")
        page.set_default_timeout(120_000)
        lines = (line.decode() for line in demo.stdout)
        page.goto(_wait_for(lines, r"http://\S+/(?=#console)"))
        page.fill("#token", _wait_for(lines, r"(?<=case token: )\w+"))
        _wait_for(lines, "shifts from news to code")  # the file holds news, whose signature is about to be retired
        take_case(page)
        _wait_for(lines, "It stays up")
        take_console(page)


if __name__ == "__main__":
    main()
