"""A command's view of the live bags. Changes are requests to the learner, which stays the only writer of a bag."""

import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice, repeat

import msgspec

from sigcore import Bag, BagError
from sigcore.hosting import Engine
from stream.config import Config
from stream.kafka.bag_opening import BagOpener
from stream.kafka.bag_records import PART_BYTES, Message, Request, profile_of
from stream.kafka.bag_topic import BagTopic
from stream.kafka.clients import TopicReader, producer, read_bag_topic, reader
from stream.kafka.connection import BrokerError
from stream.kafka.messages import fitting

_ANSWER_SECONDS = 90
_KEY_BYTES = 300

REFUSED = "the learner refused: see `sigstream tail --topic events`"


class OutdatedError(BagError):
    """The latest bag cannot be read. `bag` is the last one that can."""

    def __init__(self, message: str, bag: Bag) -> None:
        super().__init__(message)
        self.bag = bag


def request_message(prefix: str, request: Request) -> Message:
    return f"{prefix}request/{uuid.uuid4().hex}".encode(), msgspec.json.encode(request)


class BagClient:
    def __init__(self, config: Config, source: TopicReader, topic: BagTopic) -> None:
        self._config = config
        self._source = source
        self._opener = BagOpener()
        self.topic = read_bag_topic(source, topic)

    def latest(self, detector: Engine) -> Bag:
        published, refusal, is_outdated = self._opener.current(self.topic, detector)
        if published is None:
            raise BagError(refusal or f"profile {detector.name} has no bag on the signatures topic: start its learner")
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

    def send(self, messages: Iterable[Message]) -> None:
        topic = self._config.kafka.topic("signatures")
        remaining = iter(messages)
        at_once = fitting(repeat(PART_BYTES + _KEY_BYTES), self._config.kafka.max_request_bytes)
        with producer(self._config) as client:
            while sent := [client.send(topic, value, key, partition=0) for key, value in islice(remaining, at_once)]:
                for confirmation in sent:
                    confirmation.get()

    def wait_for(self, prefixes: Mapping[bytes, str]) -> None:
        """Until the learner has settled these requests, which are given by their keys with their lineages."""
        waiting = dict(prefixes)
        deadline = time.monotonic() + _ANSWER_SECONDS
        while True:
            read_bag_topic(self._source, self.topic)
            unsettled = {key: prefix for key, prefix in waiting.items() if key in self.topic.requests(prefix)}
            if not unsettled:
                return
            if len(unsettled) < len(waiting):
                deadline = time.monotonic() + _ANSWER_SECONDS
            elif time.monotonic() > deadline:
                profiles = ", ".join(sorted(set(map(profile_of, unsettled.values()))))
                raise BrokerError(
                    f"no learner has answered yet for profile {profiles}, as none is running, or it has a backlog or "
                    "a full disk; the request stays on the topic until one does"
                )
            waiting = unsettled
            time.sleep(0.2)


@contextmanager
def bag_client(config: Config, topic: BagTopic) -> Iterator[BagClient]:
    with reader(config, "signatures") as source:
        yield BagClient(config, source, topic)
