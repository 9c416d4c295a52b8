"""Going on from a saved copy when the topic has been compacted meanwhile, and its tombstones have gone."""

import asyncio
import time
from types import SimpleNamespace

import msgspec
import pytest

from sigcore import BagSettings, Detector, Document, Profile, learn
from sigcore.hosting import Engine, stored
from stream.backend.bag_opening import BagOpener
from stream.backend.bag_records import Bookmark, Request, lineage
from stream.backend.bag_writing import publication_of
from stream.kafka import copies, resuming
from stream.kafka.bag_topic import BagTopic
from stream.kafka.copies import FolderCopy, Identity
from tests.support.commands import TOY_PROFILE
from tests.support.texts import random_texts

PROFILE = Profile(**TOY_PROFILE, bag=BagSettings(group_size=200))
ENGINE = Engine(PROFILE)
PROFILES = ["default"]
IDENTITY = Identity("topic", 0)
OUTPUTS = [Document(token_ids=text, id=f"output-{n}!") for n, text in enumerate(random_texts(400, 150, seed=0))]


@pytest.fixture(scope="module")
def bag():
    return learn(Detector(PROFILE), OUTPUTS, [])


class Topic:
    """Compacted at once, with no tombstones kept."""

    def __init__(self):
        self.latest = {}
        self.end = 0

    def write(self, messages):
        for key, value in messages:
            self.latest.pop(key, None)
            if value is not None:
                self.latest[key] = SimpleNamespace(key=key, value=value, offset=self.end)
            self.end += 1

    def read(self, bag_topic, start=0, end=None):
        for record in self.latest.values():
            if start <= record.offset < (end or self.end):
                bag_topic.apply(record.key, record.value, record.offset)
        bag_topic.blobs.settle()
        return bag_topic

    def publish(self, bag):
        bag_topic = self.read(BagTopic(PROFILES))
        for change in publication_of(bag_topic, "default", bag, Bookmark(b"", {}, None)):
            self.write(bag_topic.messages_for(change))

    async def record_from(self, offset):
        return next((record for record in self.latest.values() if record.offset >= offset), None)


def run_worker(folder, topic, until=None):
    copy = FolderCopy(folder, "signatures", PROFILES)
    bag_topic = BagTopic(PROFILES, disks=copy)
    try:
        saved = copy.load()
        resuming.open_files(copy, saved, bag_topic)
        if saved:
            asyncio.run(resuming.read_marks(saved, bag_topic, PROFILES, IDENTITY, topic.end, topic.record_from))
        topic.read(bag_topic, saved.position if saved else 0, until)
        if saved:
            resuming.reconcile(saved, bag_topic)
            bag_topic.blobs.settle()
        copy.save(resuming.snapshot(bag_topic, PROFILES, IDENTITY, until or topic.end))
        return bag_topic
    finally:
        copy.release()


def test_a_missed_erasure_leaves_the_disk_and_a_missed_answer_to_a_request_is_not_served_again(bag, tmp_path):
    topic = Topic()
    topic.publish(bag)
    prefix = lineage("default", bag)
    request = f"{prefix}request/1".encode()
    topic.write([(request, msgspec.json.encode(Request(1, "retire", time.time(), bag.groups[1].id)))])
    assert list(run_worker(tmp_path, topic).requests(prefix)) == [request]
    assert list(run_worker(tmp_path, topic).requests(prefix)) == [request]

    topic.write([(request, None)])
    topic.publish(bag.erasing(["output-5!"]))
    resumed = run_worker(tmp_path, topic)
    on_disk = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert (resumed.requests(prefix), BagOpener().current(resumed, ENGINE).refusal) == ({}, None)
    assert (b"output-5!" in on_disk, b"output-6!" in on_disk) == (False, True)


def test_a_worker_may_stop_after_any_record(bag, tmp_path):
    topic = Topic()
    topic.publish(bag)
    assert topic.end > 4
    for until in range(1, topic.end):
        run_worker(tmp_path / str(until), topic, until)
        published = BagOpener().current(run_worker(tmp_path / str(until), topic), ENGINE).published
        assert stored.dismantle(published.bag).listing == stored.dismantle(bag).listing


def test_a_bag_that_was_deleted_from_the_topic_is_not_used(bag, tmp_path):
    topic = Topic()
    topic.publish(bag)
    run_worker(tmp_path, topic)
    topic.write([(key, None) for key in list(topic.latest)])
    with pytest.raises(resuming.UnusableCopyError, match="left the topic"):
        run_worker(tmp_path, topic)


def test_a_copy_that_no_worker_holds_is_deleted_after_a_while(tmp_path, monkeypatch):
    running, other, stopped = (FolderCopy(tmp_path, "signatures", PROFILES) for _ in range(3))
    stopped.release()
    running.tidy()
    assert len(list(tmp_path.glob("*/copy-*"))) == 3
    monkeypatch.setattr(copies, "_ABANDONED_SECONDS", 0)
    running.tidy()
    assert sorted(path.name for path in tmp_path.glob("*/copy-*")) == ["copy-0", "copy-1"]
    running.release()
    other.release()
