"""The archive of a real service: in SQLite on a local folder, and in PostgreSQL on Kafka."""

import csv
import io
import json
import random
import signal
import threading
import time
from contextlib import closing, suppress

import pytest
from kafka import KafkaConsumer

from stream import Client, ClientError
from stream.kafka.embedded import free_address
from stream.records.outcomes import LOG_IS_BEHIND
from tests.support.archives import InPostgres, InSqlite
from tests.support.brokers import eventually
from tests.support.commands import sigstream, write_lines
from tests.support.http import ask
from tests.support.loads import as_documents, labelled, toy_documents, toy_lesson, use_smollm, weak_documents
from tests.support.texts import sample_texts


class Service:
    """Either kind of installation, through its HTTP API."""

    def __init__(self, site, place):
        self.site = site
        self.place = place
        self.address = free_address()
        tokens = {
            "token": {"pipeline": "asker"},
            "verdict_token": {"public": "bare"},
            "case_token": {"Ada": "reviewer"},
        }
        site.configure("http", listen=self.address, log_token="gateway", **tokens)
        self.is_local = "local" in site.tables
        if not self.is_local:
            site.configure("archive", url=place.url)
        self.client = site.enter_context(Client(f"http://{self.address}", "asker", log_token="gateway", retries=0))

    def start(self):
        self.worker = self.site.start().ready()
        return self

    def kill(self):
        self.worker.stop(signal.SIGKILL)

    def run(self, *arguments):
        return sigstream(*arguments, "-c", self.site.config)

    def get(self, path, token="reviewer"):
        return ask(self.address, None, token, path, "GET")

    def review(self, check_id, **finding):
        return ask(self.address, finding, "reviewer", f"/verdicts/{check_id}/review")

    def source_of(self, document):
        verdict = self.client.detect({name: document[name] for name in ("text", "token_ids") if name in document})
        return verdict.source and verdict.source.id

    def log(self, records):
        assert self.client.log(records).accepted == len(records)
        eventually(lambda: self.get(f"/outputs/{records[-1]['id']}").status == 200)

    def listed(self):
        return self.run("history", "--json").lines


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)])
def service(request):
    if request.param == "postgres":
        return Service(request.getfixturevalue("site"), InPostgres(request.getfixturevalue("postgres")))
    local = request.getfixturevalue("local")
    return Service(local, InSqlite(local.folder / "archive.db"))


def test_a_reviewer_follows_a_verdict_to_its_output_withdraws_it_and_finds_that_after_a_kill(service):
    service.start()
    first, second, third = weak_documents(3)
    facts = {"prompt": [5, 6], "user": "ann", "model": "ours", "time": 1_780_000_000}
    service.log([*toy_lesson(0), first | facts, first | facts, second, third])
    eventually(lambda: service.client.detect(third).calibrated)
    verdicts = service.client.detect_all([own | {"id": f"essay-{n}"} for n, own in enumerate((first, second))] * 3)
    assert len({own.check_id for own in verdicts}) == 6
    assert abs(verdicts[0].time - time.time()) < 600
    assert facts.items() <= service.get(f"/outputs/{first['id']}").json.items()
    assert service.place.count("outputs") == 3

    muting, erasing, *others = verdicts
    assert service.review(muting.check_id, outcome="withdrawn", mute=[second["id"]]).status == 400
    assert service.review(muting.check_id, outcome="withdrawn", note="a quotation", mute=[first["id"]]).status == 200
    assert service.review(erasing.check_id, outcome="withdrawn", erase=[second["id"]]).status == 200
    assert {service.review(own.check_id, outcome="withdrawn").status for own in others} == {200}
    service.kill()

    service.start()
    eventually(lambda: list(map(service.source_of, (first, second, third))) == [None, None, third["id"]])
    eventually(lambda: [service.get(f"/outputs/{own['id']}").status for own in (first, second)] == [200, 404])
    review = service.get(f"/verdicts/{muting.check_id}").json["review"]
    assert (review["outcome"], review["note"], review["reviewer"]) == ("withdrawn", "a quotation", "Ada")
    found = service.get(f"/verdicts?source={first['id']}&caller=pipeline&until={verdicts[0].time + 0.001}").json
    assert ([own["id"] for own in found["verdicts"]], found["totals"]["withdrawn"]) == (["essay-0"] * 3, 3)
    assert service.client.detect(third).threshold == verdicts[0].threshold
    assert service.worker.metric("learner_texts", label="natural") == 250

    assert service.review(muting.check_id, outcome="upheld").status == 200
    eventually(lambda: service.source_of(first) == first["id"])
    assert "muted" in {own["event"] for own in service.run("history", "--events").lines}


