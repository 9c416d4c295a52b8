"""A local folder loses nothing that it has acknowledged, and keeps nothing that it has erased."""

import random
import re
import resource
import shutil
import signal
import subprocess
import threading
import time
from contextlib import closing, suppress

import pytest

from stream import ClientError
from stream.local.folder import LocalFolder
from stream.local.queues import Queues
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, write_lines
from tests.support.http import ask
from tests.support.loads import labelled, toy_lesson, weak_documents
from tests.support.texts import random_texts


class Traffic:
    """Logs and erases without a pause, and notes what the service has acknowledged."""

    def __init__(self, local):
        self._local = local
        self._config = local.config
        self._done = threading.Event()
        self._threads = [threading.Thread(target=work) for work in (self._log, self._erase)]
        self.acknowledged = []
        self.erased = set()
        self.erased_while_waiting = set()  # the erasure may overtake these, and then they are never counted
        self.failures = []

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        for thread in self._threads:
            thread.join()

    def _log(self):
        """Every fourth batch is sent again until it is acknowledged. The others are given up, as by a poor gateway."""
        number = 0
        while not self._done.wait(0.05):
            texts = random_texts(20, 100, seed=1000 + number)  # none is that of the natural texts
            batch = [{"id": f"output-{number}-{n}!", "token_ids": text} for n, text in enumerate(texts)]
            try:
                self._local.client.log(batch)
                self.acknowledged += batch
                number += 1
            except ClientError:
                number += bool(number % 4)

    def _erase(self):
        chance = random.Random(1)
        while not self._done.wait(0.1):
            if self.acknowledged:
                ids = {own["id"] for own in chance.sample(self.acknowledged, 5)}
                self.erased_while_waiting |= ids & self._waiting_ids()
                outcome = subprocess.run([*SIGSTREAM, "bag", "forget", *ids, "-c", self._config], capture_output=True)
                self.erased |= ids
                self.failures += [outcome.stderr] * bool(outcome.returncode)

    def _waiting_ids(self):
        """Outputs are learned in order. Asking for verdicts would leave their ids in the archive."""
        newest_first = self.acknowledged[::-1]
        with closing(LocalFolder(self._local.folder).open()) as database:
            waiting = sum(Queues(database).waiting().values())
        return {own["id"] for own in newest_first[:waiting]}


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kills", [4, pytest.param(50, marks=pytest.mark.chaos)])
def test_every_acknowledged_id_is_named_after_kills_at_random_moments_and_no_erased_one(local, kills):
    local.configure("profiles.default.bag", group_size=100, max_wait=1)
    chance = random.Random(0)
    server = local.start().ready()
    local.client.log(toy_lesson(0))
    with Traffic(local) as traffic:
        for kill in range(kills):
            if kill % 2 == 0:  # the solver takes a while to start
                server.ready()
                eventually(lambda server=server: server.metric("events_total", event="learned"))
            time.sleep(3 * chance.random())
            assert server.stop(signal.SIGKILL) == -signal.SIGKILL
            server = local.start()
            if chance.random() < 0.8:
                server.ready()
        server.ready()

    wanted = [None if own["id"] in traffic.erased else own["id"] for own in traffic.acknowledged]
    eventually(lambda: local.sources(traffic.acknowledged[-20:]) == wanted[-20:])
    assert local.sources(traffic.acknowledged) == wanted
    assert (traffic.failures, bool(traffic.erased)) == ([], True)
    assert not any(local.holds(name.encode()) for name in sorted(traffic.erased)[:20])
    uncounted = server.metric("bag_outputs") + len(traffic.erased) - server.metric("learner_texts", label="watermarked")
    assert 0 <= uncounted <= len(traffic.erased_while_waiting)
    solves = len(local.events("learned"))
    print(f"{kills} kills: {len(wanted):,} acknowledged, {len(traffic.erased)} erased, {solves} solves")


