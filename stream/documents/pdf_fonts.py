"""Whether a PDF's fonts say which characters they draw."""

import string
from collections import Counter
from collections.abc import Sequence

import regex

from stream.documents.pdf_lines import Line

UNKNOWN = "\ufffd"
# Word's bullets are private characters of its symbol fonts.
MEANINGLESS = regex.compile(r"(?![\s\uf0b7\uf0a7])[\p{Cc}\p{Co}\p{Cn}\ufffd]")

_LEAST_LETTERS = 0.6  # of the characters but spaces
_LEAST_SMALL = 0.6  # of the letters
_LEAST_VOWELS = 0.3  # of the letters
_LEAST_SPACES = 0.08  # of the characters
_MOST_SPOILT = 0.5  # of the characters may stand in words that have an unknown one
_WORD_OR_PART = regex.compile(r"\S{1,12}")  # some scripts have no spaces
_WORD = regex.compile(r"\p{L}{2}")
_FIRST_CODES = "".join(map(chr, range(ord("!"), ord("0"))))


def legible(lines: Sequence[Line]) -> list[Line]:
    """Without the unknown characters, and without the lines that have little else."""
    kept = []
    for line in lines:
        if UNKNOWN not in line.text:
            kept.append(line)
        elif 2 * line.text.count(UNKNOWN) <= len("".join(line.text.split())) or _WORD.search(line.text):
            kept.append(line._replace(text=" ".join(line.text.replace(UNKNOWN, "").split())))
    return kept


def reads_as_text(codes: str) -> bool:
    """Some fonts without a map, such as TeX's bitmaps, number their glyphs as ASCII or Unicode does."""
    letters = [code for code in codes if code.isalpha()]
    spaces = codes.count(" ")
    if not letters or len(letters) < _LEAST_LETTERS * (len(codes) - spaces):
        return False
    is_small = sum(not letter.isupper() for letter in letters) >= _LEAST_SMALL * len(letters)
    has_vowels = sum(letter in "aeiouy" for letter in letters) >= _LEAST_VOWELS * len(letters)
    return spaces >= _LEAST_SPACES * len(codes) or (is_small and has_vowels)


def _is_numbered_by_first_use(text: str) -> bool:
    """Such a font claims a plain encoding, and so its text begins with ASCII's punctuation in order."""
    counts = Counter(text)
    signs = sum(counts[sign] for sign in string.punctuation + string.digits)
    return _FIRST_CODES in "".join(counts) and 2 * signs > counts.total()


def is_gibberish(text: str) -> bool:
    inked = "".join(text.split())
    words = _WORD_OR_PART.findall(text) if UNKNOWN in text else ()
    spoilt = sum(len(word) for word in words if UNKNOWN in word)
    return spoilt > _MOST_SPOILT * len(inked) or _is_numbered_by_first_use(inked)