def test_only_a_case_token_reads_each_read_is_on_record_and_others_leave_no_text(service, samples):
    use_smollm(service.site, samples)
    service.start()
    text = sample_texts("news-natural")[0]
    verdict = service.client.detect({"id": "essay", "text": text})
    bare = ask(service.address, [{"id": "of an outsider", "text": text}] * 2, "bare").json
    assert set(bare[0]) == {"id", "verdict", "watermarked"}
    paths = ["/verdicts", "/verdicts?format=csv", f"/verdicts/{verdict.check_id}", f"/verdicts/{verdict.check_id}/case"]
    for token, status in (("asker", 403), ("bare", 403), ("gateway", 403), ("wrong", 401), (None, 401)):
        assert {service.get(path, token).status for path in (*paths, "/outputs/a")} == {status}
        assert ask(service.address, {"outcome": "upheld"}, token, f"{paths[2]}/review").status == status
    assert service.place.count("reads") == 0

    page, exported, one, case = map(service.get, paths)
    assert [own["id"] for own in page.json["verdicts"]] == ["essay"]
    assert [own["caller"] for own in csv.DictReader(io.StringIO(exported.body.decode()))] == ["pipeline"]
    assert (one.json["document_kept"], case.json["has_document"]) == (False, False)
    brought = [ask(service.address, {"text": own}, "reviewer", paths[3]).status for own in (text, text + ".")]
    assert brought == [200, 422]
    reads = [own for own in service.run("history", "--reads").lines if own["caller"] == "Ada"]
    assert (len(reads), verdict.check_id in reads[0]["what"]) == (5, True)

    eventually(lambda: "public: 2, of which 0 watermarked, 2 only counted" in service.run("history").out)
    assert [service.place.holds(own.encode()) for own in (text[:40], "of an outsider", "essay")] == [False, False, True]
    assert [service.get(own).status for own in ("/verdicts?ids=a", "/verdicts?limit=0", "/verdicts/a")] == [
        400,
        400,
        404,
    ]


def test_kills_and_an_outage_lose_no_row_and_double_none(service):
    service.start()
    given, logged = [], []
    done = threading.Event()

    def traffic():
        for number in range(1, 10**6):
            with suppress(ClientError):
                given.extend(own.check_id for own in service.client.detect_all(toy_documents(20)))
                output = {"id": f"output-{number}", "token_ids": random.Random(number).choices(range(1000), k=80)}
                service.client.log([output, output])
                logged.append(output["id"])
            if done.wait(0.05):
                return

    def some_more():
        wanted = len(logged) + 10
        eventually(lambda: len(logged) >= wanted)

    (thread := threading.Thread(target=traffic)).start()
    try:
        some_more()
        service.kill()
        service.start()
        with service.place.outage():
            some_more()
            eventually(lambda: service.worker.metric("archive_up") == 0)
            assert "archive_down" in [own["code"] for own in service.get("/status").json["problems"]]
            assert (service.get("/verdicts").status, service.worker.get("/readyz")[0]) == (503, 200)
            service.kill()
            service.start()
            some_more()
        some_more()
    finally:
        done.set()
        thread.join()

    eventually(lambda: set(given) <= {own["check_id"] for own in service.listed()})
    eventually(lambda: service.get(f"/outputs/{logged[-1]}").status == 200)
    listed = service.listed()
    assert (
        len(listed) == len({own["check_id"] for own in listed}) == service.get("/verdicts").json["totals"]["verdicts"]
    )
    assert len(listed) - len(given) <= 2 * 20  # the replies that the kills cut off
    assert {service.get(f"/outputs/{name}").status for name in logged} == {200}
    assert service.place.count("outputs") == service.worker.metric("bag_outputs")
    eventually(lambda: "archive_down" not in [own["code"] for own in service.get("/status").json["problems"]])


def test_a_late_log_amends_a_kept_document_once_unless_its_output_was_made_afterwards(service):
    service.site.configure("archive", documents=True)
    service.start()
    copied, proofread, unrelated = weak_documents(3)
    earlier, *_ = service.client.detect_all(
        [copied | {"id": "copy", "meta": {"course": 7}}, proofread | {"id": "own"}, unrelated | {"id": "other"}]
    )
    service.log([proofread | {"time": time.time() + 3000}, copied])
    (amendment,) = service.run("tail", "--topic", "amendments", "--count", 1).lines
    assert (amendment["id"], amendment["meta"], amendment["source"]["id"]) == ("copy", {"course": 7}, copied["id"])
    assert (amendment["amends"], amendment["time"] > earlier.time) == (earlier.check_id, True)
    service.kill()

    service.start()
    service.log([unrelated])
    eventually(lambda: len(service.listed()) >= 5)
    assert [own["id"] for own in service.listed() if "amends" in own] == ["other", "copy"]
    assert service.get(f"/verdicts/{earlier.check_id}").json["amended_by"] == amendment["check_id"]
    assert service.get(f"/verdicts/{amendment['check_id']}/case").json["has_document"]


