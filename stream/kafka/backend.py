"""Kafka as a worker's backend."""

import asyncio
from collections.abc import Callable, Collection, Sequence

from stream.backend.disks import BagDisks
from stream.backend.interface import Job, LogEnds
from stream.backend.usage import Usage
from stream.config import Config
from stream.health import Health
from stream.kafka.bag_topic import BagTopic
from stream.kafka.feed import Feed
from stream.kafka.inbox import KafkaInbox
from stream.kafka.outbox import KafkaOutbox
from stream.kafka.status_topic import StatusTopic
from stream.kafka.topic_watch import TopicWatch
from stream.kafka.topics import archive_groups
from stream.kafka.usage_feed import follow_usage


class KafkaBackend:
    def __init__(
        self,
        config: Config,
        profiles: Collection[str],
        health: Health,
        disks: BagDisks,
        on_policy: Callable[[str | None, bool], None],
    ) -> None:
        self.disks = disks
        self._settings = config.kafka
        self._health = health
        self._topic_watch = TopicWatch(config, health, on_policy)
        self.feed = Feed(profiles, config.kafka, health, self._topic_watch, disks)

    @property
    def shelf(self) -> BagTopic:
        return self.feed.bag_topic

    @property
    def restarts(self) -> int:
        return self.feed.restarts

    async def follow(self, on_change: Job) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._topic_watch.follow())
            await self._topic_watch.exist.wait()
            await self.feed.follow(on_change)

    async def catch_up(self, own_only: bool = False) -> None:
        await self.feed.catch_up(own_only)

    async def follow_usage(self, usage: Usage) -> None:
        await self._topic_watch.exist.wait()
        await follow_usage(self._settings, usage)

    async def log_ends(self) -> LogEnds | None:
        return self._topic_watch.log_ends

    def archive_inboxes(self, health: Health) -> tuple[KafkaInbox, list[KafkaInbox]]:
        labelled, *others = (
            KafkaInbox(group, topics, self._settings, health, self._topic_watch, single_owner=True)
            for group, topics in archive_groups(self._settings).items()
        )
        return labelled, others

    def labelled_inbox(self) -> KafkaInbox:
        return self.inbox("learner", [self._settings.topic("labelled")], single_owner=True)

    def inbox(self, group: str, topics: Sequence[str], single_owner: bool = False) -> KafkaInbox:
        return KafkaInbox(group, topics, self._settings, self._health, self._topic_watch, single_owner)

    def outbox(self, name: str, health: Health) -> KafkaOutbox:
        return KafkaOutbox(name, self._settings, health, self.feed)

    def status_channel(self) -> StatusTopic:
        outbox = self.outbox("status", Health())  # a worker that may not report is still ready
        return StatusTopic(self._settings, outbox, self._topic_watch.sees_status)
