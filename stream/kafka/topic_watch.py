"""Noticing when a topic is deleted, is made again, or would let the bag expire; and where the log ends."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from kafka.errors import KafkaError

from sigcore import ConfigError
from stream.backend.interface import LogEnds
from stream.config import Config
from stream.health import Health
from stream.kafka.connection import BrokerError, broker_errors
from stream.kafka.topics import (
    RELAY_GROUP,
    admin_client,
    cleanup_policy,
    committed_offsets,
    create_missing,
    end_offsets,
    make_compacted,
    wanted_topics,
)

_LOOK_SECONDS, _POLICY_SECONDS = 3.0, 30.0
_PROMPT_TRIES = 3  # a broker may not know the settings of a topic that it has only just made


class TopicWatch:
    """A topic that is made again has the same name but a new id. Some brokers give none; offsets must then tell."""

    def __init__(self, config: Config, health: Health, on_policy: Callable[[str | None, bool], None]) -> None:
        """`on_policy` gets the cleanup policy of the signatures topic when it changes, and whether it was put right."""
        self._config, self._health, self._on_policy = config, health, on_policy
        self.ids: dict[str, str] = {}
        self.log_ends: LogEnds | None = None
        self.exist = asyncio.Event()
        self.sees_status = asyncio.Event()  # the one topic that a worker can do without
        self._usable: set[str] = set()
        self._connection, self._lock = ExitStack(), asyncio.Lock()
        self._admin: Any = None
        self._policy: str | None = ""
        self._policy_at, self._prompt_tries, self._made_again = 0.0, _PROMPT_TRIES, False

    async def follow(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(_LOOK_SECONDS if self.exist.is_set() else 1)

    async def look(self) -> None:
        async with self._lock:
            try:
                self.ids, policy, mended = await asyncio.to_thread(self._look)
            except (BrokerError, ConfigError) as error:
                self._health.report("topics" if self.exist.is_set() else "start-up", str(error))
                return
        self._health.report("topics", None)
        self._health.report("start-up", None)
        self.exist.set()
        if self._config.kafka.topic("status") in self._usable:
            self.sees_status.set()
        if policy != self._policy:
            self._on_policy(policy, mended)
            self._policy = "compact" if mended else policy

    def _look(self) -> tuple[dict[str, str], str | None, bool]:
        config, signatures = self._config, self._config.kafka.topic("signatures")
        try:
            with broker_errors(config.kafka):
                self._admin = admin = self._admin or self._connection.enter_context(admin_client(config))
                found = self._described(admin)
                if missing := wanted_topics(config).keys() - found.keys():
                    create_missing(admin, config, missing)
                    found = self._described(admin)
                self._usable = set(found)
                ids = self.ids | {name: topic_id for name, topic_id in found.items() if topic_id}
                if ids.get(signatures) != self.ids.get(signatures, ids.get(signatures)):
                    self._made_again, self._prompt_tries = True, _PROMPT_TRIES
                self._look_at_ends(admin)
                return ids, *self._look_at_policy(admin, signatures)
        except BrokerError:
            self._admin = None  # the next one reads certificates and passwords again
            self._connection.close()
            raise

    def _look_at_ends(self, admin: Any) -> None:
        """Of the gateways' logs it tells only if it may describe the relay's group."""
        kafka = self._config.kafka
        ends = None
        with suppress(KafkaError):
            ends = LogEnds({own.partition: end for own, end in end_offsets(admin, [kafka.topic("labelled")]).items()})
            if kafka.outputs:
                relayed = committed_offsets(admin, kafka.topic(RELAY_GROUP))
                ends = ends._replace(gateways=end_offsets(admin, kafka.outputs), relayed=relayed)
        self.log_ends = ends

    def _look_at_policy(self, admin: Any, topic: str) -> tuple[str | None, bool]:
        if not self._prompt_tries and time.monotonic() - self._policy_at < _POLICY_SECONDS:
            return self._policy, False
        policy, self._policy_at = cleanup_policy(admin, topic), time.monotonic()
        self._prompt_tries = max(self._prompt_tries - 1, 0) if policy is None else 0
        # A broker makes a deleted topic again with its own defaults. One that an operator made is left alone.
        mended = self._made_again and policy not in ("compact", None) and make_compacted(admin, topic)
        self._made_again = self._made_again and policy is None
        return policy, mended

    def _described(self, admin: Any) -> dict[str, str]:
        topics = admin.describe_topics(list(wanted_topics(self._config)))
        usable = [topic for topic in topics if not topic["error_code"] or topic["partitions"]]
        return {topic["name"]: str(topic.get("topic_id") or "").strip("0-") for topic in usable}