def test_an_output_that_is_erased_while_it_waits_is_neither_learned_nor_counted(local, tmp_path):
    learned, waiting = weak_documents(20), weak_documents(20, seed=1)
    server = local.start().ready()
    local.client.log(learned)
    eventually(lambda: local.names(learned))
    server.stop(signal.SIGKILL)
    assert local.run("publish", "--label", "watermarked", write_lines(tmp_path / "waiting", waiting)).status == 0
    assert local.run("bag", "forget", learned[0]["id"], waiting[0]["id"]).status == 0

    server = local.start().ready()
    eventually(lambda: local.names(learned[1:] + waiting[1:]))
    assert local.sources([learned[0], waiting[0]]) == [None, None]
    assert (server.metric("bag_outputs"), server.metric("learner_texts", label="watermarked")) == (38, 39)


def test_an_erased_output_is_in_no_file_once_the_command_has_ended(local):
    local.start().ready()
    documents = [own | {"id": f"{own['id']}!"} for own in weak_documents(5)]
    local.client.log(documents)
    assert local.run("bag", "forget", documents[0]["id"]).status == 0
    assert [local.holds(own["id"].encode()) for own in documents[:2]] == [False, True]
    local.client.log(documents)
    assert eventually(lambda: local.events("refused"))
    assert local.sources(documents[:2]) == [None, documents[1]["id"]]


def test_a_disk_that_takes_no_more_gives_a_503_and_loses_nothing(local):
    server = local.start().ready()
    before, refused = weak_documents(300), weak_documents(300, seed=1)
    local.client.log(before[:1])
    eventually(lambda: local.names(before[:1]))
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    local.client.log(before)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (20_000, unlimited[1]))
    reply = ask(local.address, labelled(refused, "watermarked"), "gateway", "/labelled")
    assert (reply.status, "Retry-After" in reply.headers, local.names(before[:1])) == (503, True, True)

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, unlimited)
    eventually(lambda: local.names(before))
    assert local.sources(refused[:3]) == [None] * 3
    local.client.log(refused)
    eventually(lambda: local.names(refused))
    server.ready()


@pytest.mark.parametrize("fault", ["changed", "deleted"])
def test_a_damaged_blob_stops_the_start_and_is_mended_from_a_backup(local, tmp_path, fault):
    local.configure("profiles.default.bag", group_size=100)
    server = local.start().ready()
    local.client.log(documents := weak_documents(100))
    eventually(lambda: local.events("learned"))
    server.stop()
    assert local.run("backup", "--out", tmp_path / "backup").status == 0
    file = max((local.folder / "blobs").iterdir(), key=lambda own: own.stat().st_size)
    if fault == "changed":
        file.write_bytes(file.read_bytes()[:-1] + b"?")
    else:
        file.unlink()

    broken = local.start()
    assert (broken.process.wait(90), f"{file} is damaged or missing" in broken.log) == (2, True)
    assert f"belongs to signature {local.events('learned')[0]['signature']}" in broken.log
    assert (local.run("doctor").status, local.run("backup", "--out", tmp_path / "later").status) == (1, 2)
    assert (file.exists(), list(tmp_path.glob("later*"))) == (fault == "changed", [])
    shutil.copy(tmp_path / "backup" / "blobs" / file.name, file)
    local.start().ready()
    assert local.names(documents)


def test_a_folder_that_is_deleted_takes_no_more_records_and_ends_the_service(local):
    server = local.start().ready()
    (local.folder / "sigstream.db").unlink()
    with suppress(OSError):
        assert ask(local.address, labelled(weak_documents(1), "watermarked"), "gateway", "/labelled").status == 503
    assert (server.process.wait(90), "has been deleted or replaced" in server.log) == (1, True)


def test_without_a_backup_the_other_signatures_are_saved_from_a_folder_that_has_lost_a_file(local, tmp_path):
    local.configure("profiles.default.bag", group_size=100)
    server = local.start().ready()
    local.client.log(weak_documents(200))
    eventually(lambda: len(local.events("learned")) == 2)
    server.stop()
    file = max((local.folder / "blobs").iterdir(), key=lambda own: own.stat().st_size)
    file.unlink()
    lost = re.search("belongs to signature (\\w+)", local.run("doctor").out)[1]
    file.touch()
    (other,) = {row["id"] for row in local.run("bag", "list", "--json").lines} - {lost}
    assert local.run("bag", "export", other, "--out", tmp_path / "rest.bag").status == 0
    assert "it names 100 outputs" in local.run("bag", "list", "--bag", tmp_path / "rest.bag").out
