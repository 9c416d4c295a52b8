"""The overlays of compose.yaml, with each container's files laid out on disk and its command run as a process."""

import os
import re
import shutil
import sys
import urllib.parse
from pathlib import Path

import psycopg
import pytest
import yaml

from stream.config import load_config
from stream.kafka.embedded import free_address
from stream.processes import child_process
from tests.deploy.client import detect
from tests.support.brokers import eventually
from tests.support.postgres import Postgres
from tests.support.site import get
from tests.support.texts import KEY, ROOT, sample_texts

DEPLOY = ROOT / "deploy"


def services(*overlays):
    """As Compose merges them."""
    merged = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for overlay in overlays:
        for name, service in yaml.safe_load((DEPLOY / f"compose.{overlay}.yaml").read_text())["services"].items():
            base = merged.get(name, {})
            merged[name] = base | service
            merged[name]["environment"] = base.get("environment", {}) | service["environment"]
            merged[name]["volumes"] = base.get("volumes", []) + service["volumes"]
    return merged


def interpolated(text, variables):
    def value(found):
        name, operator, rest = found.groups()
        return variables[name] if operator == "?" else variables.get(name, rest)

    return re.sub(r"\$\{(\w+):([?-])(.*?)\}", value, text)


class Container:
    """Is ready once it is made. `changes` replaces texts in its files and its environment."""

    def __init__(self, site, samples, service, variables, changes=None):
        self.api, metrics = free_address(), free_address()
        root = site.folder / service["command"][-1]
        local = (changes or {}) | {
            "/etc/sigstream/": f"{root}/etc/",
            "/tmp/": f"{root}/scratch/",
            "/var/lib/sigstream": f"{root}/storage",
            "0.0.0.0:8080": self.api,
            "0.0.0.0:9464": metrics,
            '"kafka:19092"': f'"{site.broker}"\ntopic_prefix = "{site.prefix}"',
        }

        def moved(text):
            return re.sub("|".join(map(re.escape, local)), lambda found: local[found[0]], text)

        for folder in ("etc/tables", "scratch", "storage"):
            (root / folder).mkdir(parents=True)
        shutil.copy(samples / "tokenizer.json", root / "etc")
        for source, target, _ in (volume.split(":") for volume in service["volumes"] if volume.startswith(".")):
            Path(moved(target)).write_text(moved((DEPLOY / source).read_text()).rstrip())
        variables = variables | {"SIGSTREAM_KEY": str(KEY)}
        own = {name: interpolated(moved(value), variables) for name, value in service["environment"].items()}
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = [*map(moved, service["entrypoint"]), *service["command"]]
        process = site.enter_context(child_process(command, env=os.environ | own | {"PATH": path}))
        eventually(lambda: process.poll() is not None or get(metrics, "/readyz")[0] == 200)
        assert process.poll() is None
        self.config = load_config(Path(own["SIGSTREAM_CONFIG"]))

    def status_for(self, token):
        return detect(self.api, {"text": sample_texts("news-watermarked")[3]}, token)[0]


def test_only_http_publishes_a_further_port():
    assert "HTTP" not in (DEPLOY / "compose.yaml").read_text()
    assert services("http")["detector"]["ports"] == ["127.0.0.1:8080:8080"]
    assert "ports" not in services("postgres")["postgres"]


def test_the_overlays_can_be_given_in_any_order():
    for archive in ("archive", "postgres"):
        one, other = services("http", archive)["detector"], services(archive, "http")["detector"]
        assert set(one.pop("volumes")) == set(other.pop("volumes"))
        assert one == other


@pytest.mark.deploy
def test_http_needs_only_its_token_from_the_environment(site, samples):
    detector = Container(site, samples, services("http")["detector"], {"SIGSTREAM_HTTP_TOKEN": "client"})
    assert [detector.status_for(token) for token in (None, "client")] == [401, 200]
    assert not detector.config.has_archive


@pytest.mark.postgres
@pytest.mark.parametrize("overlay", ["archive", "postgres"])
def test_the_workers_reach_the_database_and_take_a_case_token(overlay, site, samples, tmp_path):
    url = site.enter_context(Postgres(tmp_path / "postgres")).start().new_database()
    password = urllib.parse.urlsplit(url).password
    variables = {"SIGSTREAM_HTTP_TOKEN": "client", "SIGSTREAM_CASE_TOKEN": "Ada = reviewer"}
    variables |= {"SIGSTREAM_ARCHIVE_URL": url} if overlay == "archive" else {"POSTGRES_PASSWORD": password}
    changes = {
        "# case_token_env": "case_token_env",
        "postgresql://sigstream@postgres/sigstream": url.replace(f":{password}", ""),
    }
    detector, learner = (
        Container(site, samples, services("http", overlay)[role], variables, changes)
        for role in ("detector", "learner")
    )
    assert detector.config.archive_table == learner.config.archive_table
    assert detector.status_for("reviewer") == 200
    with psycopg.connect(url, autocommit=True) as database:
        eventually(lambda: database.execute("SELECT 1 FROM pg_tables WHERE tableowner = current_user").fetchall())
