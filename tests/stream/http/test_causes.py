"""A reviewer is shown no setting and no flag."""

import ast
import re
from dataclasses import fields

import pytest

from stream.config.http import HttpSettings
from stream.config.settings import LimitSettings
from stream.pages.causes import plainly
from tests.support.texts import ROOT

SETTINGS = [own.name for kind in (HttpSettings, LimitSettings) for own in fields(kind) if "_" in own.name]
FOR_OPERATORS = re.compile("|".join([*SETTINGS, "vocab_size", r" --\w", r"\[(http|fields|signing|routing|limits)\]"]))
ON_THE_WAY = ("stream/documents", "stream/records", "stream/service/http", "stream/decoding.py", "sigcore/scoring")


def messages_in(file):
    """Every string of several words that is no docstring, with a number for each value that is put in."""
    tree = ast.parse(file.read_text())
    inner = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    inner |= {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "7" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in inner:
            yield node.value


def test_no_message_on_a_documents_way_keeps_a_setting_or_a_flag():
    files = [file for path in ON_THE_WAY for file in ROOT.glob(path if path.endswith(".py") else f"{path}/**/*.py")]
    in_no_cause = ("openapi.py", "tls.py", "server.py")
    messages = [own for file in files if file.name not in in_no_cause for own in messages_in(file) if " " in own]
    technical = [own for own in messages if FOR_OPERATORS.search(own)]
    assert len(technical) > 25
    assert [own for own in map(plainly, technical) if FOR_OPERATORS.search(own)] == []


@pytest.mark.parametrize(
    ("cause", "shown"),
    [
        ("the body has more than max_file_bytes = 67108864 bytes", "the upload has more than 64 MB"),
        ("the PDF has 612 pages, more than max_pages = 500", "the PDF has 612 pages, more than 500"),
        ("reading it takes more than max_read_seconds = 20", "reading it takes more than 20 seconds"),
        ("it is not UTF-8: save it as UTF-8, or name its --encoding", "it is not UTF-8: save it as UTF-8"),
        ("no `text` column: name it with --text-field; the first line is 'a'", "no `text` column"),
        ("the PDF is scanned, and has no text", "the PDF is scanned, and has no text"),
    ],
)
def test_the_cause_stays_and_a_limit_becomes_an_amount(cause, shown):
    assert plainly(cause) == shown


def test_a_files_name_is_not_taken_for_a_flag():
    cause = "two --c.jsonl, line 1: not valid JSON"
    assert plainly(f"{cause}; name it with --text-field", "two --c.jsonl") == cause
