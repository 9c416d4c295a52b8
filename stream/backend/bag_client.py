"""A command's view of the live bags. Changes are requests to the learner, which stays the only writer of a bag."""

import time
import uuid
from collections.abc import Mapping

import msgspec

from sigcore import Bag, BagError, SigstreamError
from sigcore.hosting import Engine
from stream.backend.bag_opening import BagOpener
from stream.backend.bag_records import Message, Request, profile_in
from stream.backend.interface import Connection

_ANSWER_SECONDS = 90

REFUSED = "the learner refused: see `sigstream tail --topic events`"


class OutdatedError(BagError):
    """The latest bag cannot be read. `bag` is the last one that can."""

    def __init__(self, message: str, bag: Bag) -> None:
        super().__init__(message)
        self.bag = bag


def request_message(prefix: str, request: Request) -> Message:
    return f"{prefix}request/{uuid.uuid4().hex}".encode(), msgspec.json.encode(request)


class BagClient:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.shelf = connection.shelf()
        self._opener = BagOpener()

    def wait_until_learned(self) -> None:
        self.connection.wait_until_learned()
        self.shelf = self.connection.shelf()

    def wait_for_first_bags(self) -> None:
        """A change is asked of a bag, and only a learner makes a profile's first."""
        self.connection.wait_for_first_bags()
        self.shelf = self.connection.shelf()

    def latest(self, detector: Engine) -> Bag:
        published, refusal, is_outdated = self._opener.current(self.shelf, detector)
        if published is None:
            raise BagError(refusal or f"profile {detector.name} has no bag yet: `sigstream serve` makes one")
        bag = published.bag
        if is_outdated:
            raise OutdatedError(
                f"the latest bag of profile {detector.name} cannot be read ({refusal}), and bag {bag.version} is "
                "older: it may lack outputs, and hold erased ones",
                bag,
            )
        return bag

    def last_readable(self, detector: Engine) -> Bag:
        try:
            return self.latest(detector)
        except OutdatedError as outdated:
            return outdated.bag

    def wait_for(self, prefixes: Mapping[bytes, str]) -> None:
        """Until the learner has settled these requests, which are given by their keys with their lineages."""
        waiting = dict(prefixes)
        deadline = time.monotonic() + _ANSWER_SECONDS
        while True:
            self.connection.call_learner()
            self.shelf = self.connection.shelf()
            unsettled = {key: prefix for key, prefix in waiting.items() if key in self.shelf.requests(prefix)}
            if not unsettled:
                return
            if len(unsettled) < len(waiting):
                deadline = time.monotonic() + _ANSWER_SECONDS
            elif time.monotonic() > deadline:
                profiles = ", ".join(sorted(set(map(profile_in, unsettled.values()))))
                raise SigstreamError(
                    f"no learner has answered yet for profile {profiles}, as none is running, or it has a backlog or "
                    "a full disk; the request stays open until one does"
                )
            waiting = unsettled
            time.sleep(0.2)
