"""Learning and using a made-up bag, in a process of its own, only so that the kernels are compiled and kept.

It begins with the recognition of sources, which takes longest to compile and which real work comes to last.
"""

import sys

import numpy as np

from sigcore.detector import Detector
from sigcore.learning.offline import learn
from sigcore.profile import Profile
from sigcore.recognition.key_index import HOLDERS, Holders
from sigcore.recognition.keys import Keys
from sigcore.recognition.log import BY_ID, Log
from sigcore.recognition.matching import Search, find_matches, is_search_uncompiled
from sigcore.recognition.recogniser import CANDIDATE
from sigcore.recognition.tracing import Filter, Texts, apply_filters, trace_all

_VOCABULARY = 100
_TEXTS = 250  # enough for a calibration
_LENGTH = 100


def rehearsal_command() -> list[str] | None:
    """None if there is nothing to gain."""
    return [sys.executable, "-P", "-m", __name__] if is_search_uncompiled() else None


def _recognise_nothing() -> None:
    """Without texts it need not wait for the kernels that read them."""
    words = np.empty(0, np.uint16)
    offsets = np.zeros(1, np.int64)
    flags = np.empty(0, np.bool_)
    log = Log.of([], BY_ID)
    keys = Keys(np.empty(0, np.uint32), np.empty(0, np.int32), offsets)
    holders = Holders(np.empty((0, HOLDERS), np.int32), np.empty(0, np.uint8))
    find_matches(Search(words, offsets, keys, holders, log, muted=np.empty(0, np.int64), least_long=1))

    sources = np.empty(0, CANDIDATE)
    texts = Texts(words, offsets, np.empty(0), flags)
    # Real work takes these two in the other order, so a process that has waited for the search shares them.
    apply_filters(sources, texts, log, BY_ID.order, Filter(flags, flags))
    trace_all(sources, texts, log, BY_ID.order)


def _rehearse() -> None:
    _recognise_nothing()
    detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=1, vocab_size=_VOCABULARY))
    logged, *natural = np.random.default_rng(0).integers(0, _VOCABULARY, (_TEXTS, _LENGTH)).tolist()
    detector.use(learn(detector, [logged], natural))
    detector.detect(logged)


if __name__ == "__main__":
    _rehearse()
