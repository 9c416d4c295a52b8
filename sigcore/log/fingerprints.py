"""The hashes that stand for a logged output: one for each of its n-grams, and one for the whole."""

import numpy as np

from sigcore.base.arrays import Bytes, Hashes, Ints, Shorts, Tokens, kernel
from sigcore.base.ngrams import mix, ngram_hashes
from sigcore.log.ids import PackedIds
from sigcore.log.prompts import HAS_PROMPT, PARTIAL
from sigcore.watermarks.evidence import Evidence

BLANK = 0  # instead of a fingerprint or a word, where there is none or it must not be learned
PASSAGE = 256  # tokens at most. A longer one would share more n-grams with any text by chance.


@kernel
def _shorten(hashes: Hashes, found: Shorts) -> None:
    for i in range(len(found)):
        found[i] = max(hashes[i] >> np.uint64(48), hashes[i] & np.uint64(1))  # every real hash is odd


def fingerprints_of(tokens: Tokens, offsets: Ints, order: int) -> Shorts:
    """For each token, a 16-bit hash of the n-gram that ends there."""
    found = np.empty(len(tokens), np.uint16)
    _shorten(ngram_hashes(tokens, offsets, order), found)
    starts = offsets[:-1]
    found[starts[starts < len(tokens)]] = BLANK  # so that no run of fingerprints reaches into the text before
    return found


def own_fingerprints(outputs: Evidence, order: int) -> Shorts:
    """Without those of the n-grams that an output's prompt holds."""
    fingerprints = fingerprints_of(outputs.tokens, outputs.offsets, order)
    if outputs.quoted is not None:
        fingerprints[outputs.quoted] = BLANK
    return fingerprints


@kernel
def _fold(digests: Hashes, fingerprints: Shorts, offsets: Ints, ids: Bytes, id_offsets: Ints) -> None:
    for text in range(len(digests)):
        digest = mix(digests[text], np.uint64(id_offsets[text + 1] - id_offsets[text]))
        for at in range(id_offsets[text], id_offsets[text + 1]):
            digest = mix(digest, np.uint64(ids[at]))
        for at in range(offsets[text], offsets[text + 1]):
            digest = mix(digest, np.uint64(fingerprints[at]))
        digests[text] = mix(digest, np.uint64(offsets[text + 1] - offsets[text]))


def digests_of(fingerprints: Shorts, offsets: Ints, ids: PackedIds, prompted: Bytes, has_words: bool = True) -> Hashes:
    """A *digest* is equal for two texts if the log would hold the same of both, so it tells one that is sent again.

    Stored bags hold digests, so a change needs a new format version.
    """
    digests: Hashes = (1 + (prompted & HAS_PROMPT) + 2 * has_words + 4 * (prompted & PARTIAL)).astype(np.uint64)
    views = fingerprints.view(), ids.content.view()
    for view in views:
        view.flags.writeable = False  # as a stored array is, so that one compiled kernel serves both
    _fold(digests, views[0], offsets, views[1], ids.offsets.astype(np.int64))
    return digests
