import re
import sys

import pytest

from stream.pages.files import page_files


@pytest.mark.parametrize(
    ("kept", "sentence"),
    [
        ("nothing", "It is neither stored nor logged. Ctrl"),
        ("hash", "It is neither stored nor logged, but its name, fingerprint and verdict are archived."),
        ("text", "It is stored in the archive"),
    ],
)
def test_the_page_says_what_is_kept(kept, sentence):
    page = page_files(kept)["/"].body.decode()
    assert sentence in page
    assert ("neither stored" in page) == (kept != "text")


def test_the_files_are_those_that_the_page_asks_for():
    served = page_files("hash")
    content = b"".join(file.body for path, file in served.items() if path != "/plotly.js").decode()
    asked_for = re.findall(r'"(?:\./)?([\w-]+\.(?:js|css))"', content)
    assert {"/", *(f"/{name}" for name in asked_for)} == set(served)


def test_the_chart_library_is_served_without_importing_its_package():
    assert b"plotly.js v" in page_files("nothing")["/plotly.js"].body[:100]
    assert "plotly" not in sys.modules
