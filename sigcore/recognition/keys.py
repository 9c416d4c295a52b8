"""The keys by which a text finds the outputs that are worth comparing it with. They are derived, and never stored.

A key is a hash of two long words with only short ones between them, which a rewording often keeps, or of four words in
a row, which stay rare in a large log. A sample is chosen by value, so a text and its copy keep the same keys.
One more key is a hash of all the words, which tells a copy among thousands of outputs that differ in a few.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Hashes, Ints, Shorts, Tokens, Words, kernel
from sigcore.base.ngrams import first_occurrences, mix
from sigcore.log.fingerprints import BLANK
from sigcore.log.ids import id_hash
from sigcore.log.part import LogPart
from sigcore.recognition.log import Unit

RUN = 4  # words
# One in so many is kept. More keys find heavier rewordings, and each takes memory.
RUNS_SAMPLED = 4
PAIRS_SAMPLED = {"word": 2, "token": 4, "fingerprint": 4}


class Keys(NamedTuple):
    """The distinct keys of each text, in its order."""

    values: Words
    ends: Tokens  # the position of each one's last word
    offsets: Ints  # between texts


@kernel
def _sampled(words: Shorts, offsets: Ints, least_long: int, pairs_sampled: int) -> tuple[Hashes, Tokens, Ints]:
    hashes = np.empty(2 * len(words) + len(offsets), np.uint64)
    ends = np.empty(len(hashes), np.int32)
    bounds = np.zeros(len(offsets), np.int64)
    count = 0
    for text in range(len(offsets) - 1):
        last_long = np.uint64(BLANK)
        run = np.uint64(0)
        run_length = 0
        whole = np.uint64(3)
        for at in range(offsets[text], offsets[text + 1]):
            word = np.uint64(words[at])
            whole = mix(whole, word)
            run = run << np.uint64(16) | word
            run_length = 0 if word == BLANK else run_length + 1
            hashes[count] = mix(mix(np.uint64(1), run), np.uint64(RUN))
            ends[count] = at
            count += (run_length >= RUN) & (hashes[count] & np.uint64(RUNS_SAMPLED - 1) == 0)

            is_long = words[at] >= least_long
            hashes[count] = mix(mix(np.uint64(2), last_long), word)
            ends[count] = at
            count += is_long & (last_long != BLANK) & (hashes[count] & np.uint64(pairs_sampled - 1) == 0)
            last_long = word if is_long or word == BLANK else last_long
        hashes[count] = whole
        ends[count] = offsets[text + 1] - 1
        count += run_length >= RUN
        bounds[text + 1] = count
    return hashes[:count], ends[:count], bounds


def keys_of(words: Shorts, offsets: Ints, unit: Unit) -> Keys:
    read_only = words.view()  # as a signature's are, so that one compiled kernel serves both
    read_only.flags.writeable = False
    hashes, ends, bounds = _sampled(read_only, offsets, unit.least_long, PAIRS_SAMPLED[unit.name])
    hashes >>= np.uint64(32)
    distinct = np.flatnonzero(first_occurrences(hashes, np.ones(len(hashes), np.bool_), bounds, 0))
    return Keys(hashes[distinct].astype(np.uint32), ends[distinct], np.searchsorted(distinct, bounds))


def keys_for_ids(id_hashes: Iterable[bytes]) -> Words:
    return keys_for_digests(np.frombuffer(b"".join(id_hashes), "<u8"))


def keys_for_digests(digests: Hashes) -> Words:
    return (digests >> np.uint64(32)).astype(np.uint32)


def id_keys_of(part: LogPart) -> tuple[Words, Ints]:
    """Two keys for each output, from its id and from its digest; and for each key the output's number."""
    ids = part.columns.packed_ids
    numbers = np.flatnonzero(ids.present)
    keys = keys_for_ids(map(id_hash, ids.unpacked())), keys_for_digests(part.digests()[numbers])
    return np.concatenate(keys), np.tile(numbers, 2)
