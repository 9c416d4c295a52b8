"""Each problem is caused in a worker's own parts, under a clock that the test moves, and is seen to clear."""

import asyncio
import logging
import shutil
import time
from dataclasses import replace
from types import SimpleNamespace

import msgspec
import pytest
from prometheus_client import CollectorRegistry

from sigcore import BagSettings, DecisionSettings, Detector, Document, Profile
from sigcore.hosting import DecoyTally, Engine, Label, Learner, offline
from stream.backend.bag_records import Bookmark, Change, head_key, lineage
from stream.backend.bag_writing import publication_of
from stream.config import load_config
from stream.health import Health
from stream.local.folder import LocalFolder
from stream.service.learner_progress import LearnerView
from stream.service.metrics import Metrics
from stream.service.monitoring.lookout import Lookout, Watched
from stream.service.monitoring.worker_checks import WorkerChecks
from stream.service.traffic import Traffic
from stream.service.workers import local_worker
from tests.support.commands import TOY_PROFILE
from tests.support.local_site import LocalSite
from tests.support.texts import generate, random_texts, sample_texts

TOY = Profile(**TOY_PROFILE)
MARKED = generate(Detector(TOY), 700, 80, seed=0)
HOUR = 3600


class Watching:
    """A detector and its learner, with a lookout on both."""

    def __init__(self, profile=TOY, **watched):
        self.now = time.time()
        self.has_backlog = False
        self.engine = Engine(profile)
        self.learner = Learner(self.engine.scorer, "default")
        detectors = {"default": self.engine}
        self.traffic = Traffic(detectors)
        self.registry = CollectorRegistry()
        watched = Watched(learners=lambda: {"default": LearnerView.of(self.learner, self.has_backlog)}, **watched)
        self.lookout = Lookout("worker", detectors, self.traffic, self.registry, watched)
        self._labelled = 0

    def label(self, texts, watermarked, gap=None):
        evidence = self.engine.scorer.usable_evidence(documents(texts), logged=watermarked)
        ids = range(self._labelled, self._labelled + len(texts))
        self._labelled += len(texts)
        labels = [Label(watermarked, number, True, logged_at=self.now, gap=gap) for number in ids]
        self.learner.observe(evidence, labels, self.now)
        self.engine.use(self.learner.commit(self.now))
        return self

    def calibrated(self):
        return self.label(random_texts(250, 80, seed=0), watermarked=False)

    def judge(self, texts):
        self.traffic.note(self.engine, self.engine.judge(documents(texts)).decisions)

    def problems(self):
        found = {own.code: own for own in self.lookout.look(self.now).problems}
        samples = (sample for family in self.registry.collect() for sample in family.samples)
        assert {own.labels["code"] for own in samples if own.name == "sigstream_problem" and own.value} == set(found)
        return found

    def codes(self):
        return set(self.problems())


def documents(texts):
    return [Document(text) if isinstance(text, str) else Document(token_ids=text) for text in texts]


def warnings_in(caplog):
    return [own.message for own in caplog.records if own.levelno == logging.WARNING]


def test_no_calibration_is_a_problem_at_once_and_a_warning_only_if_it_lasts(caplog):
    watching = Watching()
    began = watching.now
    assert (watching.codes(), warnings_in(caplog)) == ({"uncalibrated"}, [])
    for _ in range(3):
        watching.now += 40
        assert watching.problems()["uncalibrated"].since == began
    (warning,) = warnings_in(caplog)
    assert "It takes 200 natural texts" in warning
    assert watching.calibrated().codes() == set()


def test_paper_mode_has_no_calibration_and_no_budget():
    watching = Watching(replace(TOY, decision=DecisionSettings(mode="paper"))).calibrated()
    assert "Paper mode" in watching.problems()["uncalibrated"].message
    assert watching.lookout.status().profiles["default"].budget is None


def test_documents_of_another_kind_are_a_problem_until_the_calibration_has_that_kind(profile):
    news, code = sample_texts("news-natural"), sample_texts("code-natural")
    watching = Watching(profile).label(news[:300], watermarked=False)
    watching.judge(news[300:] + sample_texts("news-watermarked")[:200])
    assert watching.codes() == set()
    watching.judge(code[:1] * 300)
    assert watching.codes() == set()
    watching.judge(sample_texts("code-watermarked")[:500])
    assert watching.codes() == {"traffic_unfamiliar"}
    watching.label(code, watermarked=False)
    watching.engine.use(offline.conclude(watching.learner))
    watching.judge(sample_texts("code-watermarked")[:500])
    assert watching.codes() == set()


def test_too_many_flags_among_natural_texts_are_a_problem_until_enough_others_have_come():
    watching = Watching().calibrated().label(MARKED[:12], watermarked=False)
    assert watching.codes() == {"fpr_over_budget"}
    assert watching.label(random_texts(1500, 80, seed=1), watermarked=False).codes() == set()


def test_a_rate_under_decoys_that_is_surely_over_the_budget_is_a_problem_without_any_label():
    watching = Watching().calibrated()
    recent = watching.traffic.recent["default"]
    for hits, codes in ((1020, set()), (2000, {"fpr_over_budget"}), (500, set())):
        recent.decoys = SimpleNamespace(tally=DecoyTally(texts=500, trials=100_000, hits=hits, variance=hits))
        assert watching.codes() == codes