def test_a_user_is_erased_everywhere_even_if_just_logged_and_nobody_else_is(service, samples):
    use_smollm(service.site, samples)
    service.site.configure("archive", documents=True)
    service.start()
    texts = sample_texts("news-watermarked")[:60]
    records = [
        own | {"user": user, "prompt": f"The question number {number} of {user}."}
        for number, (own, user) in enumerate(zip(as_documents(texts, "o"), ["ann@example.org", "bo"] * 30, strict=True))
    ]
    service.log(records[:40])
    copy = service.client.detect({"id": "essay", "text": f"As I said: {texts[0]}"})
    natural = {"id": "letter", "text": sample_texts("news-natural")[0], "user": "ann@example.org"}
    service.client.log([natural], label="natural")
    service.client.log([{"id": "unusable", "token_ids": [10**6], "user": "ann@example.org"}, *records[40:]])

    outcome = service.run("bag", "forget", "--user", "ann@example.org")
    assert (outcome.status, len(outcome.lines)) == (0, 31), outcome.err
    assert service.get(f"/verdicts/{copy.check_id}").json["document_kept"] is False
    files = service.site if service.is_local else service.place
    starts = [json.dumps(text, ensure_ascii=False)[1:60] for text in (*texts, natural["text"])]
    assert [own for own in (*starts, "ann@example.org") if files.holds(own.encode())] == starts[1:60:2]
    assert service.place.holds(b"The question number 59 of bo.")
    eventually(lambda: list(map(service.source_of, records[-2:])) == [None, "o59"])
    assert service.is_local or f"{service.site.topic('labelled')} for " in outcome.err
    assert service.run("bag", "forget", "--user", "ann@example.org").status == 1


@pytest.mark.kafka
def test_a_document_that_is_delivered_twice_has_one_id_one_time_and_one_row(site):
    service = Service(site, InSqlite(site.folder / "archive.db")).start()
    site.send("documents", documents := toy_documents(30))
    first = site.verdicts(documents)
    service.worker.stop()

    group = site.topic("detectors")
    offsets = {own: found._replace(offset=0) for own, found in site.admin.list_group_offsets(group)[group].items()}
    with closing(KafkaConsumer(bootstrap_servers=site.broker, group_id=group, enable_auto_commit=False)) as rewinding:
        rewinding.commit(offsets)
    service.start()
    eventually(lambda: len(site.messages("verdicts")) == 60)
    assert {(own["check_id"], own["time"]) for own in site.read("verdicts")} == {
        (own["check_id"], own["time"]) for own in first
    }
    site.judge(documents[:1])
    eventually(lambda: len(service.listed()) >= 31)
    assert [own["caller"] for own in service.listed()] == ["Kafka"] * 31


@pytest.mark.parametrize("kind", ["labelled", pytest.param("gateway", marks=pytest.mark.kafka)])
def test_a_detector_says_by_itself_that_the_log_is_far_behind(site, kind):
    site.configure("kafka", output_topics=[site.topic("gateway")])
    site.configure("http", listen=(address := free_address()), verdict_token="bare")
    site.create_topics()
    site.send(kind, labelled(toy_documents(6000, length=5), "natural"))
    site.send(kind, labelled(toy_documents(1), "natural"))  # the embedded broker does not count its last batch
    detector = site.start("detector").ready()
    eventually(lambda: detector.metric("log_behind") == detector.metric("problem", code="logs_behind") == 1)
    (document,) = toy_documents(1)
    assert LOG_IS_BEHIND in site.judge([document])[0]["note"]
    assert ask(address, document, "bare").json["note"] == LOG_IS_BEHIND

    site.start("learner")
    eventually(lambda: detector.metric("log_behind") == detector.metric("problem", code="logs_behind") == 0)
    assert "note" not in ask(address, document, "bare").json
    assert site.topic("checks") not in site.admin.list_topics()
    assert "has none" in sigstream("bag", "forget", "--user", "ann", "-c", site.config).err


def test_a_renamed_profile_gets_its_outputs_and_erasing_waits_for_a_gateways_topic(site):
    site.configure("kafka", output_topics=[site.topic("gateway")])
    service = Service(site, InSqlite(site.folder / "archive.db")).start()
    early, late = (own | {"user": "ann"} for own in weak_documents(2))
    site.send("labelled", labelled([early], "watermarked"))
    eventually(lambda: service.get(f"/outputs/{early['id']}?profile=default").status == 200)
    service.worker.stop()

    site.tables["profiles.renamed"] = site.tables.pop("profiles.default")
    service.start()
    eventually(lambda: service.get(f"/outputs/{early['id']}?profile=renamed").status == 200)
    service.worker.process.send_signal(signal.SIGSTOP)
    site.send("gateway", [late])
    threading.Timer(2, service.worker.process.send_signal, [signal.SIGCONT]).start()
    outcome = service.run("bag", "forget", "--user", "ann", "--profile", "renamed")
    assert (outcome.status, [own["id"] for own in outcome.lines]) == (0, [early["id"], late["id"]])


def test_a_damaged_archive_is_found_and_leaves_the_bag_its_backup(local, tmp_path):
    file = write_lines(tmp_path / "outputs.jsonl", labelled(weak_documents(3), "watermarked"))
    assert local.run("publish", "--labelled", file).status == 0
    assert local.run("bag", "forget", "w0-0").status == 0
    archive = local.folder / "archive.db"
    archive.write_bytes(archive.read_bytes()[:8192] + b"?" * 100_000)
    outcome = local.run("backup", "--out", tmp_path / "backup")
    assert (outcome.status, "lacks the archive" in outcome.err, any((tmp_path / "backup/blobs").iterdir())) == (
        1,
        True,
        True,
    )
    assert "FAIL archive" in local.run("doctor").out
