"""Whatever the configuration file can say of a service on Kafka, the chart's values can say."""

import json
import tomllib
from dataclasses import fields
from functools import reduce
from pathlib import Path

import pytest

from sigcore.watermarks.toolkits import TOOLKITS
from stream.config import load_config
from stream.config.loading import _TABLES, _TABLES_WITH_SECRETS
from tests.deploy.chart import mounted, rendered
from tests.support.texts import ROOT

pytestmark = pytest.mark.deploy

TABLES = {name: kind for name, kind in (_TABLES | _TABLES_WITH_SECRETS).items() if name != "local"}
# Where the values take a table's settings under their own names.
PLACES = {
    "kafka": "kafka.settings",
    "schema_registry": "schemaRegistry.settings",
    "http": "http.settings",
    "archive": "archive.settings",
    **{table: table for table in ("fields", "routing", "limits", "logging", "signing")},
}
# The chart works these out from values of its own, or takes them from secrets.
DERIVED = {
    "kafka": {"bootstrap_servers", "topic_prefix", "security_protocol", "secret_files"}
    | {"sasl_password", "ssl_password", "sasl_oauth_client_secret"},
    "schema_registry": {"password"},
    "http": {"listen", "token", "verdict_token", "log_token", "case_token", "ssl_certfile", "ssl_keyfile"},
    "signing": {"key"},
    "archive": {"url"},
    "storage": {"folder"},
    "metrics": {"listen"},
}
NEEDED = {
    "http": {"enabled": True, "existingSecret": "tokens"},
    "signing": {"existingSecret": "receipts"},
    "archive": {"existingSecret": "database"},
}
EXAMPLES = {
    "default_profile": "default",
    "models": {"Qwen/Qwen2.5-7B": "default"},
    "issuer": "Example",
    "algorithm": "Ed25519",
    "burst": 5,
    "verdict_rate_limit": 1.5,
}


def example(setting):
    return EXAMPLES.get(setting.name, "example" if setting.default is None else setting.default)


@pytest.mark.parametrize("table", TABLES)
def test_every_setting_of_every_table_reaches_the_configuration(table):
    wanted = {own.name: example(own) for own in fields(TABLES[table]) if own.name not in DERIVED.get(table, ())}
    values = {table: dict(NEEDED.get(table, {}))} if table in NEEDED else {}
    if wanted:
        reduce(lambda outer, name: outer.setdefault(name, {}), PLACES[table].split("."), values).update(wanted)
    written = tomllib.loads(rendered(values)["ConfigMap", "wm-sigstream"]["data"]["sigstream.toml"])[table]
    assert wanted.items() <= written.items()


def test_every_toolkit_is_allowed():
    schema = json.loads((ROOT / "helm/values.schema.json").read_text())
    allowed = schema["properties"]["profiles"]["additionalProperties"]["properties"]
    assert set(allowed["toolkit"]["enum"]) == set(TOOLKITS)


@pytest.mark.parametrize("role", ["detector", "learner"])
def test_the_registrys_login_comes_from_its_secret(role, tmp_path):
    settings = {"url": "https://127.0.0.1", "username": "app", "password_file": "/secrets/registry/password"}
    values = {"schemaRegistry": {"existingSecret": "user", "settings": settings}, "fields": {"text": "data.body"}}
    sources = {"user": {"password": b"secret"}, "sigstream-keys": {"default": b"1"}}
    config = load_config(Path(mounted(rendered(values), role, tmp_path, sources)["command"][3]))
    assert (config.schema_registry.password, config.fields.text) == ("secret", "data.body")
