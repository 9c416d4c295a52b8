"""The topics, and creating those that are missing."""

import logging
from collections.abc import Collection, Sequence
from contextlib import closing, nullcontext, suppress
from typing import Any

from kafka import IsolationLevel, KafkaAdminClient, OffsetSpec, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import (
    InvalidConfigurationError,
    InvalidRequestError,
    KafkaError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    for_code,
)

from stream.config import Config
from stream.config.settings import KafkaSettings
from stream.kafka.connection import BrokerError, broker_errors, client_options

log = logging.getLogger(__name__)

_MINUTE, _DAY = 60_000, 86_400_000
_OFFSETS_MS = 2000
_MESSAGE_CAPS = (8 * 2**20, 2 * 2**20)  # to try in turn where a broker refuses the size that was asked for

RELAY_GROUP = "outputs"


def archive_groups(kafka: KafkaSettings) -> dict[str, list[str]]:
    """With their topics. Outputs have a consumer group of their own, since they wait for the learner."""
    return {"archive-outputs": [kafka.topic("labelled")], "archive": [kafka.topic("checks"), kafka.topic("events")]}


def wanted_topics(config: Config) -> dict[str, dict[str, Any]]:
    kafka = config.kafka
    # Room above the limit, so that a record a little too large gets a dead letter that says so.
    roomy = {"max.message.bytes": config.limits.max_record_bytes + 2**20}
    compacted = {
        "cleanup.policy": "compact",
        "segment.ms": 10 * _MINUTE,
        "segment.bytes": 64 * 2**20,
        "min.cleanable.dirty.ratio": 0.1,
        "min.compaction.lag.ms": _MINUTE,
        "max.compaction.lag.ms": 6 * 60 * _MINUTE,  # bounds how long what was erased stays on the broker's disk
        "delete.retention.ms": 60 * _MINUTE,
    }
    layout: dict[str, tuple[int, dict[str, Any]]] = {
        **dict.fromkeys([*kafka.documents, *kafka.outputs], (kafka.partitions, roomy)),
        kafka.topic("labelled"): (1, {**roomy, "retention.ms": 90 * _DAY}),
        kafka.topic("verdicts"): (kafka.partitions, {}),
        kafka.topic("signatures"): (1, compacted),
        kafka.topic("events"): (1, {}),
        kafka.topic("dead-letter"): (1, {}),
        kafka.topic("status"): (1, {"retention.ms": _DAY, "segment.ms": _DAY // 4}),
    }
    if config.has_archive:
        layout[kafka.topic("checks")] = (1, {**roomy, "retention.ms": 7 * _DAY})
        layout[kafka.topic("amendments")] = (1, {})
    return {
        name: {
            "num_partitions": partitions,
            "replication_factor": kafka.replication_factor or -1,
            "configs": {setting: str(value) for setting, value in configs.items()},
        }
        for name, (partitions, configs) in layout.items()
    }


def admin_client(config: Config) -> Any:
    return closing(KafkaAdminClient(**client_options(config.kafka, blocking=True), bootstrap_timeout_ms=5000))


def _fewer_demands(configs: dict[str, str], refusal: str) -> dict[str, str] | None:
    """The settings to try next. A bag needs compaction; the other settings are only better than a broker's own."""
    optional = [name for name in configs if name != "cleanup.policy"]
    if not optional:
        return None
    refused = next((name for name in optional if name in refusal), optional[-1])
    smaller = [cap for cap in _MESSAGE_CAPS if refused == "max.message.bytes" and cap < int(configs[refused])]
    return configs | {refused: str(smaller[0])} if smaller else {k: v for k, v in configs.items() if k != refused}


def _create(admin: Any, name: str, layout: dict[str, Any]) -> None:
    configs, refusals = layout["configs"], []
    while True:
        (result,) = admin.create_topics({name: layout | {"configs": configs}}, raise_errors=False)["topics"]
        if not result["error_code"] or for_code(result["error_code"]) is TopicAlreadyExistsError:
            break  # in the second case another worker was quicker
        error, refusal = for_code(result["error_code"]), result["error_message"] or ""
        by_policy = error in (PolicyViolationError, InvalidConfigurationError, InvalidRequestError)
        if not by_policy or (configs := _fewer_demands(configs, refusal)) is None:
            raise BrokerError(f"Kafka refuses to create the topic {name}: {error.__name__}: {refusal}")
        refusals.append(refusal)
    if refusals:
        changed = [setting for setting, value in layout["configs"].items() if configs.get(setting) != value]
        log.warning(
            "%s has what the broker allows for %s: %s", name, ", ".join(changed), " ".join(dict.fromkeys(refusals))
        )


def create_missing(admin: Any, config: Config, names: Collection[str]) -> None:
    for name, layout in wanted_topics(config).items():
        if name in names:
            # Workers go on without the status topic, which an earlier release's rights may not cover.
            with suppress(BrokerError) if name == config.kafka.topic("status") else nullcontext():
                _create(admin, name, layout)


def create_topics(config: Config, only: str | None = None) -> None:
    with broker_errors(config.kafka), admin_client(config) as admin:
        create_missing(admin, config, set([only] if only else wanted_topics(config)).difference(admin.list_topics()))


def make_compacted(admin: Any, topic: str) -> bool:
    """False where the broker or its ACLs do not allow it."""
    with suppress(KafkaError, ValueError):
        admin.alter_configs([ConfigResource("topic", topic, {"cleanup.policy": "compact"})])
    return cleanup_policy(admin, topic) == "compact"


def cleanup_policy(admin: Any, topic: str) -> str | None:
    return setting_of(admin, topic, "cleanup.policy")


def setting_of(admin: Any, topic: str, name: str) -> str | None:
    """None where the broker or its ACLs do not tell."""
    with suppress(KafkaError, KeyError):
        # All settings are asked for, as the embedded broker hangs up on a request that names one.
        described = admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
        return str(described["topic"][topic][name]["value"])
    return None


def end_offsets(admin: Any, topics: Sequence[str]) -> dict[TopicPartition, int]:
    """As far as a reader of committed records can get."""
    partitions = [
        TopicPartition(topic["name"], partition["partition_index"])
        for topic in admin.describe_topics(list(topics))
        for partition in topic["partitions"]
    ]
    asked = dict.fromkeys(partitions, OffsetSpec.LATEST)
    found = admin.list_partition_offsets(asked, IsolationLevel.READ_COMMITTED, _OFFSETS_MS) if asked else {}
    return {partition: own.offset for partition, own in found.items()}


def committed_offsets(admin: Any, group: str) -> dict[TopicPartition, int]:
    return {own: max(found.offset, 0) for own, found in admin.list_group_offsets(group)[group].items()}
