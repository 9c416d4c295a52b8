"""Any sequence of changes, made as the service makes them, against a plain model of what the bag should hold."""

import io
import time
from dataclasses import dataclass, replace
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from sigcore import BagSettings, Document, Profile
from sigcore.bags import container
from sigcore.bags.files import read_bags
from sigcore.hosting import Engine, Erasure, Label, bundles
from sigcore.milp.solve import learn_signature
from stream.kafka.bag_records import Published, lineage
from stream.kafka.bag_topic import BagTopic
from stream.service.learner_progress import LearnerProgress
from tests.support.commands import TOY_PROFILE
from tests.support.texts import random_texts

GROUP_SIZE = 2
MAX_AGE = 1e6
IDS = list("abcdef")
TEXTS = {name: random_texts(2, 60, seed=seed) for seed, name in enumerate(IDS)}  # as first logged, and as corrected
ENGINE = Engine(Profile(**TOY_PROFILE, bag=BagSettings(group_size=GROUP_SIZE, max_age=MAX_AGE, max_retired=1000)))

ids = st.sampled_from(IDS)
picks = st.integers(0, 100)


@dataclass(frozen=True)
class Group:
    ids: frozenset
    created: float
    active: bool = True


@dataclass
class Model:
    groups: dict  # by the signature's id
    erased: dict  # by id, its latest erasure

    def copy(self):
        return Model(dict(self.groups), dict(self.erased))

    def held(self, active=(True, False)):
        return {name for group in self.groups.values() if group.active in active for name in group.ids}

    def bars(self, name, logged_at):
        erasure = self.erased.get(name)
        return erasure is not None and (erasure.final or logged_at <= erasure.time)

    def erase(self, erasures):
        self.erased |= {name: max(erasure, self.erased.get(name, erasure)) for name, erasure in erasures.items()}
        smaller = {
            key: replace(group, ids=frozenset(name for name in group.ids if not self.bars(name, group.created)))
            for key, group in self.groups.items()
        }
        self.groups = {key: group for key, group in smaller.items() if group.ids}


def saved(bag):
    file = io.BytesIO()
    container.write(file, {"default": bag})
    return file.getvalue()


def opened(content):
    return read_bags(io.BytesIO(content), "the bag")["default"]


