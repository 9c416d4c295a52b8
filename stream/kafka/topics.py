"""The topics, and creating those that are missing."""

from contextlib import closing, suppress
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import KafkaError, TopicAlreadyExistsError

from stream.config import Config
from stream.kafka.connection import broker_errors, client_options

_MINUTE, _DAY = 60_000, 86_400_000


def wanted_topics(config: Config) -> dict[str, dict[str, Any]]:
    kafka = config.kafka
    # Room above the limit, so that a record a little too large gets a dead letter that says so.
    roomy = {"max.message.bytes": config.limits.max_record_bytes + 2**20}
    compacted = {
        "cleanup.policy": "compact",
        "segment.ms": 10 * _MINUTE,
        "segment.bytes": 32 * 2**20,
        "min.cleanable.dirty.ratio": 0.1,
        "min.compaction.lag.ms": _MINUTE,
        "max.compaction.lag.ms": 6 * 60 * _MINUTE,  # bounds how long what was erased stays on the broker's disk
        "delete.retention.ms": 60 * _MINUTE,
    }
    layout: dict[str, tuple[int, dict[str, Any]]] = {
        **dict.fromkeys(kafka.documents, (kafka.partitions, roomy)),
        kafka.topic("labelled"): (1, {**roomy, "retention.ms": 90 * _DAY}),
        kafka.topic("verdicts"): (kafka.partitions, {}),
        kafka.topic("signatures"): (1, compacted),
        kafka.topic("events"): (1, {}),
        kafka.topic("dead-letter"): (1, {}),
    }
    return {
        name: {
            "num_partitions": partitions,
            "replication_factor": kafka.replication_factor or -1,
            "configs": {setting: str(value) for setting, value in configs.items()},
        }
        for name, (partitions, configs) in layout.items()
    }


def admin_client(config: Config) -> Any:
    return closing(KafkaAdminClient(**client_options(config.kafka), bootstrap_timeout_ms=5000))


def create_topics(config: Config, only: str | None = None) -> None:
    with broker_errors(config.kafka), admin_client(config) as admin:
        existing = set(admin.list_topics())
        for name, layout in wanted_topics(config).items():
            if name not in existing and only in (None, name):
                with suppress(TopicAlreadyExistsError):  # another worker was quicker
                    admin.create_topics({name: layout})


def cleanup_policy(admin: Any, topic: str) -> str | None:
    """None where the broker or its ACLs do not tell."""
    with suppress(KafkaError, KeyError):
        described = admin.describe_configs([ConfigResource("topic", topic, ["cleanup.policy"])], config_filter="all")
        return str(described["topic"][topic]["cleanup.policy"]["value"])
    return None
