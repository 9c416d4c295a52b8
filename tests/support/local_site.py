"""One installation on a local folder, as a real process, seen from outside through `stream.Client`."""

import subprocess
from contextlib import ExitStack

from stream import Client
from stream.kafka.embedded import free_address
from stream.processes import child_process
from tests.support.commands import SIGSTREAM, TOY_PROFILE, sigstream, write_toml
from tests.support.site import Worker


class LocalSite(ExitStack):
    def __init__(self, home):
        super().__init__()
        self.home = home
        self.folder = home / "data"
        self.address = free_address()
        self.tables = {
            "local": {"folder": "data"},
            "http": {
                "listen": self.address,
                "token": ["asker", "other"],
                "log_token": "gateway",
                "case_token": {"Ada": "reviewer"},
            },
            "metrics": {"listen": free_address()},
            "profiles.default": dict(TOY_PROFILE),
        }
        self.workers = []
        self.client = self.enter_context(Client(f"http://{self.address}", "asker", log_token="gateway", retries=0))

    def configure(self, table, **settings):
        self.tables[table] = self.tables.get(table, {}) | settings

    @property
    def config(self):
        return write_toml(self.home / "local.toml", self.tables)

    def start(self, *options):
        name = self.home / f"server-{len(self.workers)}"
        config = write_toml(name.with_suffix(".toml"), self.tables)
        log = self.enter_context(name.with_suffix(".log").open("wb"))
        serve = [*SIGSTREAM, "serve", "-c", config, *options]
        process = self.enter_context(child_process(serve, stdout=log, stderr=subprocess.STDOUT))
        self.callback(process.kill)
        self.workers.append(Worker(process, self.tables["metrics"]["listen"], name.with_suffix(".log")))
        return self.workers[-1]

    def run(self, *arguments):
        return sigstream(*arguments, "-c", self.config)

    def sources(self, documents, profile=None):
        """For each, the id that it is traced to."""
        unlabelled = [{name: own[name] for name in ("text", "token_ids") if name in own} for own in documents]
        return [own.source.id if own.source else None for own in self.client.detect_all(unlabelled, profile=profile)]

    def names(self, documents, profile=None):
        return self.sources(documents, profile) == [own["id"] for own in documents]

    def events(self, kind):
        return [own for own in self.run("tail", "--topic", "events", "--idle", 0).lines if own["event"] == kind]

    def holds(self, content):
        """Whether any file of the folder has these bytes."""
        for file in self.folder.rglob("*"):
            try:
                if file.is_file() and content in file.read_bytes():
                    return True
            except FileNotFoundError:
                continue
        return False

    def logs(self):
        return "\n".join(f"--- server {number}\n{worker.log}" for number, worker in enumerate(self.workers))
