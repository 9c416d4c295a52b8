"""Of the matches that have passed the gate, one for each place in a text."""

import numpy as np

from sigcore.base.arrays import Bools, kernel
from sigcore.base.loops import how_many
from sigcore.recognition.log import Rows

_OF_ALL_PAGES: dict[str, np.ufunc] = {
    "end": np.maximum,
    "support": np.maximum,
    "closeness": np.add,
    "muted": np.logical_or,
    "is_template": np.logical_and,
}


def _joined(pages: Rows) -> Rows:
    """Matches with the pages of one output become one where they overlap, and it has their usual kind."""
    pages = pages[np.lexsort((pages["start"], pages["output"], pages["shelf"]))]
    is_first = np.ones(len(pages), np.bool_)
    is_first[1:] = pages[["shelf", "output"]][1:] != pages[["shelf", "output"]][:-1]
    is_first[1:] |= pages["start"][1:] >= pages["end"][:-1]
    firsts = np.flatnonzero(is_first)
    joined = pages[firsts]
    for name, of_all in _OF_ALL_PAGES.items():
        joined[name] = of_all.reduceat(pages[name], firsts)
    joined["kind"] = np.round(np.add.reduceat(pages["kind"], firsts) / np.diff(firsts, append=len(pages)))
    joined["kept_share"] = 0  # of the whole output it is not known
    return joined


@kernel
def _find_room(rows: Rows, is_taken: Bools) -> Bools:
    has_room = np.zeros(len(rows), np.bool_)
    for number, row in enumerate(rows):
        place = is_taken[row["start"] : row["end"]]
        has_room[number] = 2 * how_many(place) <= len(place)
        if has_room[number]:
            place[:] = True
    return has_room


def best_in_each_place(rows: Rows) -> Rows:
    """They are in the order of the texts, and for each the closest comes first.

    A match is left out if most of its stretch is taken by closer ones, or by one that is muted.
    """
    if rows["is_page"].any():
        rows = np.concatenate([rows[~rows["is_page"]], _joined(rows[rows["is_page"]])])
    rows = rows[np.lexsort((-rows["closeness"], ~rows["muted"], rows["text"]))]
    has_room = _find_room(rows, np.zeros(rows["end"].max(initial=0), np.bool_))
    return np.asarray(rows[has_room & ~rows["muted"]])
