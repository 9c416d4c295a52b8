"""What the agents and the commands rely on in a backend. Kafka and a local folder both pass all of it."""

import asyncio
import json
import time
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import replace

import msgspec
import pytest

from sigcore import Detector, Document, Profile, learn
from sigcore.hosting import Blob, Engine, Event, stored
from stream.backend.bag_opening import BagOpener
from stream.backend.bag_records import Bookmark, Change, lineage
from stream.backend.bag_writing import publication_of
from stream.backend.disks import TemporaryDisks
from stream.backend.messages import Outgoing
from stream.backend.usage import Usage
from stream.cli.connections import connected, make_folder
from stream.config import load_config
from stream.health import Health
from stream.kafka.backend import KafkaBackend
from stream.local.backend import LocalBackend
from stream.local.folder import LocalFolder
from stream.records.record import Failure, Record
from tests.support.commands import TOY_PROFILE
from tests.support.local_site import LocalSite
from tests.support.texts import random_texts

PROFILES = ["default"]
ENGINE = Engine(Profile(**TOY_PROFILE))
OUTPUTS = [Document(token_ids=text, id=f"output-{n}") for n, text in enumerate(random_texts(300, 150, seed=0))]


@pytest.fixture(params=["kafka", "local"])
def config(request, tmp_path):
    if request.param == "kafka":
        site = request.getfixturevalue("site")
        site.create_topics()
        return load_config(site.config)
    config = load_config(LocalSite(tmp_path).config)
    make_folder(config)
    return config


@pytest.fixture(scope="module")
def bag():
    return learn(Detector(Profile(**TOY_PROFILE)), OUTPUTS, [])


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


class Running:
    """One run of a worker, as far as its backend goes."""

    def __init__(self, backend, stack):
        self.backend = backend
        self.outbox = backend.outbox("test", Health())
        self.changed = []
        self._stack = stack
        stack.push_async_callback(self.outbox.close)

    def in_background(self, work):
        task = asyncio.create_task(work)

        async def cancel():
            assert not task.done() or task.result() is None
            task.cancel()
            await asyncio.wait([task])

        self._stack.push_async_callback(cancel)

    def at_end(self, work):
        self._stack.push_async_callback(work)

    async def note_change(self):
        self.changed += self.backend.shelf.changed
        self.backend.shelf.changed.clear()

    async def publish(self, bag, through=0):
        await self.backend.catch_up(own_only=True)
        for change in publication_of(self.backend.shelf.copy(), "default", bag, Bookmark(b"", {0: through}, None)):
            await self.outbox.shelve(change)
        await self.backend.catch_up()

    async def read_from(self, offset):
        """Returns the inbox, where it stood at the seek, and a list that fills with its messages."""
        inbox = self.backend.labelled_inbox()
        messages = []
        found = {}

        async def take(delivery):
            if "starts" in found:
                messages.extend(delivery.messages)
            elif inbox.has_partitions:
                found["ends"] = (await inbox.extent()).ends
                found["starts"] = await inbox.seek({0: offset})
            delivery.confirmed.set()

        self.in_background(inbox.pump(take))
        self.at_end(inbox.stop)
        await until(lambda: "starts" in found)
        return inbox, found, messages


@asynccontextmanager
async def running(config):
    async with AsyncExitStack() as stack:
        if config.local.folder:
            folder = LocalFolder(config.local.folder)
            database = stack.enter_context(closing(folder.open()))
            backend = LocalBackend(config, folder, database, PROFILES, Health())
        else:
            backend = KafkaBackend(config, PROFILES, Health(), TemporaryDisks(PROFILES), lambda *_: None)
        run = Running(backend, stack)
        run.in_background(backend.follow(run.note_change))
        await backend.catch_up()
        yield run


def as_labelled(numbers):
    return [Outgoing("labelled", None, b'{"id": %d}' % number, "default") for number in numbers]


def ids_of(messages):
    return [json.loads(message.value)["id"] for message in messages]


def listing_on(shelf):
    return stored.dismantle(BagOpener().current(shelf, ENGINE).published.bag).listing


def test_labelled_records_come_in_order_with_their_offsets_and_times(config):
    async def scenario():
        async with running(config) as run:
            before = time.time()
            await run.outbox.deliver(as_labelled(range(1500)))
            inbox, found, messages = await run.read_from(0)
            await run.outbox.deliver(as_labelled(range(1500, 1510)))
            await until(lambda: len(messages) == 1510)
            assert found == {"ends": {0: 1500}, "starts": {0: 0}}
            assert ids_of(messages) == [message.offset for message in messages] == list(range(1510))
            assert all(before - 1 < message.timestamp / 1000 < time.time() + 1 for message in messages)
            assert await inbox.positions() == await inbox.end_offsets() == {0: 1510}
            assert (await inbox.is_idle(), await inbox.commit()) == (True, True)
            await until(lambda: inbox.lag(config.kafka.topic("labelled")) == 0)

    asyncio.run(scenario())


def test_a_later_run_gets_the_bag_and_every_record_that_the_bag_lacks(config, bag):
    async def scenario():
        async with running(config) as run:
            await run.outbox.deliver(as_labelled(range(700)))
            await run.publish(bag, through=300)
        async with running(config) as run:
            shelf = run.backend.shelf
            assert listing_on(shelf) == stored.dismantle(bag).listing
            assert BagOpener().current(shelf, ENGINE).published.bookmark.through == {0: 300}
            _, found, messages = await run.read_from(300)
            await until(lambda: len(messages) >= 400)
            assert (found["starts"], ids_of(messages)) == ({0: 300}, list(range(300, 700)))

    asyncio.run(scenario())


