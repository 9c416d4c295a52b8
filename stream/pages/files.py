"""The files of the reviewer's page, as a server hands them out."""

import json
from html import escape
from importlib.resources import files
from string import Template
from typing import Literal, NamedTuple

from stream.caveats import IN_BRIEF
from stream.pages.chart_library import chart_library

Kept = Literal["nothing", "hash", "text"]

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript"}
_ONLY_COUNTED = "A verdict token leaves only a count."
_WHAT_IS_KEPT: dict[Kept, str] = {
    "nothing": "It is neither stored nor logged.",
    "hash": f"It is neither stored nor logged, but its name, fingerprint and verdict are archived. {_ONLY_COUNTED}",
    "text": f"It is stored in the archive, with its name and verdict. {_ONLY_COUNTED}",
}


class PageFile(NamedTuple):
    body: bytes
    media_type: str


def page_files(kept: Kept) -> dict[str, PageFile]:
    """By URL path. `kept` is what the server keeps of a judged text, and with "nothing" it has no archive."""
    folder = files("stream.pages")
    page = Template(folder.joinpath("review.html").read_text(encoding="utf-8")).substitute(
        what_is_kept=_WHAT_IS_KEPT[kept],
        caveats_in_brief=escape(json.dumps(IN_BRIEF)),
        hidden_without_archive="hidden" if kept == "nothing" else "",
    )
    found = {"/": PageFile(page.encode(), "text/html"), "/plotly.js": PageFile(chart_library(), _MEDIA_TYPES["js"])}
    for file in folder.iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            found[f"/{file.name}"] = PageFile(file.read_bytes(), media_type)
    return found
