"""The cause of a failure for a reviewer, who can change no setting and give no flag."""

import re

_LIMIT = re.compile(r"\b(max_\w+|read_timeout|burst) = (\d[\d.e+]*)(?: bytes\b| s\b)?")
_FOR_OPERATORS = re.compile(
    r"""(?<!\S)--[a-z]  # a flag
    | \[(?:fields|http|routing|signing)\]  # a table
    | `tokenizer` | \blog_token\b | \b\w+_\w+\ =  # a setting""",
    re.VERBOSE,
)
_COLUMN_HINT = "name it with `text_field` in the query or the form"
_COLUMN_HINT_ON_PAGE = "enter its heading under “Column of text”"
_CLAUSE = re.compile(r"(?=; |: |, or |, and | \()")
_IN_PLACE_OF_NAME = "\0"  # of a file, which may look like a flag
_NOT_SET_UP = "this server is not set up for that, so ask whoever runs it"


def _amount(limit: re.Match[str]) -> str:
    name, value = limit[1], float(limit[2])
    if name.endswith("_bytes"):
        return f"{value / 2**20:.3g} MB" if value >= 2**20 else f"{value:,.0f} bytes"
    if name.endswith("_mib"):
        return f"{value:,.0f} MB of memory"
    return f"{value:g} seconds" if name.endswith(("_seconds", "_timeout")) else f"{value:,.0f}"


def plainly(cause: str, file_name: str | None = None) -> str:
    """With each limit as an amount, and up to the first clause that only an operator could act on."""
    name = file_name if file_name and _FOR_OPERATORS.search(file_name) else _IN_PLACE_OF_NAME
    cause = cause.replace(_COLUMN_HINT, _COLUMN_HINT_ON_PAGE)
    kept = ""
    for clause in _CLAUSE.split(_LIMIT.sub(_amount, cause.replace(name, _IN_PLACE_OF_NAME, 1))):
        if _FOR_OPERATORS.search(clause):
            break
        kept += clause
    return re.sub(r"^the (body|array)\b", "the upload", kept).replace(_IN_PLACE_OF_NAME, name, 1) or _NOT_SET_UP
