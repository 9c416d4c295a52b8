"""Telling an output that is sent again from a new one."""

from sigcore.bags.bag import Bag
from sigcore.base.arrays import Hashes
from sigcore.recognition.id_index import IdIndex

_MOST_RECENT = 20_000  # digests


class LoggedDigests:
    """Bringing a bag's index up to date visits every group. So an earlier bag's serves, with the digests since."""

    def __init__(self, has_log: bool) -> None:
        self._has_log = has_log
        self.start_afresh()

    def start_afresh(self) -> None:
        """For when the bag has lost outputs, or has gained some that were not noted here."""
        self._index: IdIndex | None = None
        self._recent: set[int] = set()

    def index(self, bag: Bag) -> IdIndex:
        """Go on from this bag's index. For a million outputs that are new to it, that takes seconds."""
        self._index = bag.id_index
        self._recent = set()
        return self._index

    def note(self, digests: Hashes) -> None:
        self._recent.update(digests.tolist())

    def among(self, digests: Hashes, bag: Bag) -> set[int]:
        """What paper mode has learned names nothing, so for a learner with a log it makes no output a repeat."""
        if not len(digests):
            return set()
        if self._index is None or len(self._recent) > _MOST_RECENT:
            self._index = self.index(bag)
        earlier = set(self._index.logged_with(digests)) if self._has_log else self._index.known_among(digests)
        return earlier | self._recent.intersection(digests.tolist())
