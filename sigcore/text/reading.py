"""Reading a text as the model wrote it, whatever a web page, an editor or someone hiding a watermark did to it since.

A model writes in the tokens of its vocabulary, so a change of the surface nearly always makes a text take more of them.
A change that a model could have written is therefore undone only if that saves tokens. The key plays no part, so no
budget is spent.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.text import characters, layout, lines
from sigcore.text.edits import Edit, applied, before
from sigcore.text.escapes import escapes
from sigcore.text.hyphenation import hyphenation
from sigcore.text.lookalikes import lookalikes
from sigcore.text.screen import (
    DOUBLED,
    ESCAPED,
    HYPHENATED,
    INDENTED,
    LIGATURES,
    MARKUP,
    ODD_CHARACTERS,
    QUOTED,
    WRAPPED,
    screen,
)
from sigcore.text.tokenizer import Tokenizer

# Of the text's tokens. A few odd characters are more likely the model's own, and cost little if they are not.
_LEAST_SAVING = 0.02


class _Step(NamedTuple):
    name: str
    sign: int  # the screen's bit for the texts that may need it
    edits: Callable[[str, Tokenizer], list[Edit]]
    is_sure: bool = False  # a model would not have written what it undoes, so it need not save tokens


def _plain(edits: Callable[[str], list[Edit]]) -> Callable[[str, Tokenizer], list[Edit]]:
    return lambda text, _: edits(text)


_STEPS = (
    _Step("escapes", ESCAPED, _plain(escapes), is_sure=True),
    _Step("html", MARKUP, _plain(layout.markup)),
    _Step("invisible", ODD_CHARACTERS, _plain(characters.invisible)),
    _Step("spaces", ODD_CHARACTERS, _plain(characters.spaces)),
    _Step("compatibility", ODD_CHARACTERS, _plain(characters.compatibility)),
    _Step("compatibility", LIGATURES, _plain(characters.ligatures), is_sure=True),
    _Step("decomposed", ODD_CHARACTERS, _plain(characters.decomposed)),
    _Step("lookalikes", ODD_CHARACTERS, _plain(lookalikes)),
    _Step("wrapping", QUOTED, _plain(lines.quote_marks), is_sure=True),
    _Step("indentation", INDENTED, _plain(lines.indentation), is_sure=True),
    _Step("wrapping", WRAPPED, _plain(lines.wrapping), is_sure=True),
    _Step("hyphenation", HYPHENATED, hyphenation, is_sure=True),
    _Step("spaces", DOUBLED, _plain(layout.doubled_spaces)),
)


class Reading(NamedTuple):
    text: str
    undone: tuple[str, ...] = ()
    rounds: tuple[Sequence[Edit], ...] = ()

    def edited(self, edits: Sequence[Edit], name: str | None = None) -> "Reading":
        undone = self.undone if name in (None, *self.undone) else (*self.undone, str(name))
        return Reading(applied(self.text, edits), undone, (*self.rounds, edits))

    def in_original(self, stretches: Sequence[tuple[int, int]]) -> Sequence[tuple[int, int]]:
        for edits in reversed(self.rounds):
            stretches = before(edits, stretches)
        return stretches


def _read(reading: Reading, signs: int, tokenizer: Tokenizer) -> Reading:
    """One change can hide the cost of another, so a step with many edits need only do no harm, if all together save."""
    counts: list[int] = []
    given = reading
    is_sure = False
    for step in _STEPS:
        if signs & step.sign and (edits := step.edits(reading.text, tokenizer)):
            counts = counts or [len(tokenizer.encode([reading.text])[0])]
            proposed = reading.edited(edits, step.name)
            count = len(tokenizer.encode([proposed.text])[0])
            is_dense = len(edits) >= _LEAST_SAVING * count
            if step.is_sure or counts[-1] - count >= (0 if is_dense else _LEAST_SAVING * count):
                reading, signs = proposed, int(screen([proposed.text])[0])
                counts.append(count)
                is_sure |= step.is_sure
    if not is_sure and (not counts or counts[0] - counts[-1] < _LEAST_SAVING * counts[-1]):
        return given
    if "wrapping" in reading.undone and (edits := lines.paragraph_breaks(reading.text)):
        return reading.edited(edits)
    return reading


def read(texts: Sequence[str], tokenizer: Tokenizer) -> dict[int, Reading]:
    """By position, those in which something was undone."""
    signs = screen(texts)
    found = {n: _read(Reading(texts[n]), int(signs[n]), tokenizer) for n in np.flatnonzero(signs).tolist()}
    return {number: reading for number, reading in found.items() if reading.undone}
