"""Jupyter's notebooks."""

import json
import re
from collections.abc import Iterator

import msgspec

from stream.documents.bundle import Bundle, Cell, is_text
from stream.documents.charsets import decoded
from stream.documents.content import Content, Unreadable, damaged
from stream.documents.web_page import read_web_page

_Lines = str | list[str]

_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_INLINE_PICTURE = re.compile(r"data:image/[\w.+-]+;base64,[A-Za-z0-9+/=]+")
_WHOLE = "this is all the cells together, without what they printed"


class _Shown(msgspec.Struct):
    markdown: _Lines = msgspec.field(default="", name="text/markdown")
    html: _Lines = msgspec.field(default="", name="text/html")
    plain: _Lines = msgspec.field(default="", name="text/plain")


class _Output(msgspec.Struct):
    name: str = ""  # of a stream
    text: _Lines = ""
    data: _Shown = msgspec.field(default_factory=_Shown)


class _Cell(msgspec.Struct):
    source: _Lines = ""
    input: _Lines = ""  # the source of a cell of code, in format 3
    outputs: list[_Output] = []


class _Worksheet(msgspec.Struct):
    cells: list[_Cell] = []


class _Notebook(_Worksheet):
    worksheets: list[_Worksheet] = []  # in format 3


def _text(lines: _Lines) -> str:
    return _INLINE_PICTURE.sub("", "".join(lines)).replace("\r\n", "\n")


def _displayed(shown: _Shown) -> str:
    """The stand-ins for figures and other objects are nobody's text."""
    plain = _text(shown.plain)
    is_stand_in = not plain or (plain.startswith("<") and plain.endswith(">"))
    if shown.markdown or not is_stand_in:
        return _text(shown.markdown) or plain
    return read_web_page(_text(shown.html).encode(errors="replace"), "utf-8").text


def _printed(output: _Output) -> str:
    """A stream may be cut anywhere, and all else has lines of its own. Warnings are nobody's text."""
    if output.name == "stderr":
        return ""
    displayed = _displayed(output.data).removesuffix("\n")
    return _TERMINAL_COLOUR.sub("", _text(output.text) or (displayed and f"{displayed}\n"))


def _cells(notebook: _Notebook) -> list[_Cell]:
    return [cell for sheet in (notebook, *notebook.worksheets) for cell in sheet.cells]


def _texts(cells: list[_Cell]) -> Iterator[Cell]:
    for number, cell in enumerate(cells, 1):
        if is_text(source := _text(cell.source or cell.input)):
            yield Cell(f"cell-{number}", Content(source))
        try:
            if is_text(printed := "".join(map(_printed, cell.outputs))):
                yield Cell(f"cell-{number}/output", Content(printed.removesuffix("\n")))
        except Unreadable as error:
            yield Cell(f"cell-{number}/output", error)


def read_notebook(data: bytes, charset: str | None) -> Bundle:
    """The cells are also judged together, since an answer is often split into its prose and its code."""
    try:
        fields = json.loads(decoded(data, charset))  # which takes NaN, as Jupyter does
        cells = _cells(msgspec.convert(fields, _Notebook))
    except json.JSONDecodeError:
        raise damaged("notebook", "it is cut short, or is not valid JSON") from None
    except msgspec.ValidationError:
        raise Unreadable("it is JSON, and no Jupyter notebook") from None
    sources = list(filter(is_text, (_text(cell.source or cell.input).strip("\n") for cell in cells)))
    whole = Content("\n\n".join(sources), _WHOLE if any(cell.outputs for cell in cells) else None)
    return Bundle(whole if len(sources) > 1 else None, list(_texts(cells)))
