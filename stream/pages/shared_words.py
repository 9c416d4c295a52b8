"""Which words two texts share, found in linear time. It is for the eye, and no verdict rests on it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import groupby
from operator import or_
from typing import NamedTuple

from stream.pages.marks import Piece
from stream.pages.words import WORD_WEIGHT, Word, words_of

LONG_WORD_LETTERS = 6
_RUN_WEIGHT = 3 * WORD_WEIGHT
_QUOTATION_WEIGHT = 6 * WORD_WEIGHT
_BEYOND_CHANCE_WEIGHT = 8 * WORD_WEIGHT
_REACH = 3  # how many times longer than a passage its counterpart may be
_LEAST_REACH = 200  # words

Phrase = tuple[str, ...]


def _phrases(words: Sequence[Word], weight: int) -> list[Phrase]:
    """From each word on, the fewest that weigh so much. The last words start none."""
    spellings = [word.spelling for word in words]
    found: list[Phrase] = []
    held = 0
    for end, word in enumerate(words, 1):
        held += word.weight
        while held >= weight:
            start = len(found)
            found.append(tuple(spellings[start:end]))
            held -= words[start].weight
    return found


class Passage:
    """A text, prepared once for any number of comparisons."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.words = words_of(text)

    @cached_property
    def runs(self) -> list[Phrase]:
        """At each word, the shortest run that is more than a chance pair."""
        return _phrases(self.words, _RUN_WEIGHT)

    @cached_property
    def quotations(self) -> list[Phrase]:
        """At each word, a run that two texts on one subject seldom share."""
        return _phrases(self.words, _QUOTATION_WEIGHT)

    @cached_property
    def terms(self) -> list[Phrase]:
        """At each word, what a rewording would keep: a long word, or a word's worth of a script without spaces."""
        phrases = _phrases(self.words, WORD_WEIGHT)
        return [() if len(own) == 1 and len(own[0]) < LONG_WORD_LETTERS else own for own in phrases]


class Marked(NamedTuple):
    """A passage, and for each of its words whether the other has it too."""

    passage: Passage
    is_shared: list[bool]

    @classmethod
    def nowhere(cls, passage: Passage) -> "Marked":
        return cls(passage, [False] * len(passage.words))

    @property
    def share(self) -> float:
        return sum(self.is_shared) / max(len(self.is_shared), 1)

    def stretches(self) -> list[range]:
        """Of characters. What stands between two shared words belongs to them."""
        words = self.passage.words
        return [range(words[run.start].start, words[run[-1]].end) for run in _true_runs(self.is_shared)]

    def pieces(self) -> list[Piece]:
        text = self.passage.text
        pieces = []
        reached = 0
        for stretch in self.stretches():
            pieces.append(Piece(text[reached : stretch.start], []))
            pieces.append(Piece(text[stretch.start : stretch.stop], ["shared"]))
            reached = stretch.stop
        return [piece for piece in (*pieces, Piece(text[reached:], [])) if piece.text]


def _true_runs(flags: Sequence[bool]) -> Iterable[range]:
    start = 0
    for flag, run in groupby(flags):
        end = start + sum(1 for _ in run)
        if flag:
            yield range(start, end)
        start = end


def _richest_window(phrases: Sequence[Phrase], places: Sequence[int], length: int) -> range:
    """Where the most different ones of the phrases at those places stand together."""
    inside: Counter[Phrase] = Counter()
    best = range(0)
    most = first = 0
    for place in places:
        inside[phrases[place]] += 1
        while places[first] <= place - length:
            leaving = phrases[places[first]]
            inside[leaving] -= 1
            if not inside[leaving]:
                del inside[leaving]
            first += 1
        if len(inside) > most:
            most = len(inside)
            best = range(places[first], places[first] + length)
    return best


def _covered(word_count: int, phrases: Sequence[Phrase], places: Iterable[int]) -> list[bool]:
    flags = [False] * word_count
    for place in places:
        length = len(phrases[place])
        flags[place : place + length] = [True] * length
    return flags


def _places_beyond_chance(longer: Passage, phrases: Sequence[Phrase], wanted: set[Phrase], reach: int) -> list[int]:
    """A long text has "one of the" everywhere. So a short run counts only where the other text's counterpart is."""
    places = [place for place, phrase in enumerate(phrases) if phrase in wanted]
    if len(longer.words) <= reach:
        return places
    window = _richest_window(phrases, places, reach)
    in_long_runs: set[int] = set()
    for run in _true_runs(_covered(len(longer.words), phrases, places)):
        if sum(longer.words[place].weight for place in run) >= _BEYOND_CHANCE_WEIGHT:
            in_long_runs.update(run)
    return [place for place in places if place in window or place in in_long_runs]


def _marked(shorter: Passage, few: list[Phrase], longer: Passage, many: list[Phrase]) -> tuple[Marked, Marked]:
    reach = max(_REACH * len(shorter.words), _LEAST_REACH)
    places_in_longer = _places_beyond_chance(longer, many, set(few) - {()}, reach)
    shared = {many[place] for place in places_in_longer}
    places_in_shorter = (place for place, phrase in enumerate(few) if phrase in shared)
    return (
        Marked(shorter, _covered(len(shorter.words), few, places_in_shorter)),
        Marked(longer, _covered(len(longer.words), many, places_in_longer)),
    )


def quoted_share(passage: Passage, other: Passage) -> float:
    """How much of the passage the other has word for word, in runs of six words or more."""
    shared = set(passage.quotations).intersection(other.quotations)
    places = (place for place, phrase in enumerate(passage.quotations) if phrase in shared)
    return Marked(passage, _covered(len(passage.words), passage.quotations, places)).share


def _either(one: Marked, other: Marked) -> Marked:
    return Marked(one.passage, list(map(or_, one.is_shared, other.is_shared)))


def shared_words(one: Passage, other: Passage, single_words: bool = False) -> tuple[Marked, Marked]:
    """Both, with the runs of three words or more that they share. `single_words` adds the long words."""
    if len(one.words) > len(other.words):
        return shared_words(other, one, single_words)[::-1]
    runs = _marked(one, one.runs, other, other.runs)
    if not single_words:
        return runs
    terms = _marked(one, one.terms, other, other.terms)
    return _either(runs[0], terms[0]), _either(runs[1], terms[1])
