"""From the order in which a line stands on the page to the order in which it is read.

This undoes Unicode's bidirectional algorithm. Where two texts would look alike, it gives the more usual one.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence

# A line is matched as a string of these, one for each cluster of characters.
_KINDS = {"L": "L", "R": "R", "AL": "A", "EN": "9", "AN": "9", "CS": ",", "ES": "-", "ET": "%"}
_OPENING, _CLOSING = "([{«\u2039", ")]}»\u203a"

_LATIN = r"L(?:[^RA]*[L9])?(?:(?<=9)%)?"
_AMONG_HEBREW = re.compile(rf"{_LATIN}|%*9(?:[,-]?9)*%*")
_AMONG_ARABIC = re.compile(rf"{_LATIN}|9(?:,?9)*")  # where signs and units are no part of a number
_AMONG_LATIN = re.compile(r"[RA](?:[^L]*[RA])?")
_STOPS = (".", ",", ":", "!", "?")


def kind(cluster: str) -> str:
    if cluster in _OPENING or cluster in _CLOSING:
        return "("
    kinds = [_KINDS.get(unicodedata.bidirectional(character), " ") for character in cluster]
    return next((found for found in kinds if found in "LRA"), kinds[0])


def leans_right(kinds: Iterable[str]) -> bool:
    return sum((found in "RA") - (found == "L") for found in kinds) > 0


def is_right_to_left(clusters: Sequence[str], by_default: bool) -> bool:
    """The default holds, unless both ends of the line and most of its letters say otherwise."""
    letters = [found for found in map(kind, clusters) if found in "LRA"]
    if not letters or (by_default and clusters[0] in _STOPS):
        return by_default
    signs = {letters[0] != "L", letters[-1] != "L", leans_right(letters)}
    return signs.pop() if len(signs) == 1 else by_default


def _with_its_bracket(kinds: str, start: int, end: int) -> tuple[int, int]:
    """A run that holds one bracket of a pair takes in the other."""
    if kinds.count("(", start, end) % 2:
        if kinds.startswith("(", end):
            return start, end + 1
        if kinds.endswith("(", 0, start):
            return start - 1, end
    return start, end


def _facing_their_words(clusters: Sequence[str], turned: Iterable[int]) -> list[str]:
    """Programs disagree on whether a mirrored bracket is saved as it looks or as it was typed."""
    faced = ["", *clusters, ""]
    for at in turned:
        before, bracket, after = faced[at : at + 3]
        pair = max(_OPENING.find(bracket), _CLOSING.find(bracket))
        opens = not before.strip() or after[:1].isalnum()
        closes = not after.strip() or before[:1].isalnum()
        if opens != closes:
            faced[at + 1] = _OPENING[pair] if opens else _CLOSING[pair]
    return faced[1:-1]


def _from_the_right(clusters: Sequence[str], kinds: str) -> list[str]:
    order = list(range(len(clusters)))
    unturned: set[int] = set()
    done = 0
    for run in (_AMONG_ARABIC if "A" in kinds else _AMONG_HEBREW).finditer(kinds):
        start, end = _with_its_bracket(kinds, *run.span())
        start, done = max(start, done), end
        order[start:end] = reversed(order[start:end])
        unturned.update(range(start, end))
    order.reverse()
    brackets = [at for at, place in enumerate(order) if kinds[place] == "(" and place not in unturned]
    return _facing_their_words([clusters[place] for place in order], brackets)


def in_reading_order(clusters: Sequence[str], right_to_left: bool) -> str:
    """The clusters are given from left to right, and each is in reading order itself."""
    kinds = "".join(map(kind, clusters))
    if right_to_left:
        return "".join(_from_the_right(clusters, kinds))
    ordered = list(clusters)
    for run in _AMONG_LATIN.finditer(kinds):
        start, end = run.span()
        ordered[start:end] = _from_the_right(clusters[start:end], run[0])
    return "".join(ordered)