class Service(RuleBasedStateMachine):
    @initialize()
    def start(self):
        self.model = Model({}, {})
        self.waiting = []  # the ids of the open group
        self.arrived = 0
        self.log = []  # the labelled topic: each record's id, which of its texts it has, and its time
        self.topic = {}  # the signatures topic, compacted
        self.exports = []
        self.clock = count(time.time())
        self.progress = LearnerProgress(ENGINE, None, {0: 0}, None)

    @property
    def learner(self):
        return self.progress.learner

    def hand_over(self, offset):
        name, version, logged_at = self.log[offset]
        evidence = ENGINE.scorer.usable_evidence([Document(token_ids=TEXTS[name][version])], logged=True)
        self.progress.take(evidence, [Label(True, name, origin=(0, offset), logged_at=logged_at)], are_last=[True])

    def receive(self, name, version):
        logged_at = next(self.clock)
        self.log.append((name, version, logged_at))
        self.hand_over(len(self.log) - 1)
        if not self.model.bars(name, logged_at):
            self.waiting.append(name)
            self.arrived += 1
        assert self.learner.is_due == (self.arrived >= GROUP_SIZE and bool(self.waiting))
        if self.learner.is_due:
            signature = learn_signature(self.learner.due, self.learner.null, self.learner.goal)
            now = next(self.clock)
            self.learner.adopt(signature, now)
            self.model.groups[signature.id] = Group(frozenset(self.waiting), now)
            self.waiting = []
            self.arrived = 0

    def pick(self, number, active):
        keys = [key for key, group in self.model.groups.items() if group.active in active]
        return self.learner.bag.find(keys[number % len(keys)])

    @rule(names=st.lists(ids, min_size=1, max_size=3))
    def learn(self, names):
        for name in names:
            self.receive(name, 0)

    @precondition(lambda self: self.log)
    @rule(corrected=st.none() | st.integers(0, GROUP_SIZE - 1))
    def duplicate(self, corrected):
        for place, (name, version, _) in enumerate(self.log[-GROUP_SIZE:]):
            self.receive(name, 1 - version if place == corrected else version)

    @rule(names=st.sets(ids, min_size=1, max_size=2), allow_again=st.booleans())
    def forget(self, names, allow_again):
        known = names & {*self.model.held(), *self.waiting, *self.model.erased}
        erasure = Erasure(next(self.clock), final=not allow_again)
        assert self.learner.forget(names, time.time(), erasure) == known
        self.model.erase(dict.fromkeys(known, erasure))
        self.waiting = [name for name in self.waiting if name not in known]

    @precondition(lambda self: self.model.held(active=[True]))
    @rule(number=picks)
    def retire(self, number):
        signature = self.pick(number, active=[True])
        self.learner.retire(signature, "retired by hand", time.time())
        self.model.groups[signature.id] = replace(self.model.groups[signature.id], active=False)

    @precondition(lambda self: self.model.held(active=[False]))
    @rule(number=picks)
    def restore(self, number):
        signature = self.pick(number, active=[False])
        self.learner.restore(signature, "restored by hand", time.time())
        self.model.groups[signature.id] = replace(self.model.groups[signature.id], active=True)

    @precondition(lambda self: self.model.groups)
    @rule(number=picks)
    def expire(self, number):
        limit = self.pick(number, active=[True, False]).created + 0.5
        self.learner.tick(limit + MAX_AGE, idle=False)
        self.model.groups = {key: group for key, group in self.model.groups.items() if group.created > limit}

    @rule()
    def save(self):
        self.exports.append((saved(self.learner.bag), self.model.copy()))

    @precondition(lambda self: self.exports)
    @rule(number=picks)
    def take_in(self, number):
        content, then = self.exports[number % len(self.exports)]
        self.learner.take_in(opened(content), time.time())
        for key, theirs in then.groups.items():
            if theirs.active:
                ours = self.model.groups.get(key, theirs)
                self.model.groups[key] = replace(theirs if theirs.created > ours.created else ours, active=True)
        self.model.erase(then.erased)

    def read_topic(self):
        bag_topic = BagTopic(["default"])
        for key, value in self.topic.items():
            bag_topic.apply(key, value)
        return bag_topic

    @rule()
    def restart(self):
        publication, _ = self.progress.publication(self.read_topic())
        self.topic.update([*publication.blobs, publication.head, *publication.clean_up])
        bag_topic = self.read_topic()
        bag, head, refusal = bag_topic.current(ENGINE)
        assert refusal is None
        published = Published(bag, bag_topic.bookmark(lineage("default", bag), head))
        self.progress = LearnerProgress(ENGINE, published, {0: len(self.log)}, None)
        self.progress.uphold_erasures(bag_topic)
        for offset in range(len(self.log)):
            if self.progress.needs((0, offset)):
                self.hand_over(offset)
        self.progress.reach({0: len(self.log)})

    @invariant()
    def the_bag_opens_and_holds_what_the_model_does(self):
        bag = opened(saved(self.learner.bag))
        groups = self.model.groups
        stored = {
            own.id: Group(frozenset(own.record_ids()), own.created, holder in bag.signatures)
            for holder in [*(entry.signature for entry in bag.retired), *bag.signatures]
            for own in bundles.loose_signatures(holder)
        }
        for key in groups.keys() - stored.keys():  # it may only have gone for a twin that serves as well
            twin = groups.pop(key)
            assert any(group.ids == twin.ids and group.active >= twin.active for group in stored.values())
        assert stored == groups
        assert bag.erasures.among(IDS) == set(self.model.erased)
        assert self.learner.held.watermarked == len(self.waiting)

        ENGINE.use(bag)
        verdicts = ENGINE.judge([Document(token_ids=text) for name in IDS for text in TEXTS[name]]).results
        assert {verdict.source.id for verdict in verdicts if verdict.source} == self.model.held(active=[True])


TestService = Service.TestCase
TestService.settings = settings(max_examples=30, stateful_step_count=40)


def test_the_same_holds_while_signatures_are_bundled_as_soon_as_they_can_be(monkeypatch):
    monkeypatch.setattr(bundles, "_NEWEST_LOOSE", 1)
    monkeypatch.setattr(bundles, "_FEWEST_SAVED", 1)
    monkeypatch.setattr(bundles, "SMALL", 400)
    run_state_machine_as_test(Service, settings=TestService.settings)
