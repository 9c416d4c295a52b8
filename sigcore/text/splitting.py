"""Where tokie cuts a text into words differently from the reference tokenizer.

Such a cut shows in the ids only if the vocabulary has a token across it, so no fixed probe is sure to reveal it. These
rules come from fuzzing with vocabularies that merge across every kind of cut.
"""

import json
from typing import Any

import numpy as np

from sigcore.base.arrays import Bools, Ints, Words, kernel

_CUT_FOR_THREADS = 60_000  # bytes; tokie cuts a text of 64 KiB at spaces, also inside a run of them
_TAB, _LF, _CR, _SPACE = 9, 10, 13, 32
QWEN_PATTERN = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
LLAMA_3_PATTERN = QWEN_PATTERN.replace(r"|\p{N}|", r"|\p{N}{1,3}|")
RARE_SPACES = [code for code in range(0x3001) if chr(code).isspace() and code not in (_TAB, _LF, _CR, _SPACE)]


def split_patterns(reference: Any) -> set[str]:
    """The patterns that a tokenizer brings along, as opposed to the built-in ones of GPT-2 and BERT."""
    if reference.pre_tokenizer is None:
        return set()
    steps, found = [json.loads(reference.pre_tokenizer.__getstate__())], set()
    for step in steps:
        steps += step.get("pretokenizers", [])
        found.update(step.get("pattern", {}).values())
    return found


def glued_tokens(reference: Any) -> list[str]:
    """The tokens that would show that tokie, under GPT-2's pattern, joins a tab or an apostrophe to what follows."""
    return [reference.decode([n]) for token, n in reference.get_vocab().items() if "'" in token or "ĉ" in token]


@kernel
def too_long(characters: Words, offsets: Ints) -> Bools:
    found = np.zeros(len(offsets) - 1, np.bool_)
    for text in range(len(found)):
        size = offsets[text + 1] - offsets[text]
        if 4 * size > _CUT_FOR_THREADS:
            for code in characters[offsets[text] : offsets[text + 1]]:
                size += int(code > 0x7F) + int(code > 0x7FF) + int(code > 0xFFFF)
        found[text] = size > _CUT_FOR_THREADS
    return found


@kernel
def split_differently(characters: Words, offsets: Ints) -> Bools:
    """Under the two patterns above: a line of nothing but blanks, or a tab before anything but a plain word."""
    found = np.zeros(len(offsets) - 1, np.bool_)
    for text in range(len(found)):
        own = characters[offsets[text] : offsets[text + 1]]
        line_start = -1  # while the line has only blanks
        for i in range(len(own)):
            code = own[i]
            if code > _SPACE:
                line_start = -1
                if i and own[i - 1] == _TAB and not (97 <= code | 32 <= 122 or 48 <= code <= 57):
                    found[text] = True
            elif code in (_LF, _CR):
                if 0 <= line_start < i:
                    found[text] = True
                line_start = i + 1
    return found
