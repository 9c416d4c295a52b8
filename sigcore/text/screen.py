"""One quick pass over many texts, to find the few in which there may be anything to undo."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from sigcore.base.arrays import Bytes, Ints, Words, borrowing, kernel, offsets_of
from sigcore.text import characters
from sigcore.text.layout import DOUBLED_SHARE
from sigcore.text.lines import FULL_SHARE, LONGER_THAN_VERSE, NARROWEST, WIDEST
from sigcore.text.lookalikes import script_of

# What a text may hold, as bits. The first two are kinds of letter, which a word of look-alikes has side by side.
_LATIN, _OTHER_SCRIPT, ODD_CHARACTERS, _UNKNOWN, LIGATURES = (1 << bit for bit in range(5))
MARKUP, DOUBLED, ESCAPED, WRAPPED, QUOTED, INDENTED, HYPHENATED = (1 << bit for bit in range(5, 12))

_TAB, _LINE_FEED, _SPACE, _QUOTE_MARK, _BACKSLASH, _COMMA = map(ord, "\t\n >\\,")
_HYPHENS = tuple(map(ord, "-\u2010\u00ad"))

_BLOCK = 16  # characters
_CHARACTERS_PER_ODD = 250  # odd characters that are any rarer cannot cost enough tokens to be undone

_classes = np.full(0x110000, _UNKNOWN, np.uint8)  # filled in as characters turn up


def _class_of(character: str) -> int:
    script = script_of(character) if character.isalpha() else None
    odd = not character.isascii() and bool(
        characters.invisible(character)
        or characters.spaces(character)
        or (character.isalnum() and characters.plain_form(character) != character)
        or unicodedata.combining(character) > 200
        or character in "\u3099\u309a"
        or "\u1161" <= character <= "\u11c2"
    )
    letter = _LATIN if script == "Latin" else _OTHER_SCRIPT if script else 0
    return ODD_CHARACTERS * odd | LIGATURES * bool(characters.ligatures(character)) | letter


@kernel
def _odd_characters(own: Words, classes: Bytes) -> int:
    seen = odd = previous = 0
    for code in own:
        kind = classes[code]
        seen |= kind & (_UNKNOWN | LIGATURES)
        odd += (kind & ODD_CHARACTERS > 0) | ((kind ^ previous) & 3 == 3)
        previous = kind
    return seen | ODD_CHARACTERS * (odd * _CHARACTERS_PER_ODD > len(own))


@borrowing
def _line_end(own: Words, start: int) -> int:
    """Or the text's end. Whole blocks are tested at once."""
    end = start
    while end + _BLOCK <= len(own):
        has_line_feed = False
        for at in range(_BLOCK):
            has_line_feed |= own[np.uint64(end + at)] == _LINE_FEED
        if has_line_feed:
            break
        end += _BLOCK
    while end < len(own) and own[np.uint64(end)] != _LINE_FEED:
        end += 1
    return end


@kernel
def _may_be_wrapped(own: Words) -> bool:
    """A lenient test for a fixed width: enough lines leave no room for the next one's first word."""
    width = start = 0
    while start < len(own):
        end = _line_end(own, start)
        if end - start > width:
            for i in range(start, end):
                if own[i] == _SPACE:
                    width = end - start
                    break
        start = end + 1
    if not NARROWEST <= width <= WIDEST + 2:
        return False
    start = filled = full = 0
    end = _line_end(own, 0)
    while end < len(own):
        word_end = end + 1
        while word_end < len(own) and own[word_end] > _SPACE:
            word_end += 1
        filled += end - start > 1
        full += word_end > end + 1 and word_end - start >= width - 2
        start = end + 1
        end = _line_end(own, start)
    return full >= 2 and full >= FULL_SHARE * filled


@kernel
def _may_be_letter(code: int) -> bool:
    return 97 <= code | 32 <= 122 or code > 0xBF


@kernel
def _line_signs(own: Words) -> int:
    """From the characters on both sides of each line break."""
    signs: int = QUOTED * (own[0] == _QUOTE_MARK)
    start = breaks = indented = 0
    end = _line_end(own, 0)
    while end < len(own) - 1:
        last = end - 1
        while last > start and own[last] <= _SPACE:
            last -= 1
        first = end + 1
        while first < len(own) - 1 and (own[first] == _SPACE or own[first] == _TAB):
            first += 1
        is_indented = first > end + 1
        breaks += own[first] > _SPACE
        indented += is_indented and own[first] > _SPACE
        signs |= QUOTED * (own[end + 1] == _QUOTE_MARK)
        if last > start:
            is_hyphen = own[last] in _HYPHENS
            signs |= HYPHENATED * (is_hyphen and own[last - 1] > _SPACE and own[last - 1] != own[last])
            is_open = is_hyphen or own[last] == _COMMA or _may_be_letter(own[last])
            if is_open and own[first] >= 97 and _may_be_letter(own[first]) and NARROWEST <= last + 1 - start <= WIDEST:
                signs |= INDENTED * is_indented | WRAPPED * (last + 1 - start >= LONGER_THAN_VERSE)
        start = end + 1
        end = _line_end(own, start)
    signs |= INDENTED * (0 < indented == breaks)
    return signs


@kernel
def _screen(codes: Words, offsets: Ints, classes: Bytes, found: Ints) -> None:
    for text in range(len(found)):
        own = codes[offsets[text] : offsets[text + 1]]
        wide = marks = backslashes = line_ends = gaps = doubled = np.uint32(0)
        for i in range(len(own)):
            wide |= np.uint32((own[i] > 127) & ((own[i] < 0x2010) | (own[i] > 0x2027)))  # dashes and quotes are plain
            line_ends += np.uint32(own[i] == _LINE_FEED)
            backslashes += np.uint32(own[i] == _BACKSLASH)
        first, second, third = own, own[1:], own[2:]
        for i in range(len(third)):
            gap = (first[i] > 32) & (second[i] == 32)
            opens = (first[i] == 60) | (first[i] == 38)
            marks |= np.uint32(opens & ((second[i] > 64) | (second[i] == 47) | (second[i] == 35) | (second[i] == 33)))
            gaps += np.uint32(gap)
            doubled += np.uint32(gap & (third[i] == 32))
        found[text] = (
            (_odd_characters(own, classes) if wide else 0)
            | MARKUP * (marks > 0)
            | ESCAPED * (backslashes > 0 and line_ends * WIDEST < len(own))
            | (_line_signs(own) if line_ends else 0)
            | DOUBLED * (doubled > 0.9 * DOUBLED_SHARE * gaps)
            | WRAPPED * (line_ends > 0 and line_ends * WIDEST * 2 > len(own) and _may_be_wrapped(own))
        )


def screen(texts: Sequence[str]) -> Ints:
    """For each text, the bits of what it may hold."""
    codes = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.uint32)
    offsets = offsets_of(list(map(len, texts)))
    found = np.empty(len(texts), np.int64)
    _screen(codes, offsets, _classes, found)
    if (found & _UNKNOWN).any():
        new = np.unique(codes[_classes[codes] == _UNKNOWN])
        _classes[new] = [_class_of(chr(code)) for code in new.tolist()]
        _screen(codes, offsets, _classes, found)
    return found
