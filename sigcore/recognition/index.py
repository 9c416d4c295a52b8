"""All that is needed to look the signatures of one bag up."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sigcore.recognition.log import Unit
from sigcore.recognition.mutes import Mute
from sigcore.recognition.recogniser import Recogniser, shelved
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.signatures.signature import Signature
from sigcore.text.spelling import Spelling

# Most changes of a bag leave its lists of n-grams as they are.
_ngram_index = lru_cache(maxsize=2)(NgramIndex)


def _logs_in(signatures: Sequence[Signature]) -> dict[int, PassageSignature]:
    return {place: found for place, found in enumerate(signatures) if type(found) is PassageSignature}


def shelves_of(signatures: Sequence[Signature], can_spell: bool) -> dict[Unit, list[PassageSignature]]:
    """What an index of these signatures needs segments for."""
    return {unit: list(own.values()) for unit, own in shelved(_logs_in(signatures), can_spell).items()}


class Index:
    """Each kind of signature has a table of its own."""

    def __init__(
        self,
        signatures: Sequence[Signature],
        mutes: Sequence[Mute],
        spelling: Spelling | None,
        pool: SegmentPool | None,
    ) -> None:
        self.ids = [signature.id for signature in signatures]
        lists = {place: found for place, found in enumerate(signatures) if type(found) is NgramSignature}
        listed = {signature.id for signature in lists.values()}
        muted_passages = tuple((mute.signature, mute.record) for mute in mutes if mute.signature in listed)
        self.ngrams = _ngram_index(tuple(lists.values()), muted_passages) if lists else None
        self.ngram_places = np.fromiter(lists, np.int64)  # where each list stands in the bag

        logs = _logs_in(signatures)
        self.recogniser = Recogniser(logs, mutes, spelling, pool) if logs and pool else None


NO_INDEX = Index((), (), None, None)
