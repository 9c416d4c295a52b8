"""All that is needed to look texts up in one bag."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sigcore.group import Group
from sigcore.recognition.mutes import Mute
from sigcore.recognition.recogniser import Recogniser
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.text.spelling import Spelling

# Most changes of a bag leave its lists of n-grams as they are.
_ngram_index = lru_cache(maxsize=2)(NgramIndex)


class Index:
    """The log has a table, and so have the signatures that are lists of n-grams."""

    def __init__(
        self, groups: Sequence[Group], mutes: Sequence[Mute], spelling: Spelling | None, pool: SegmentPool | None
    ) -> None:
        self.groups = [group for group in groups if group.log or group.signature]
        self.ids = [group.id for group in self.groups]
        self.size = sum([group.size for group in self.groups])

        signatures = enumerate(group.signature for group in self.groups)
        lists = {place: signature for place, signature in signatures if type(signature) is NgramSignature}
        number_of = {self.ids[place]: number for number, place in enumerate(lists)}
        muted_passages = tuple((number_of[mute.group], mute.number) for mute in mutes if mute.group in number_of)
        self.ngrams = _ngram_index(tuple(lists.values()), muted_passages) if lists else None
        self.ngram_places = np.fromiter(lists, np.int64)  # where each list stands among the groups

        has_log = len(lists) < len(self.groups)
        self.recogniser = Recogniser(self.groups, mutes, spelling, pool) if has_log and pool else None


NO_INDEX = Index((), (), None, None)
