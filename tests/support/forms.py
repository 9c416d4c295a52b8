"""What web pages, editors, mail clients and people who hide a watermark do to a text."""

import html
import random
import textwrap
import unicodedata

_CYRILLIC = str.maketrans("aceopxyAEOPC", "\u0430\u0441\u0435\u043e\u0440\u0445\u0443\u0410\u0415\u041e\u0420\u0421")


def _some(text, change, share):
    chance = random.Random(0)
    return "".join(change(character) if chance.random() < share else character for character in text)


def _wrapped(text, width=72, end="\n"):
    lines = [textwrap.wrap(line, width, break_on_hyphens=False) or [""] for line in text.split("\n")]
    return end.join(line for paragraph in lines for line in paragraph)


def _page(text):
    paragraphs = (html.escape(part).replace("\n", "<br>") for part in text.split("\n\n"))
    return '<div class="post">' + "\n\n".join(f"<p>{paragraph}</p>" for paragraph in paragraphs) + "</div>"


# By name: what `reading` calls it, and the change.
FORMS = {
    "no-break spaces": ("spaces", lambda text: text.replace(" ", "\xa0")),
    "some thin spaces": ("spaces", lambda text: _some(text, lambda c: c.replace(" ", "\u2009"), 0.3)),
    "doubled spaces": ("spaces", lambda text: text.replace(" ", "  ")),
    "some doubled spaces": ("spaces", lambda text: _some(text, lambda c: c.replace(" ", "  "), 0.4)),
    "zero-width spaces": ("invisible", lambda text: text.replace(" ", "\u200b ")),
    "joiners and direction marks": (
        "invisible",
        lambda text: _some(text, lambda c: c + "\u200d\u200e\xad"[ord(c) % 3], 0.2),
    ),
    "look-alikes": ("lookalikes", lambda text: text.translate(_CYRILLIC)),
    "some look-alikes": ("lookalikes", lambda text: _some(text, lambda c: c.translate(_CYRILLIC), 0.2)),
    "full width": ("compatibility", lambda text: "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c for c in text)),
    "bold letters": (
        "compatibility",
        lambda text: _some(text, lambda c: chr(ord(c) + 0x1D3B9) if "a" <= c <= "z" else c, 0.5),
    ),
    "wrapped": ("wrapping", _wrapped),
    "wrapped narrowly with CRLF": ("wrapping", lambda text: _wrapped(text, 50, "\r\n")),
    "quoted in a reply": ("wrapping", lambda text: "> " + _wrapped(text, 70, "\n> ")),
    "html": ("html", _page),
    "several": ("html", lambda text: _page(text.translate(_CYRILLIC)).replace(" t", "&nbsp;\u200bt")),
}


def decomposed(text):
    return unicodedata.normalize("NFD", text)