def test_too_many_sources_for_natural_texts_are_a_problem_until_enough_others_have_come():
    unmarked = random_texts(10, 80, seed=2)
    watching = Watching().calibrated().label(unmarked, watermarked=True).label(unmarked, watermarked=False)
    assert watching.codes() == {"sources_over_budget"}
    assert watching.label(random_texts(500, 80, seed=1), watermarked=False).codes() == set()


def test_a_nearly_full_bag_is_a_problem_until_outputs_leave_it():
    watching = Watching(replace(TOY, bag=BagSettings(capacity=8000, max_age=HOUR))).calibrated()
    assert watching.label(MARKED[:70], watermarked=True).codes() == set()
    assert watching.label(MARKED[70:95], watermarked=True).codes() == {"bag_nearly_full"}
    watching.now += 2 * HOUR
    assert watching.label(MARKED[95:96], watermarked=True).codes() == set()


def test_incomplete_prompts_are_a_problem_only_while_there_are_many():
    watching = Watching().calibrated().label(MARKED[:100], watermarked=True)
    assert watching.label(MARKED[100:105], watermarked=True, gap="attachment").codes() == set()
    problem = watching.label(MARKED[105:150], watermarked=True, gap="cut").problems()["prompts_incomplete"]
    assert "the gateway cut the prompt short" in problem.message
    assert watching.label(MARKED[150:], watermarked=True).codes() == set()


def test_logs_that_stop_are_a_problem_from_the_last_one_until_the_next():
    watching = Watching().calibrated()
    for text in MARKED[:15]:
        watching.now += 60
        watching.label([text], watermarked=True)
    last = watching.now
    watching.now += HOUR / 2
    assert watching.codes() == set()
    watching.now += HOUR
    watching.has_backlog = True
    assert watching.codes() == set()
    watching.has_backlog = False
    assert watching.problems()["logs_stopped"].since == last
    assert watching.label(MARKED[15:16], watermarked=True).codes() == set()


def test_refused_logs_are_a_problem_for_five_minutes():
    watching = Watching().calibrated()
    watching.traffic.refusals.of_records(0, "POST /labelled")
    assert watching.codes() == set()
    watching.traffic.refusals.of_request(413)
    watching.now = time.time() + 290
    assert "was too large" in watching.problems()["logs_refused"].message
    watching.now += 20
    assert watching.codes() == set()


def test_a_worker_whose_reports_do_not_come_back_says_that_the_status_is_incomplete():
    watching = Watching(shares_reports=True).calibrated()
    assert watching.codes() == set()
    watching.now += 90
    assert watching.codes() == {"status_incomplete"}
    watching.lookout.board.hear(msgspec.json.encode(watching.lookout.look(watching.now)), watching.now, is_new=True)
    assert watching.codes() == set()


def test_a_problem_from_before_a_restart_keeps_its_beginning_and_a_later_one_does_not():
    before = Watching()
    before.now -= 600
    last_report = msgspec.json.encode(before.lookout.look(before.now))
    after = Watching()
    after.lookout.board.hear(last_report, after.now, is_new=False)
    assert after.problems()["uncalibrated"].since == before.now
    assert after.calibrated().codes() == set()
    after.now += 60
    after.engine.use(None)
    assert after.problems()["uncalibrated"].since == after.now


@pytest.fixture
def worker(tmp_path):
    config = load_config(LocalSite(tmp_path).config)
    folder = LocalFolder(config.local.folder)
    folder.make()
    health = Health()
    health.report("start-up", None)
    worker = local_worker(config, config.detectors(), folder, database := folder.open(), health, Metrics(health))
    asyncio.run(read_shelf(worker))
    yield worker
    database.close()


async def read_shelf(worker):
    await worker.backend.catch_up()
    await worker.bags._swap()


def codes_of(checks, now=None):
    return {own.code for own in checks.problems(now or time.time())}


def test_a_worker_that_is_not_ready_is_a_problem_at_its_start_and_later_only_if_that_lasts(worker):
    checks = WorkerChecks("worker", worker, archivist=None)
    worker.health.report("broker", "no answer")
    assert codes_of(checks, 1) == {"worker_not_ready"}
    worker.health.report("broker", None)
    assert codes_of(checks, 2) == set()
    worker.health.report("broker", "no answer")
    assert (codes_of(checks, 20), codes_of(checks, 40)) == (set(), {"worker_not_ready"})


def test_a_nearly_full_disk_is_a_problem_before_the_archive_stops_and_until_there_is_room(worker, monkeypatch):
    checks = WorkerChecks("worker", worker, archivist=None)
    for free, codes in ((500e6, {"disk_nearly_full"}), (5e9, set())):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: (100e9, 100e9 - free, free))
        asyncio.run(worker.upkeep._round())
        assert codes_of(checks) == codes


def test_a_bag_that_is_lost_or_refused_is_a_problem_until_it_is_published_again(worker):
    checks = WorkerChecks("worker", worker, archivist=None)
    shelf = worker.backend.shelf
    bag = Watching().calibrated().engine.bag
    publication = publication_of(shelf, "default", bag, Bookmark(b"", {}, None))
    prefix = lineage("default", bag)

    def after(*changes):
        for change in changes:
            shelf.write(change)
        asyncio.run(read_shelf(worker))
        return codes_of(checks)

    assert after(publication.blobs, publication.head) == set()
    assert after(Change(prefix, [(head_key(prefix), b"noise")])) == {"bag_refused"}
    assert after(Change(prefix, [(head_key(prefix), None)])) == {"bag_missing"}
    assert after(publication.blobs, publication.head) == set()
