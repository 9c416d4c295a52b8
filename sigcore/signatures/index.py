"""All that is needed to look the signatures of one bag up."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.signatures.recognition import Recogniser
from sigcore.signatures.signature import Signature

Muted = tuple[str, int]  # a signature's id, and the number of a record in it (of a passage, in a list of n-grams)

# Most changes of a bag leave its lists of n-grams as they are.
_ngram_index = lru_cache(maxsize=2)(NgramIndex)


class Index:
    """Each kind of signature has a table of its own, and `*_places` says where its signatures stand in the bag."""

    def __init__(self, signatures: Sequence[Signature], muted: Sequence[Muted] = ()) -> None:
        self.ids = [signature.id for signature in signatures]
        lists = {n: found for n, found in enumerate(signatures) if type(found) is NgramSignature}
        logs = {n: found for n, found in enumerate(signatures) if type(found) is PassageSignature}
        self.ngram_places, self.recogniser_places = np.fromiter(lists, np.int64), np.fromiter(logs, np.int64)
        listed = {signature.id for signature in lists.values()}
        muted_passages = tuple(entry for entry in muted if entry[0] in listed)
        self.ngrams = _ngram_index(tuple(lists.values()), muted_passages) if lists else None
        self.recogniser = Recogniser(list(logs.values()), muted) if logs else None
