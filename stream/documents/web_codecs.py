"""Codecs for the character sets in which browsers and mail programs know more characters than Python does.

Each is one of Python's, with the characters that it lacks and those that it reads otherwise.
"""

import codecs
from collections.abc import Callable
from typing import Any, NamedTuple

_CELLS = 94  # in a row of JIS X 0208


def _as_windows_reads_jis(unknown: bytes) -> tuple[str, int]:
    """NEC's and IBM's rows, such as the circled digits, are in the same places of Windows' Shift_JIS."""
    row, cell = ((byte & 0x7F) - 0x21 for byte in unknown)
    if not (0 <= row < _CELLS and 0 <= cell < _CELLS) or (unknown[0] ^ unknown[1]) & 0x80:
        raise ValueError
    lead, trail = divmod(row * _CELLS + cell, 2 * _CELLS)
    shifted = bytes((lead + (0x81 if lead < 0x1F else 0xC1), trail + (0x40 if trail < 0x3F else 0x41)))
    return shifted.decode("cp932"), 2


def _in_seven_bits(unknown: bytes) -> tuple[str, int]:
    if not unknown.isascii():
        raise ValueError
    return _as_windows_reads_jis(unknown)


def _lone_euro(unknown: bytes) -> tuple[str, int]:
    if unknown[0] != 0x80:
        raise ValueError
    return "€", 1


def _as_windows_reads_big5(unknown: bytes) -> tuple[str, int]:
    """Its signs, such as the euro's. In later rows it disagrees with Hong Kong's set."""
    if unknown[0] > 0xA3:
        raise ValueError
    return unknown.decode("cp950"), 2


def _nothing_more(unknown: bytes) -> tuple[str, int]:
    raise ValueError


class _Extension(NamedTuple):
    base: str
    read_unknown: Callable[[bytes], tuple[str, int]]  # from two bytes, a character and how many it took
    corrections: dict[int, int]


_JIS = str.maketrans("\u301c\u2016\u2212\xa2\xa3\xac", "\uff5e\u2225\uff0d\uffe0\uffe1\uffe2")
_BIG5 = str.maketrans(
    "\u2022\uff64\u203e\u223c\u2641\u2609\xa5\xa2\xa3", "\u2027\ufe51\xaf\uff5e\u2295\u2299\uffe5\uffe0\uffe1"
)
_ONCE_PRIVATE = str.maketrans(
    "\ue5e5\ue78d\ue78e\ue78f\ue790\ue791\ue792\ue793\ue794\ue795\ue796\ue7c7\ue81e\ue826\ue82b\ue82c\ue832\ue843"
    "\ue854\ue864",
    "\u3000\ufe10\ufe12\ufe11\ufe13\ufe14\ufe15\ufe16\ufe17\ufe18\ufe19\u1e3f\u9fb4\u9fb5\u9fb6\u9fb7\u9fb8\u9fb9"
    "\u9fba\u9fbb",
)
_EXTENSIONS = {
    "web_euc_jp": _Extension("euc_jp", _as_windows_reads_jis, _JIS),
    "web_iso2022_jp": _Extension("iso2022_jp_ext", _in_seven_bits, _JIS),
    "web_gb18030": _Extension("gb18030", _lone_euro, _ONCE_PRIVATE),
    "web_big5": _Extension("big5hkscs", _as_windows_reads_big5, _BIG5),
    "web_koi8_u": _Extension("koi8_u", _nothing_more, str.maketrans("╝╬", "ўЎ")),
}


def _handler(name: str, errors: str) -> str:
    """The name of an error handler that tries the extension before it does what `errors` says."""

    def handle(error: UnicodeError) -> tuple[str | bytes, int]:
        assert isinstance(error, UnicodeDecodeError)
        try:
            character, size = _EXTENSIONS[name].read_unknown(error.object[error.start : error.start + 2])
        except ValueError:
            return codecs.lookup_error(errors)(error)
        return character, error.start + size

    codecs.register_error(f"{name}_{errors}", handle)
    return f"{name}_{errors}"


def _codec(name: str) -> codecs.CodecInfo | None:
    if name not in _EXTENSIONS:
        return None
    base, corrections = codecs.lookup(_EXTENSIONS[name].base), _EXTENSIONS[name].corrections

    class Decoder(codecs.IncrementalDecoder):
        def __init__(self, errors: str = "strict") -> None:
            super().__init__(errors)
            self._base = base.incrementaldecoder(_handler(name, errors))

        def decode(self, input: Any, final: bool = False) -> str:
            return self._base.decode(input, final).translate(corrections)

        def reset(self) -> None:
            self._base.reset()

    def decode(input: Any, errors: str = "strict") -> tuple[str, int]:
        return Decoder(errors).decode(input, final=True), len(input)

    return codecs.CodecInfo(base.encode, decode, incrementaldecoder=Decoder, name=name)


codecs.register(_codec)

# Programs name the narrow set and write the wide one. The keys are Python's own names.
WIDER = {
    "ascii": "cp1252",
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "iso8859-11": "cp874",
    "tis-620": "cp874",
    "utf-16": "utf-16-le",  # where there is no byte-order mark
    "shift_jis": "cp932",
    "euc_kr": "cp949",
    "euc_jp": "web_euc_jp",
    "iso2022_jp": "web_iso2022_jp",
    "gb2312": "web_gb18030",
    "gbk": "web_gb18030",
    "gb18030": "web_gb18030",
    "big5": "web_big5",
    "big5hkscs": "web_big5",
    "koi8-u": "web_koi8_u",
}
