"""Choosing the outputs that are worth comparing a part of a text with. Each key votes for those that hold it.

A key is *crowded* if more outputs may hold it than the index tells.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Ints, borrowing, kernel
from sigcore.base.loops import how_many
from sigcore.recognition.key_index import Holders

_ELECTED = 8
_RUNNERS_UP = 2
_LEAD_IF_UNRIVALLED = 4  # times the keys that any other holds
MOST_MEASURED = 1 + 2 * _RUNNERS_UP
FULL_VOTE = 840  # of a key, which any number of holders can share evenly


class Ranking(NamedTuple):
    outputs: Ints
    votes: Ints
    keys: Ints  # that voted for each


@kernel
def elect(holders: Holders, first_key: int, end_key: int, ignored: Bools) -> Ranking:
    """The outputs with the most votes from the keys that are not ignored. The older wins a tie."""
    ballots = 0
    for key in range(first_key, end_key):
        ballots += 0 if ignored[key] else holders.counts[key]
    slots = 16
    while slots < 4 * ballots:
        slots *= 2
    outputs = np.empty(slots, np.int32)
    tallies = np.zeros(slots, np.int32)
    voters = np.zeros(slots, np.int32)
    used_slots = np.empty(ballots + 1, np.int64)
    used = 0
    for key in range(first_key, end_key):
        sharing = 0 if ignored[key] else holders.counts[key]
        vote = FULL_VOTE // max(sharing, 1)
        for holder in range(sharing):
            output = holders.outputs[key, holder]
            slot = (int(output) * 0x9E3779B1 >> 12) & (slots - 1)
            while (tallies[slot] != 0) & (outputs[slot] != output):
                slot = (slot + 1) & (slots - 1)
            used_slots[used] = slot
            used += tallies[slot] == 0
            outputs[slot] = output
            tallies[slot] += vote
            voters[slot] += 1
    elected = np.zeros(_ELECTED + 1, np.int64)
    votes = np.zeros(_ELECTED + 1, np.int64)
    keys = np.zeros(_ELECTED + 1, np.int64)
    for slot in used_slots[:used]:
        tally = tallies[slot]
        if tally < votes[_ELECTED - 1]:
            continue
        rank = _ELECTED
        while rank and (tally, elected[rank - 1]) > (votes[rank - 1], outputs[slot]):
            elected[rank] = elected[rank - 1]
            votes[rank] = votes[rank - 1]
            keys[rank] = keys[rank - 1]
            rank -= 1
        elected[rank] = outputs[slot]
        votes[rank] = tally
        keys[rank] = voters[slot]
    count = how_many(votes[:_ELECTED])
    return Ranking(elected[:count], votes[:count], keys[:count])


@borrowing
def is_unrivalled(
    holders: Holders, first_key: int, end_key: int, leader: int, ranking: Ranking, crowded: Bools
) -> bool:
    """Whether the others in the ranking hold too few keys to be the leader's twins, or to make it a template.

    The leader's crowded keys do not count, since the index would not tell a newer twin for those.
    """
    own = 0
    for key in range(first_key, end_key):
        if not crowded[key]:
            for holder in holders.outputs[key, : holders.counts[key]]:
                own += holder == leader
    most = 0
    for rank, output in enumerate(ranking.outputs):
        if output != leader:
            most = max(most, ranking.keys[rank])
    return own > _LEAD_IF_UNRIVALLED * most


class Shortlist(NamedTuple):
    outputs: Ints  # to compare a region with, from the leader on
    measured: int  # how many of the first are to be measured


@kernel
def shortlist(
    holders: Holders, first_key: int, end_key: int, leader: int, ranking: Ranking, crowded: Bools
) -> Shortlist:
    listed = np.empty(MOST_MEASURED + _ELECTED, np.int64)
    listed[0] = leader
    count = 1
    for rank in range(min(_RUNNERS_UP, len(ranking.outputs))):
        if 2 * ranking.votes[rank] > ranking.votes[0]:
            count = _add(listed, count, ranking.outputs[rank : rank + 1])
    if 2 * how_many(crowded[first_key:end_key]) > end_key - first_key:
        # The index tells only a template's oldest outputs, so the closest is found by the keys that few others have.
        count = _add(listed, count, elect(holders, first_key, end_key, crowded).outputs[:_RUNNERS_UP])
    return Shortlist(listed[: _add(listed, count, ranking.outputs)], count)


@borrowing
def _add(listed: Ints, count: int, outputs: Ints) -> int:
    """Those that are not among the first `count` yet. Returns the new count."""
    for output in outputs:
        listed[count] = output
        at = 0
        while listed[at] != output:
            at += 1
        count += at == count
    return count
