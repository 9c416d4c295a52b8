"""One profile's learner, with its place in the labelled topic."""

import logging
import time
from collections.abc import Mapping, Sequence

from sigcore import BagError
from sigcore.hosting import Checkpoint, Engine, Event, Evidence, Label, Learner, Origin, stored
from stream.kafka.bag_topic import BagTopic, Publication, Request, lineage

log = logging.getLogger(__name__)

_REQUEST_SECONDS = 120


class LearnerProgress:
    """A head says how far the topic is accounted for and which texts were held. Those are read again on a restart."""

    def __init__(self, detector: Engine, bag_topic: BagTopic, ends: Mapping[int, int]) -> None:
        current, saved = bag_topic.current(detector), Checkpoint()
        self.through: dict[int, int] = {}
        if current.head:
            try:
                saved = stored.unpack(current.head.learner, Checkpoint, "the learner's checkpoint")
            except BagError as error:
                log.warning("%s: going on with the bag, but with no texts held", error)
            # An offset past the end means that the topic was made anew.
            self.through = {p: offset for p, offset in current.head.through.items() if offset <= ends.get(p, 0)}
        self._detector = detector
        self.learner = Learner(detector.scorer, detector.name, current.bag, saved)
        held = dict.fromkeys(saved.watermarked, True) | dict.fromkeys(saved.natural, False)
        self._wanted = {origin: watermarked for origin, watermarked in held.items() if self.has_seen(origin)}
        self._replay_until = {p: self.through[p] for p, _ in self._wanted}
        self._published: tuple[object, ...] = ()

    @property
    def replaying(self) -> bool:
        return bool(self._replay_until)

    @property
    def bag_changed(self) -> bool:
        return bool(self.learner.events) or self._published[:1] != (self.learner.bag,)

    @property
    def moved_on(self) -> bool:
        return self._published[1:] != (self.through,)

    def start(self, partition: int) -> int:
        return min((offset for p, offset in self._wanted if p == partition), default=self.through.get(partition, 0))

    def has_seen(self, origin: Origin) -> bool:
        return origin[1] < self.through.get(origin[0], 0)

    def needs(self, origin: Origin) -> bool:
        return origin in self._wanted or not self.has_seen(origin)

    def take(self, evidence: Evidence, labels: Sequence[Label]) -> tuple[int, int]:
        """Hand over some of the texts. Returns how many, and how many of these were new."""
        origins = [label.origin for label in labels]
        seen = self.has_seen(origins[0])
        run = next((n for n, origin in enumerate(origins) if self.has_seen(origin) != seen), len(origins))
        if seen:
            for text, origin in enumerate(origins[:run]):
                if origin in self._wanted:
                    del self._wanted[origin]
                    self.learner.hold(evidence.take([text]), labels[text], time.time())
            return run, 0
        taken = self.learner.observe(evidence.take(range(run)), labels, time.time())
        self.through |= {partition: offset + 1 for partition, offset in origins[:taken]}
        return taken, taken

    def reach(self, positions: Mapping[int, int]) -> None:
        """Everything before these offsets has been handed over, or was not for this profile."""
        for partition, offset in positions.items():
            self.through[partition] = max(offset, self.through.get(partition, 0))
            if offset >= self._replay_until.get(partition, offset + 1):
                del self._replay_until[partition]
        if self._wanted and not self.replaying:
            log.warning("%d held texts have left the labelled topic: raise its retention", len(self._wanted))
            self._wanted.clear()

    def publication(self, bag_topic: BagTopic) -> tuple[Publication, list[Event]]:
        learner = self.learner
        events = learner.events.copy()
        learner.events.clear()
        self._published = (learner.bag, dict(self.through))
        saved = learner.checkpoint()
        for origin, watermarked in self._wanted.items():  # still to be read again
            (saved.watermarked if watermarked else saved.natural).append(origin)
        return bag_topic.publication(learner.name, learner.bag, stored.pack(saved), self.through), events

    def serve_requests(self, bag_topic: BagTopic) -> list[bytes]:
        """Do what `sigstream bag` has asked. Returns the keys of the requests that are settled."""
        learner, prefix, settled = self.learner, lineage(self.learner.name, self.learner.bag), []
        for key, value in bag_topic.requests(prefix).items():
            try:
                if not self._serve(stored.decode_versioned(value, Request, "a request"), bag_topic, prefix):
                    continue
            except BagError as error:
                learner.report("refused", str(error), time.time())
            settled.append(key)
        return settled

    def _serve(self, request: Request, bag_topic: BagTopic, prefix: str) -> bool:
        learner, now = self.learner, time.time()
        if request.manifest is not None:
            blobs = {name: bag_topic.blob(prefix, name, parts) for name, parts in request.parts.items()}
            if None in blobs.values() and abs(now - request.time) < _REQUEST_SECONDS:
                return False  # they follow the request
            self._detector.check(request.manifest.binding)
            learner.extend(
                learner.bag.importing(stored.assemble(request.manifest, blobs.get)), "restored", "imported", now
            )
            return True
        signature = learner.bag.find(request.signature)
        if request.action == "retire" and signature in learner.bag.signatures:
            learner.retire(signature, "retired by hand", now)
        elif request.action == "restore" and signature not in learner.bag.signatures:
            learner.extend(learner.bag.adding([signature]), "restored", "restored by hand", now)
        return True
