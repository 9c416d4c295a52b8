"""Any sequence of changes, made as the service makes them, against a plain model of what the bag should hold."""

import io
import time
from collections import Counter
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import pytest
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
from sigcore.hosting import Engine, Erasure, Label
from sigcore.learning import grouping
from sigcore.milp.solve import learn_signature
from stream.backend.bag_opening import BagOpener
from stream.backend.bag_writing import publication_of
from stream.kafka.bag_topic import BagTopic
from stream.service.learner_progress import LearnerProgress
from tests.support.commands import TOY_PROFILE
from tests.support.texts import random_texts

MAX_AGE = 1e6
MAX_WAIT = 1000
BAG = BagSettings(group_size=3, max_wait=MAX_WAIT, max_age=MAX_AGE, max_retired=1000)
ENGINE = Engine(Profile(**TOY_PROFILE, bag=BAG))

OUTPUT_IDS = list("abcdef")
NATURAL_IDS = list("uvwxyz")
IDS = OUTPUT_IDS + NATURAL_IDS
TEXTS = {name: random_texts(2, 60, seed=seed) for seed, name in enumerate(IDS)}  # as first logged, and as corrected
ALREADY_NATURAL = random_texts(
    ENGINE.profile.decision.min_natural - 2, 60, seed=100
)  # so that two more make a calibration


class Record(NamedTuple):
    id: str
    version: int

    @property
    def document(self):
        return Document(token_ids=TEXTS[self.id][self.version])


OUTPUTS = [Record(name, version) for name in OUTPUT_IDS for version in (0, 1)]

records = st.builds(Record, st.sampled_from(OUTPUT_IDS * 2 + NATURAL_IDS), st.sampled_from([0, 0, 0, 1]))
picks = st.integers(0, 100)


class Message(NamedTuple):
    records: list
    logged_at: float


@dataclass
class Model:
    """Each table gives the time at which a record was logged."""

    named: dict
    retired: dict  # by the id of a group, such a table
    natural: dict
    erased: dict  # by id, its latest erasure
    counted: int = 0  # texts that the learner has taken

    def copy(self):
        tables = {"named": dict(self.named), "natural": dict(self.natural), "erased": dict(self.erased)}
        return replace(self, retired={key: dict(table) for key, table in self.retired.items()}, **tables)

    @property
    def tables(self):
        return [self.named, self.natural, *self.retired.values()]

    def bars(self, name, logged_at):
        erasure = self.erased.get(name)
        return erasure is not None and (erasure.final or logged_at <= erasure.time)

    def receive(self, message):
        for record in message.records:
            table = self.named if record.id in OUTPUT_IDS else self.natural
            if record not in table and not self.bars(record.id, message.logged_at):
                table[record] = message.logged_at
                self.counted += 1

    def erase(self, erasures):
        self.erased |= {name: max(erasure, self.erased.get(name, erasure)) for name, erasure in erasures.items()}
        for table in self.tables:
            for record in [record for record, logged_at in table.items() if self.bars(record.id, logged_at)]:
                del table[record]


def saved(bag):
    file = io.BytesIO()
    container.write(file, {"default": bag})
    return file.getvalue()


def opened(content):
    return read_bags(io.BytesIO(content), "the bag")["default"]


def sources_in(bag):
    ENGINE.use(bag)
    verdicts = ENGINE.judge([record.document for record in OUTPUTS]).results
    return {record: verdict.source for record, verdict in zip(OUTPUTS, verdicts, strict=True) if verdict.source}


