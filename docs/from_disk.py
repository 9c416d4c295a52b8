"""MkDocs hooks that let the site work from disk."""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.nav import Navigation


def on_nav(nav: Navigation, **_: object) -> None:
    """MkDocs finds no home page inside a section, and would link to the folder instead."""
    nav.homepage = nav.pages[0]


def on_post_build(config: MkDocsConfig) -> None:
    """Writes the search index as a script, since a page on disk may not fetch JSON."""
    written = Path(config.site_dir, "search", "search_index.json")
    entries = json.loads(written.read_bytes())["docs"]
    page_titles = {entry["location"]: entry["title"] for entry in entries if "#" not in entry["location"]}
    sections = [
        entry | {"page": page_titles[entry["location"].partition("#")[0]]}
        for entry in entries
        if "#" in entry["location"]
    ]
    written.with_name("sections.js").write_text(f"const SECTIONS = {json.dumps(sections)};\n")
