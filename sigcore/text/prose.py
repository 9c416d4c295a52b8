"""Telling prose from code, in which white space is evidence and must stay."""

import regex

from sigcore.text.edits import Edit

_CODE_OPENING = regex.compile(r"[ \t]{2,}\S|\t|(?:def|class|import|from|#include|#define) \S")
_CODE_SHARE = 0.3  # of the lines
_FENCED = regex.compile(r"```.*?(?:```|\Z)", regex.S)


def _is_code_line(line: str) -> bool:
    return " = " in line or line.rstrip(" \t").endswith(("{", "}", ";")) or bool(_CODE_OPENING.match(line))


def is_code(text: str) -> bool:
    lines = [line for line in text.splitlines() if line.strip()]
    return len(lines) > 2 and sum(map(_is_code_line, lines)) >= _CODE_SHARE * len(lines)


def without_fences(text: str) -> str:
    return _FENCED.sub("\n", text) if "```" in text else text


def outside_fences(text: str, edits: list[Edit]) -> list[Edit]:
    if "```" not in text:
        return edits
    fenced = bytearray(len(text) + 1)
    for fence in _FENCED.finditer(text):
        fenced[fence.start() : fence.end()] = b"\1" * len(fence[0])
    return [edit for edit in edits if not fenced[edit.start]]