def test_offsets_go_on_after_every_record_has_been_learned(config, bag):
    async def scenario():
        async with running(config) as run:
            await run.outbox.deliver(as_labelled(range(5)))
            await run.publish(bag, through=5)
        async with running(config) as run:
            await run.outbox.deliver(as_labelled([5]))
            _, _, messages = await run.read_from(5)
            await until(lambda: messages)
            assert [message.offset for message in messages] == ids_of(messages) == [5]

    asyncio.run(scenario())


def test_a_new_bag_is_announced_and_leaves_no_blob_of_the_old_one(config, bag):
    smaller = bag.erasing(["output-5"])

    async def scenario():
        async with running(config) as run:
            await run.publish(bag)
            run.changed.clear()
            await run.publish(smaller)
            shelf = run.backend.shelf
            assert set(run.changed) == {"default"}
            assert set(shelf.blobs.names_under(lineage("default", bag))) == stored.dismantle(smaller).blobs.keys()
            assert shelf.erasures("").among(["output-5", "output-6"]) == {"output-5"}

    asyncio.run(scenario())
    with connected(config, PROFILES) as connection:
        assert listing_on(connection.shelf()) == stored.dismantle(smaller).listing


def test_a_command_and_a_worker_see_each_others_requests_blobs_and_answers(config):
    prefix = "default/salt/"
    request, answer = b"default/salt/request/1", b"default/salt/answer/1"
    blob = Blob(bytes(range(256)) * 1000)

    async def scenario(connection):
        async with running(config) as run:
            await asyncio.to_thread(connection.shelve, [Change(prefix, [(request, b"asked")], {blob.name: blob})])
            await run.backend.catch_up()
            assert run.backend.shelf.requests(prefix) == {request: b"asked"}
            assert bytes(run.backend.shelf.blobs.get(prefix, blob.name).data) == blob.data
            await run.outbox.shelve(Change(prefix, [(answer, b"done"), (request, None)], removed=[blob.name]))

    with connected(config, PROFILES) as connection:
        asyncio.run(scenario(connection))
        shelf = connection.shelf()
    assert (shelf.requests(prefix), shelf.answers(prefix)) == ({}, {answer: b"done"})
    assert not shelf.has_whole(prefix, blob.name)


def test_a_commands_records_reach_the_learner_but_for_those_that_failed(config):
    text = "two\nlines, and \u2028 \u00e9"
    failure = Failure("broken", "it has no text")
    with connected(config) as connection:
        assert connection.send_labelled([Record("a", "default", Document(text), None, True), failure]) == [failure]

    async def scenario():
        async with running(config) as run:
            _, _, messages = await run.read_from(0)
            await until(lambda: messages)
            return [json.loads(message.value) for message in messages]

    assert asyncio.run(scenario()) == [{"id": "a", "text": text, "profile": "default", "label": "watermarked"}]


def test_events_reach_the_learner_and_a_command_and_dead_letters_stay_apart(config):
    used = Event(event="used", profile="default", time=7.0, bag=1, reason="", figures={"signatures": "a b"})
    usage = Usage()

    async def scenario():
        async with running(config) as run:
            event = Outgoing("events", b"default", msgspec.json.encode(used))
            await run.outbox.deliver([event, Outgoing("dead-letter", b"x", b"{}")])
            sent_at = time.time()
            run.in_background(run.backend.follow_usage(usage))
            await until(lambda: usage.complete_until >= sent_at)

    asyncio.run(scenario())
    assert usage.last_used == {"default": {"a": 7.0, "b": 7.0}}
    with connected(config) as connection:
        assert list(connection.follow("events", from_start=True, idle=0)) == [[msgspec.json.encode(used)]]
        assert list(connection.follow("dead-letter", from_start=True, idle=0)) == [[b"{}"]]
        assert list(connection.follow("events", from_start=False, idle=0)) == []


def test_the_archive_gets_the_checks_and_can_have_labelled_records_again_that_are_learned(config, bag):
    config = replace(config, archive_table={"url": "sqlite:///unused.db"})
    by_topic = defaultdict(list)

    async def story():
        async with running(config) as run:
            labelled, others = run.backend.archive_inboxes(Health())

            async def take(delivery):
                for message in delivery.messages:
                    by_topic[message.topic.rpartition(".")[2]].append(json.loads(message.value)["id"])
                if by_topic["labelled"] == [0, 1, 2]:
                    by_topic["labelled"].append("put back")
                    await labelled.seek({0: 1})
                delivery.confirmed.set()

            await run.outbox.deliver([*as_labelled(range(3)), Outgoing("checks", None, b'{"id": "a check"}')])
            await run.publish(bag, through=3)
            for inbox in (labelled, *others):
                run.in_background(inbox.pump(take))
                run.at_end(inbox.stop)
            await until(lambda: len(by_topic["labelled"]) >= 6 and by_topic["checks"])

    asyncio.run(story())
    assert (by_topic["labelled"], by_topic["checks"]) == ([0, 1, 2, "put back", 1, 2], ["a check"])
