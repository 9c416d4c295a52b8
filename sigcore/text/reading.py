"""Reading a text as the model wrote it, whatever a web page, an editor or someone hiding a watermark did to it since.

A model writes in the tokens of its vocabulary, so a change of the surface nearly always makes a text take more of them.
Each kind of change is therefore undone only if that saves tokens. The key plays no part, so no budget is spent.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.text import characters, layout
from sigcore.text.edits import Edit, applied, before
from sigcore.text.lookalikes import lookalikes
from sigcore.text.screen import DOUBLED, MARKUP, ODD_CHARACTERS, WRAPPED, screen
from sigcore.text.tokenizer import Tokenizer

# Of the text's tokens. A few odd characters are more likely the model's own, and cost little if they are not.
_LEAST_SAVING = 0.02

_STEPS: tuple[tuple[str, int, Callable[[str], list[Edit]]], ...] = (
    ("html", MARKUP, layout.markup),
    ("invisible", ODD_CHARACTERS, characters.invisible),
    ("spaces", ODD_CHARACTERS, characters.spaces),
    ("compatibility", ODD_CHARACTERS, characters.compatibility),
    ("decomposed", ODD_CHARACTERS, characters.decomposed),
    ("lookalikes", ODD_CHARACTERS, lookalikes),
    ("wrapping", WRAPPED, layout.quote_marks),
    ("wrapping", WRAPPED, layout.wrapping),
    ("spaces", DOUBLED, layout.doubled_spaces),
)


class Reading(NamedTuple):
    text: str
    undone: tuple[str, ...] = ()
    rounds: tuple[Sequence[Edit], ...] = ()

    def edited(self, edits: Sequence[Edit], name: str | None = None) -> "Reading":
        undone = self.undone if name in (None, *self.undone) else (*self.undone, str(name))
        return Reading(applied(self.text, edits), undone, (*self.rounds, edits))

    def in_original(self, start: int, end: int) -> tuple[int, int]:
        for edits in reversed(self.rounds):
            start, end = before(edits, start, closing=False), before(edits, end, closing=True)
        return start, end


def _read(reading: Reading, signs: int, tokenizer: Tokenizer) -> Reading:
    """One change can hide the cost of another, so a step with many edits need only do no harm, if all together save."""
    counts: list[int] = []
    given = reading
    for name, sign, step in _STEPS:
        if signs & sign and (edits := step(reading.text)):
            counts = counts or [len(tokenizer.encode([reading.text])[0])]
            proposed = reading.edited(edits, name)
            count = len(tokenizer.encode([proposed.text])[0])
            dense = len(edits) >= _LEAST_SAVING * count
            if counts[-1] - count >= _LEAST_SAVING * count or (dense and count <= counts[-1]):
                reading, signs = proposed, int(screen([proposed.text])[0])
                counts.append(count)
    return reading if counts and counts[0] - counts[-1] >= _LEAST_SAVING * counts[-1] else given


def read(texts: Sequence[str], tokenizer: Tokenizer) -> dict[int, Reading]:
    """By position, those in which something was undone."""
    signs = screen(texts)
    found = {n: _read(Reading(texts[n]), int(signs[n]), tokenizer) for n in np.flatnonzero(signs).tolist()}
    return {number: reading for number, reading in found.items() if reading.undone}
