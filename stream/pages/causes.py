"""The cause of a failure for a reviewer, who can change no setting and give no flag."""

import re

_LIMIT = re.compile(r"\b(max_\w+|read_timeout) = (\d[\d.e+]*)(?: bytes\b| s\b)?")
_FOR_OPERATORS = re.compile(
    r"""(?<!\S)--[a-z]  # a flag
    | \[(?:fields|http|routing|signing)\]  # a table
    | `tokenizer` | \blog_token\b | \b\w+_\w+\ =  # a setting""",
    re.VERBOSE,
)
_CLAUSE = re.compile(r"(?=; |: |, or |, and | \()")
_NOT_SET_UP = "this server is not set up for that, so ask whoever runs it"


def _amount(limit: re.Match[str]) -> str:
    name, value = limit[1], float(limit[2])
    if name.endswith("_bytes"):
        return f"{value / 2**20:.3g} MB" if value >= 2**20 else f"{value:,.0f} bytes"
    if name.endswith("_mib"):
        return f"{value:,.0f} MB of memory"
    return f"{value:g} seconds" if name.endswith(("_seconds", "_timeout")) else f"{value:,.0f}"


def plainly(cause: str) -> str:
    """With each limit as an amount, and up to the first clause that only an operator could act on."""
    kept = ""
    for clause in _CLAUSE.split(_LIMIT.sub(_amount, cause)):
        if _FOR_OPERATORS.search(clause):
            break
        kept += clause
    return re.sub(r"^the body\b", "the upload", kept) or _NOT_SET_UP
