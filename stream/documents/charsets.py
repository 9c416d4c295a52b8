"""Bytes to text, where a page or a mail names its character set and may be wrong about it."""

import codecs
import io
import re
from contextlib import suppress

import webencodings

from stream.decoding import Text
from stream.documents.content import Unreadable
from stream.documents.web_codecs import WIDER

# Browsers refuse the first, and read the second as Windows-1252 in a page. Mail programs read what they can.
_NOT_AS_ON_THE_WEB = {"replacement": None, "x-user-defined": "cp1252"}
_SEVEN_BITS = ("iso2022", "web_iso2022", "utf-7", "hz")
_SAYS_NOTHING = ("ascii", "us-ascii", "ansi_x3.4-1968")  # what a program names when it does not know
_SHIFT_TO_JAPANESE = re.compile(rb"\x1b\$[@B]")
_SHIFT = b"\x1b$"  # to a set of ISO 2022, whose bytes are valid UTF-8 as well
_MISREAD = re.compile(r"\x00|\x1b\$")
_MOST_STRAY = 0.002  # bytes that are not in the set that a text names, for each of its letters


def name_of(label: str | None) -> str | None:
    """Python's name for a character set, by a label that Python or the WHATWG Encoding Standard knows.

    >>> name_of("latin1"), name_of("x-sjis"), name_of("zlib")
    ('iso8859-1', 'cp932', None)
    """
    with suppress(LookupError, ValueError):
        b" ".decode(label or "", "ignore")  # a codec such as zlib is no character set
        return codecs.lookup(label or "").name
    known = webencodings.lookup(label) if label and label.isascii() else None
    return _NOT_AS_ON_THE_WEB.get(known.name, known.codec_info.name) if known else None


def codec_of(label: str | None) -> str | None:
    """The codec that reads as a browser does.

    >>> codec_of("latin1"), codec_of("windows-874")
    ('cp1252', 'cp874')
    """
    name = name_of(label)
    return WIDER.get(name or "", name)


def declared_codec(label: str | None) -> str | None:
    """None for a label that tells nothing, such as `binary` or `us-ascii`."""
    return None if (label or "").strip().lower() in _SAYS_NOTHING else codec_of(label)


def _named_by(data: bytes, declared: str | None) -> str | None:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and not data.startswith(codecs.BOM_UTF32_LE):
        return "utf-16"
    if data.isascii() and _SHIFT_TO_JAPANESE.search(data) and "2022" not in (declared or ""):
        return codec_of("iso-2022-jp")
    return declared_codec(declared)


def _but_for_strays(data: bytes, codec: str) -> str | None:
    """A text that says it is UTF-8, and has one accent in another set, is more likely Windows-1252."""
    is_utf8 = codec == "utf-8"
    text = data.decode("utf-8-sig" if is_utf8 else codec, "replace")
    most = (not is_utf8) + _MOST_STRAY * sum(map(str.isalpha, text))
    return text if text.count("\ufffd") <= most and not _MISREAD.search(text) else None


def _text(data: bytes, declared: str | None) -> str:
    codec = _named_by(data, declared)
    looks_like_ascii = codec and (codec.startswith(_SEVEN_BITS) or b"\0" in data)
    for attempt in (codec, "utf-8-sig") if looks_like_ascii else ("utf-8-sig", codec):
        with suppress(UnicodeError):
            if attempt and not _MISREAD.search(text := data.decode(attempt)):
                return text
    if codec and (mostly := _but_for_strays(data, codec)):
        return mostly
    if _SHIFT in data and data.isascii():
        raise UnicodeError
    guessed = Text(io.BufferedReader(io.BytesIO(data)), "a text")
    return guessed.mend(guessed.lines.read())


def decoded(data: bytes, declared: str | None = None) -> str:
    """Text in another set is hardly ever valid UTF-8, so that is tried first. Line ends become LF."""
    try:
        return _text(data, declared).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeError:
        tried = "the character set that it names" if declared else "Windows-1252"
        raise Unreadable(f"the text is neither in {tried}, nor in UTF-8: save it as UTF-8") from None
