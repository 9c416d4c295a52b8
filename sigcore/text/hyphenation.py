"""Joining words that were broken at the end of a line."""

import numpy as np
import regex

from sigcore.text.edits import Edit
from sigcore.text.prose import is_code, outside_fences
from sigcore.text.tokenizer import Tokenizer

_SOFT_HYPHEN = "\u00ad"
_BROKEN = regex.compile(
    # It starts at the hyphen and looks back, as starting at every word is far slower.
    r"(?P<gap>(?P<hyphen>[-\u2010\u00ad])(?<=(?<![\p{L}\p{N}])(?P<head>[\p{L}\p{N}]{1,40}).)[ \t]*\r?\n)"
    r"(?=(?P<tail>[\p{L}\p{N}]{1,40}))"
)
_WORDS = regex.compile(r"[\p{L}\p{N}]+")
_COMPOUNDS = regex.compile(r"([\p{L}\p{N}]+)-(?=([\p{L}\p{N}]+))")
_SUSPENDED = frozenset(("and", "or", "und", "oder"))  # as in "short- and long-term"


def hyphenation(text: str, tokenizer: Tokenizer) -> list[Edit]:
    """The hyphen of a compound stays. The text's other words tell which it is, and else the vocabulary does."""
    breaks = list(_BROKEN.finditer(text))
    if not breaks or is_code(text):
        return []
    words = set(_WORDS.findall(text.lower()))
    compounds = set(_COMPOUNDS.findall(text.lower()))
    spellings = [form for found in breaks for form in _spellings(found["head"], found["tail"])]
    _, offsets = tokenizer.encode(spellings)
    counts = np.diff(offsets).tolist()

    def between(found: "regex.Match[str]", joined: int, hyphenated: int) -> str:
        head, tail = found["head"].lower(), found["tail"].lower()
        if found["hyphen"] == _SOFT_HYPHEN:
            return ""
        if (head, tail) in compounds or not (found["head"].isalpha() and found["tail"][0].islower()):
            return "-"
        # A compound also takes one token less without its hyphen.
        is_one_word = head + tail in words or joined < hyphenated - 1
        return "" if is_one_word else "- " if tail in _SUSPENDED else "-"

    edits = [
        Edit(*found.span("gap"), between(found, joined, hyphenated))
        for found, joined, hyphenated in zip(breaks, counts[0::2], counts[1::2], strict=True)
    ]
    return outside_fences(text, edits)


def _spellings(head: str, tail: str) -> tuple[str, str]:
    return f" {head}{tail}", f" {head}-{tail}"
