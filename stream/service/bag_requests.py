"""Doing what `sigstream bag` has asked of one profile's learner."""

import time
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from sigcore import BagError
from sigcore.hosting import BagKeeper, Engine, Erasure, stored
from stream.backend.bag_records import Change, ForgetReport, Message, Request, answer_key, lineage
from stream.backend.shelf import Shelf
from stream.service.learner_progress import LearnerProgress

# How long the blobs of an import may take to arrive.
_IMPORT_SECONDS = 120
_SECONDS_PER_PART = 0.1

Offsets = Mapping[int, int]  # by partition of the labelled topic


class _Erasing(NamedTuple):
    """A request to erase that is not answered yet, as its records may still wait in the labelled topic."""

    records: tuple[str, ...]
    erasure: Erasure
    ends: Offsets  # when the request was first seen


class BagRequests:
    def __init__(self, progress: LearnerProgress, detector: Engine) -> None:
        self._progress = progress
        self._detector = detector
        self._prefix = lineage(detector.name, progress.learner.bag)
        self._erasings: dict[bytes, _Erasing] = {}

    def any_on(self, shelf: Shelf) -> bool:
        return bool(self._erasings or shelf.requests(self._prefix))

    def serve(self, shelf: Shelf, ends: Offsets) -> Change:
        """Returns the answers and deletions to shelve once the bag is out."""
        learner = self._progress.learner
        keeper = learner.keeper_at(time.time())
        replies: list[Message] = []
        requests = shelf.requests(self._prefix)
        for key, value in list(requests.items()):
            try:
                request = stored.decode_versioned(value, Request, "a request")
                if request.action == "forget":
                    report = self._erase(keeper, key, request, ends)
                    if report is None:
                        continue
                    replies.append((answer_key(key), msgspec.json.encode(report)))
                elif request.action == "import":
                    if self._blobs_are_to_come(request, shelf):
                        continue
                    self._import(keeper, request, shelf)
                elif request.action == "mute":
                    keeper.mute(request.records, request.by)
                else:
                    _retire_or_restore(keeper, request)
            except BagError as error:
                keeper.emit("refused", str(error))
            replies.append((key, None))
            del requests[key]
        self._erasings = {key: waiting for key, waiting in self._erasings.items() if key in requests}
        learner.admission.expect({name: each.erasure for each in self._erasings.values() for name in each.records})
        return Change(self._prefix, replies)

    def _erase(self, keeper: BagKeeper, key: bytes, request: Request, ends: Offsets) -> ForgetReport | None:
        """What has been learned is erased at once. None while records that came before the request are unread."""
        if key not in self._erasings:
            erasure = Erasure(request.time, final=not request.allow_again)
            keeper.erase(request.records, erasure, even_unknown=request.bar_unknown)
            self._erasings[key] = _Erasing(request.records, erasure, ends)
        first_ends = self._erasings[key].ends
        # A partition that was made again meanwhile ends sooner.
        if not self._progress.has_read(
            {partition: min(end, ends.get(partition, 0)) for partition, end in first_ends.items()}
        ):
            return None
        erased = keeper.bag.erasures.among(request.records)
        unknown = tuple(place for place, name in enumerate(request.records) if name not in erased)
        return ForgetReport(stored.FORMAT, time.time(), unknown)

    def _blobs_are_to_come(self, request: Request, shelf: Shelf) -> bool:
        patience = _IMPORT_SECONDS + _SECONDS_PER_PART * sum(request.parts.values())
        in_time = abs(time.time() - request.time) < patience
        return in_time and not all(shelf.has_whole(self._prefix, name) for name in request.parts)

    def _import(self, keeper: BagKeeper, request: Request, shelf: Shelf) -> None:
        if not request.manifest:
            raise BagError("a request to import holds no bag")
        listing = stored.Listing(request.format, bytes(request.manifest), request.pages)
        self._detector.check(listing.binding)
        keeper.take_in(listing.assemble(shelf.blobs_under(self._prefix), keeper.bag.storage))


def _retire_or_restore(keeper: BagKeeper, request: Request) -> None:
    group = keeper.bag.find(request.signature)
    if request.action == "retire" and not group.retired:
        keeper.retire(group, "retired by hand")
    elif request.action == "restore" and (group.retired or group.stale):
        keeper.restore(group, "restored by hand")