class Service(RuleBasedStateMachine):
    @initialize()
    def start(self):
        self.model = Model({}, {}, {}, {})
        self.labelled = []  # the labelled topic
        self.topic = {}  # the signatures topic, compacted
        self.exports = []
        self.tasks = []  # that are being solved
        self.clock = count(time.time() - 10_000)
        self.waits = count(1)
        self.progress = LearnerProgress(ENGINE, None, self.read_topic(), {0: 0}, None)
        evidence = ENGINE.scorer.usable_evidence([Document(token_ids=text) for text in ALREADY_NATURAL])
        self.learner.observe(evidence, [Label(False, n) for n in range(len(evidence))], time.time(), tested=True)
        self.publish()

    @property
    def learner(self):
        return self.progress.learner

    @property
    def keeper(self):
        return self.learner.keeper_at(time.time())

    def hand_over(self, offset):
        message = self.labelled[offset]
        evidence = ENGINE.scorer.usable_evidence([record.document for record in message.records], logged=True)
        origin = (0, offset)
        labels = [Label(own.id in OUTPUT_IDS, own.id, False, origin, message.logged_at) for own in message.records]
        self.progress.take(evidence, labels)
        self.progress.reach({0: offset + 1})
        self.model.receive(message)

    @rule(answers=st.lists(records, min_size=1, max_size=5))
    def send(self, answers):
        self.labelled.append(Message(answers, next(self.clock)))
        self.hand_over(len(self.labelled) - 1)

    @precondition(lambda self: any(self.labelled))
    @rule(number=picks)
    def send_again(self, number):
        messages = list(filter(None, self.labelled))
        self.send(messages[number % len(messages)].records)

    def long_after(self):
        return time.time() + 2 * MAX_WAIT * next(self.waits)

    @rule(after_a_wait=st.booleans())
    def begin_solving(self, after_a_wait):
        if after_a_wait:
            self.learner.tick(self.long_after())
        self.tasks = list(self.learner.solves.due(time.time() + MAX_WAIT))

    @precondition(lambda self: self.tasks)
    @rule(fails=st.booleans())
    def end_a_solve(self, fails):
        task = self.tasks.pop()
        if fails:
            self.learner.solves.fail(task, "it crashed", time.time())
        else:
            signature = learn_signature(task.outputs, ENGINE.scorer.scheme.null, task.goal)
            self.learner.adopt(task, signature, time.time())

    @rule(names=st.sets(st.sampled_from(IDS), min_size=1, max_size=2), allow_again=st.booleans())
    def erase(self, names, allow_again):
        known = names & {*(record.id for table in self.model.tables for record in table), *self.model.erased}
        erasure = Erasure(next(self.clock), final=not allow_again)
        self.keeper.erase(names, erasure)
        self.model.erase(dict.fromkeys(known, erasure))
        self.publish()

    def records_of(self, group):
        return [record for record, source in sources_in(self.learner.bag).items() if source.signature == group.id]

    @precondition(lambda self: self.model.named)
    @rule(number=picks)
    def retire(self, number):
        groups = self.keeper.bag.groups
        group = groups[number % len(groups)]
        self.model.retired[group.id] = {record: self.model.named.pop(record) for record in self.records_of(group)}
        self.keeper.retire(group, "retired by hand")
        self.publish()

    @precondition(lambda self: self.learner.bag.retired)
    @rule(number=picks)
    def restore(self, number):
        groups = self.keeper.bag.retired
        group = groups[number % len(groups)]
        self.keeper.restore(group, "restored by hand")
        self.model.named = self.model.retired.pop(group.id) | self.model.named
        self.publish()

    @precondition(lambda self: self.learner.bag.all_groups)
    @rule(number=picks)
    def expire(self, number):
        groups = self.keeper.bag.all_groups
        limit = groups[number % len(groups)].created + 1e-4
        for group in [group for group in groups if group.created < limit]:
            self.model.retired.pop(group.id, None)
            for record in self.records_of(group):
                del self.model.named[record]
        self.learner.tick(limit + MAX_AGE, idle=False)
        self.publish()

    @rule()
    def export(self):
        self.publish()
        self.exports.append((saved(self.learner.bag), self.model.copy()))

    @precondition(lambda self: self.exports)
    @rule(number=picks)
    def take_in(self, number):
        content, then = self.exports[number % len(self.exports)]
        theirs = opened(content)
        self.keeper.uphold(theirs.erasures)
        was_empty = not self.keeper.bag.all_groups
        self.keeper.take_in(theirs)
        if was_empty:
            self.model.retired = then.copy().retired
        self.model.erase(then.erased)
        offered = {record: at for record, at in then.named.items() if not self.model.bars(record.id, at)}
        for key in {source.signature for record, source in sources_in(theirs).items() if record in offered}:
            self.model.named = self.model.retired.pop(key, {}) | self.model.named
        self.model.named = offered | self.model.named
        if self.model.natural.keys() != self.natural_records():  # a bag without a calibration takes the other's
            assert theirs.calibration
            self.model.natural = {
                own: at for own, at in then.natural.items() if not self.model.bars(own.id, at)
            } | self.model.natural
        self.publish()

    def read_topic(self):
        bag_topic = BagTopic(["default"])
        for key, value in self.topic.items():
            bag_topic.apply(key, value)
        return bag_topic

    @rule()
    def publish(self):
        bag_topic = self.read_topic()
        for change in publication_of(bag_topic, "default", *self.progress.committed()):
            self.topic.update(bag_topic.messages_for(change))
        self.model_as_published = self.model.copy()
        self.published_through = len(self.labelled)
        self.check_what_is_published()

    @rule()
    def empty_the_labelled_topic(self):
        self.labelled[: self.published_through] = [None] * self.published_through

    @rule()
    def kill_and_restart(self):
        self.tasks = []
        self.model = self.model_as_published.copy()
        bag_topic = self.read_topic()
        published = BagOpener().current(bag_topic, ENGINE).published
        self.progress = LearnerProgress(ENGINE, published, bag_topic, {0: len(self.labelled)}, None)
        for offset in range(self.progress.start(0), len(self.labelled)):
            self.hand_over(offset)

    def natural_records(self):
        kept = [texts.scored(ENGINE.scorer) for texts in self.learner.bag.natural]
        texts = {(own.ids[n], *own.evidence.text(n).tokens.tolist()) for own in kept for n in range(len(own))}
        candidates = [Record(name, version) for name in NATURAL_IDS for version in (0, 1)]
        return {record for record in candidates if (record.id, *record.document.token_ids) in texts}

    def check_what_is_published(self):
        current = BagOpener().current(self.read_topic(), ENGINE)
        assert current.refusal is None
        bag = opened(saved(current.published.bag))
        model = self.model
        assert {record: source.id for record, source in sources_in(bag).items()} == {own: own.id for own in model.named}
        assert bag.output_count == len(model.named)
        retired = {group.id: Counter(output.id for output in group.outputs()) for group in bag.retired}
        assert retired == {key: Counter(own.id for own in table) for key, table in model.retired.items() if table}
        assert bag.erasures.among(IDS) == set(model.erased)

        assert self.natural_records() == set(model.natural)
        assert self.learner.held.natural == len(ALREADY_NATURAL) + len(model.natural)
        if bag.calibration:
            assert not bag.calibration.holds_erased
            assert bag.calibration.texts == len(bag.calibration.natural)
            assert all(group.vouched for group in bag.groups)

    @invariant()
    def each_text_is_counted_once(self):
        scorecard = self.learner.scorecard
        assert scorecard.watermarked + scorecard.natural == self.model.counted

    def teardown(self):
        """Whatever has failed, every output gets its signature in the end."""
        if hasattr(self, "progress"):
            for _ in range(2):
                self.learner.tick(self.long_after())
            self.begin_solving(after_a_wait=False)
            while self.tasks:
                self.end_a_solve(fails=False)
            self.publish()
            for group in self.learner.bag.groups:
                assert (group.unsolved, group.signature.outline.tokens) == ((), group.size)


@pytest.mark.slow
@pytest.mark.parametrize("fewest_for_growing", [100, 0], ids=["waiting closes a group", "signatures grow"])
def test_the_bag_holds_what_the_model_does(fewest_for_growing, monkeypatch):
    monkeypatch.setattr(grouping, "_FEWEST_FOR_GROWING", fewest_for_growing)
    monkeypatch.setattr(grouping, "_GROWTH_OF_MAX_AGE", 1)
    run_state_machine_as_test(Service, settings=settings(max_examples=30, stateful_step_count=40))
