"""Where tokie cuts a text into words differently from the reference tokenizer.

Such a cut shows in the ids only if the vocabulary has a token across it, so no fixed probe is sure to reveal it. These
rules come from fuzzing with vocabularies that merge across every kind of cut.
"""

import json
from typing import Any

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Ints, Words, borrowing, kernel

UNCHECKED, AGREES, DIFFERS_BEFORE_APOSTROPHE, DIFFERS = range(4)  # how far tokie is trusted with a character
_TAB, _LF, _CR, _SPACE, _APOSTROPHE = map(ord, "\t\n\r '")
QWEN_PATTERN = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
LLAMA_3_PATTERN = QWEN_PATTERN.replace(r"|\p{N}|", r"|\p{N}{1,3}|")
RARE_SPACES = [code for code in range(0x3001) if chr(code).isspace() and code not in (_TAB, _LF, _CR, _SPACE)]


def _steps(stage: Any) -> list[dict[str, Any]]:
    """Of a tokenizer's normalizer or its pre-tokenizer, in any order."""
    steps = [] if stage is None else [json.loads(stage.__getstate__())]
    for step in steps:
        steps += step.get("pretokenizers", []) + step.get("normalizers", [])
    return [step for step in steps if step["type"] != "Sequence"]


def _only_composes(reference: Any) -> bool:
    """Whether it leaves a text as it is, but for joining letters with their accents."""
    return all(step["type"] == "NFC" for step in _steps(reference.normalizer))


def spells_bytes(reference: Any) -> bool:
    """Whether its tokens spell a composed text, with one character for each byte."""
    return _only_composes(reference) and any(step["type"] == "ByteLevel" for step in _steps(reference.pre_tokenizer))


def split_patterns(reference: Any) -> set[str]:
    """The patterns that a tokenizer brings along, as opposed to the built-in ones of GPT-2 and BERT."""
    return {pattern for step in _steps(reference.pre_tokenizer) for pattern in step.get("pattern", {}).values()}


def glued_tokens(reference: Any) -> list[str]:
    """The tokens that would show that tokie, under GPT-2's pattern, joins a tab or an apostrophe to what follows."""
    return [reference.decode([n]) for token, n in reference.get_vocab().items() if "'" in token or "ĉ" in token]


def splits_before_spaces(reference: Any) -> bool:
    """Whether a text may be cut before any space that follows a visible character, and still get the same ids."""
    steps = _steps(reference.pre_tokenizer)
    added = reference.get_added_tokens_decoder().values()
    return (
        _only_composes(reference)
        and not any(token.rstrip or " " in token.content.lstrip() for token in added)
        and all(map(_is_familiar, steps))
        and any(step["type"] == "Split" or step.get("use_regex") for step in steps)
    )


def _is_familiar(step: dict[str, Any]) -> bool:
    if step["type"] == "Split":
        is_known = step["pattern"].get("Regex") in (QWEN_PATTERN, LLAMA_3_PATTERN)
        return bool(is_known and step["behavior"] == "Isolated" and not step["invert"])
    return step["type"] == "Digits" or (step["type"] == "ByteLevel" and not step["add_prefix_space"])


@borrowing
def _splits_differently(text: Words, at: int) -> bool:
    """Under the two patterns above: a line of nothing but blanks, or a tab before anything but a plain word."""
    code = text[at]
    if code > _SPACE:
        return bool(at > 0 and text[at - 1] == _TAB and not (97 <= code | 32 <= 122 or 48 <= code <= 57))
    if code not in (_LF, _CR):
        return False
    before = at - 1
    while before >= 0 and text[before] <= _SPACE and text[before] not in (_LF, _CR):
        before -= 1
    return bool(0 <= before < at - 1 and text[before] <= _SPACE)


@kernel
def doubts_in(characters: Words, offsets: Ints, trust: Bytes, has_pattern: bool) -> Bools:
    """The characters that are unchecked, or that tokie is known to treat differently where they stand."""
    doubts = np.zeros(len(characters), np.bool_)
    for number in range(len(offsets) - 1):
        text = characters[offsets[number] : offsets[number + 1]]
        found = doubts[offsets[number] : offsets[number + 1]]
        previous = _SPACE
        for at in range(len(text)):
            code = text[at]
            state = trust[code]
            if (state != AGREES) | (previous < _SPACE) | (code < _SPACE):
                is_before_apostrophe = at + 1 < len(text) and text[at + 1] == _APOSTROPHE
                differs = is_before_apostrophe if state == DIFFERS_BEFORE_APOSTROPHE else state != AGREES
                found[at] = differs or (has_pattern and _splits_differently(text, at))
            previous = code
    return doubts
