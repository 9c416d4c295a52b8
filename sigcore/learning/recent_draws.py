"""Scoring outputs by what is new in them. One key makes all text of a kind lean, as such texts share their draws."""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats, Hashes, Ints, kernel
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence

_MOST_TOKENS = 1024  # of one output
_DRAW_BITS = 16
_TEXT_BITS = 12
_TEXTS_REMEMBERED = 128  # a text that comes again within so many says nothing: it is canned, or from a cache
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_TURN = np.uint64(2**32 - 1)  # the low bits of a slot. The high ones tell what was there at that turn.


class Readings(NamedTuple):
    """How marked each of some outputs is."""

    z: Floats
    draws: Floats
    fresh_z: Floats  # of the draws that the outputs just before it did not have
    fresh_draws: Floats


@kernel
def _add_up(
    values: Floats,
    draws: Hashes,
    chosen: Bools,
    offsets: Ints,
    texts: Ints,
    salt: np.uint64,
    first_turn: int,
    memory: int,
    draw_slots: Hashes,
    text_slots: Hashes,
    totals: Floats,
    counts: Floats,
) -> None:
    for row, text in enumerate(texts):
        turn = np.uint64(first_turn + row) & _TURN
        total = fresh_total = 0.0
        count = fresh_count = 0
        whole = salt
        for i in range(np.uint64(offsets[text]), np.uint64(min(offsets[text + 1], offsets[text] + _MOST_TOKENS))):
            if chosen[i]:
                draw = (draws[i] ^ salt) * _MIXER
                slot = draw >> np.uint64(64 - _DRAW_BITS)
                now = draw & ~_TURN | turn
                is_fresh = now - draw_slots[slot] >= np.uint64(memory)
                draw_slots[slot] = now if is_fresh else draw_slots[slot]
                total += values[i]
                count += 1
                fresh_total += values[i] * is_fresh
                fresh_count += is_fresh
                whole += draw
        slot = whole >> np.uint64(64 - _TEXT_BITS)
        now = whole & ~_TURN | turn
        if now - text_slots[slot] >= np.uint64(_TEXTS_REMEMBERED):
            totals[0, row], totals[1, row] = total, fresh_total
            counts[0, row], counts[1, row] = count, fresh_count
        text_slots[slot] = now


class RecentDraws:
    """A draw is fresh once in `memory` texts. What it remembers is soon renewed, so it need not be saved."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._turn = max(memory, _TEXTS_REMEMBERED)  # so that an empty slot is an old one
        self._draw_slots = np.zeros(2**_DRAW_BITS, np.uint64)
        self._text_slots = np.zeros(2**_TEXT_BITS, np.uint64)

    def read(self, evidence: Evidence, texts: Ints, null: Null, salt: int = 0) -> Readings:
        """What a prompt dictated is left out. Draws under different salts have nothing to do with each other."""
        chosen = evidence.unique if evidence.quoted is None else evidence.unique & ~evidence.quoted
        totals, counts = np.zeros((2, 2, len(texts)))
        columns = evidence.sharpest, evidence.draws, chosen, evidence.offsets
        slots = self._draw_slots, self._text_slots
        _add_up(*columns, texts, np.uint64(salt), self._turn, self._memory, *slots, totals, counts)
        self._turn += len(texts)
        z, fresh_z = np.where(counts > 0, null.normal_score(totals - null.mean * counts, counts, counts), 0)
        return Readings(z, counts[0], fresh_z, counts[1])
