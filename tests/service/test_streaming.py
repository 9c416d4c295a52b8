"""The main job, on either broker."""

import json

import psutil

from sigcore import Detector, Profile, learn, save_bags
from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE, sigstream, write_lines
from tests.support.http import unstamped
from tests.support.loads import (
    as_documents,
    labelled,
    share_flagged,
    toy_documents,
    toy_lesson,
    use_smollm,
    weak_documents,
)
from tests.support.rates import assert_within
from tests.support.texts import generate, human_texts, sample_texts


def test_two_detectors_give_10000_documents_the_verdicts_of_detect(site, samples, news_bag, tmp_path):
    use_smollm(site, samples)
    workers = [worker.ready() for worker in (site.start("all"), site.start("detector"))]
    save_bags(tmp_path / "learned.bag", {"default": news_bag})
    assert sigstream("bag", "import", "-c", site.config, tmp_path / "learned.bag").status == 0
    eventually(lambda: all(worker.metric("bag_signatures") == 1 for worker in workers))
    texts = sample_texts("news-watermarked") + sample_texts("news-natural") + sample_texts("code-natural")
    documents = [{"id": f"d{n}", "text": texts[n % len(texts)][n // len(texts) :], "meta": n} for n in range(10_000)]
    site.send("documents", documents)
    streamed = site.verdicts(documents)

    assert sigstream("bag", "export", "-c", site.config, "--out", tmp_path / "live.bag").status == 0
    offline = sigstream(
        "detect", "-c", site.config, "--bag", tmp_path / "live.bag", write_lines(tmp_path / "d.jsonl", documents)
    )
    assert list(map(unstamped, streamed)) == offline.lines
    assert {verdict["stage"] for verdict in streamed} == {"baseline", "signature"}
    eventually(lambda: sum(worker.metric("verdicts_total") for worker in workers) >= 10_000)
    assert all(worker.metric("verdicts_total") for worker in workers)


def test_labelled_texts_change_the_bag_with_no_restart(site, samples, tmp_path):
    use_smollm(site, samples)
    marked, prose = as_documents(sample_texts("news-watermarked")[:1000], "kgw"), human_texts("prose")
    seen = write_lines(tmp_path / "seen.jsonl", labelled(marked, "watermarked"))
    calibrating = write_lines(tmp_path / "natural.jsonl", labelled(as_documents(prose.calibration, "n"), "natural"))
    human = write_lines(tmp_path / "human.jsonl", as_documents(prose.test, "human"))
    worker = site.start().ready()
    assert sigstream("publish", "-c", site.config, "--labelled", seen, calibrating).status == 0
    eventually(lambda: worker.metric("learner_texts") == 2000)
    version = eventually(lambda: max(e["bag"] for e in site.read("events")) if site.events("learned") else 0)
    eventually(lambda: worker.metric("bag_version") >= version and worker.metric("calibrated"))
    assert sigstream("publish", "-c", site.config, seen, human).status == 0
    verdicts = sigstream("tail", "-c", site.config, "--count", 2000).lines
    assert share_flagged([verdict for verdict in verdicts if "kgw" in verdict["id"]]) >= 0.99
    assert_within(0.01, [verdict["watermarked"] for verdict in verdicts if "human" in verdict["id"]])
    assert worker.metric("live_fpr", bound="lower") <= worker.metric("fpr_budget") == 0.01
    assert 0.4 < worker.metric("live_recall", decision="bag", bound="estimate") < 0.9


def test_a_shift_from_news_to_code_is_reported_learned_and_retired_and_a_steady_stream_is_not(site, samples):
    use_smollm(site, samples)
    site.tables["profiles.steady"] = site.tables["profiles.default"]
    for name in ("default", "steady"):
        site.configure(f"profiles.{name}.bag", group_size=600, retire_after_unused=0)
    worker = site.start("learner").ready()
    news, code = (as_documents(sample_texts(f"{kind}-watermarked"), kind) for kind in ("news", "code"))
    natural = labelled(as_documents(sample_texts("news-natural")[:300], "natural"), "natural")
    for name, texts in (("default", news[:700] + code[:600]), ("steady", news)):
        site.send("labelled", [record | {"profile": name} for record in natural + labelled(texts, "watermarked")])
    eventually(lambda: worker.metric("learner_texts") == 2 * 1600 and len(site.events("learned")) >= 4)
    eventually(lambda: site.events("retired"))

    shifted, steady = ([e for e in site.read("events") if e["profile"] == name] for name in ("default", "steady"))
    assert {event["event"] for event in steady} == {"learned", "recalibrated"}
    stale, fresh, *_ = (event for event in shifted if event["event"] == "learned")
    assert fresh["reason"].startswith("misses rose")
    assert [event["signature"] for event in shifted if event["event"] == "retired"] == [stale["signature"]]
    assert worker.metric("drift_events_total", monitor="misses", direction="up") >= 1
    listed = sigstream("bag", "list", "-c", site.config, "--json").lines
    assert {line["id"] for line in listed if line["state"] == "retired"} == {stale["signature"]}


def test_unusable_records_get_dead_letters_and_the_stream_goes_on(site, samples):
    use_smollm(site, samples)
    site.configure("logging", format="json", level="debug")
    site.configure("limits", max_record_bytes=6_000_000)
    worker = site.start().ready()
    before = worker.get("/metrics")[1]
    unusable = {
        "broken": (b'{"text": "cut', "not valid JSON"),
        "tombstone": (None, "tombstone"),
        "beyond": (b'{"token_ids": [49152]}', "vocab_size = 49152"),
        "stranger": (b'{"text": "a", "profile": "chosen-by-the-record"}', "the profiles are: default"),
        "deep": (b"[" * 100_000, "max_nesting"),
        "huge": (b" " * 6_000_001, "max_record_bytes"),
        "laden": (json.dumps({"text": "a", "meta": "m" * 1_000_000}).encode(), "`meta` makes the verdict"),
    }
    site.send("documents", [(key.encode(), value) for key, (value, _) in unusable.items()])
    site.send("labelled", [{"id": "unlabelled", "text": "a"}])
    book = " ".join(sample_texts("news-natural")) * 6
    empty, whole_book = site.judge([{"text": ""}, {"text": book}])
    assert (empty["verdict"], whole_book["baseline"]["scored"] > 700_000) == ("insufficient_evidence", True)

    eventually(lambda: len(site.read("dead-letter")) == 8)
    letters = {letter["id"]: letter for letter in site.read("dead-letter")}
    assert all(cause in letters[key]["error"] for key, (_, cause) in unusable.items())
    assert (letters["unlabelled"]["topic"], letters["unlabelled"]["offset"]) == (site.topic("labelled"), 0)
    assert (letters["broken"]["value"], letters["huge"]["truncated"]) == ('{"text": "cut', True)
    eventually(lambda: worker.metric("dead_letters_total") == 8)
    assert "chosen-by-the-record" not in before + worker.get("/metrics")[1]
    listening = [c.laddr for c in psutil.Process(worker.process.pid).net_connections() if c.status == "LISTEN"]
    assert [f"{host}:{port}" for host, port in listening] == [worker.address]
    assert worker.stop() == 0
    lines = map(json.loads, worker.log.splitlines())
    # The client logs an error for each try while a new broker is still setting up its consumer groups.
    levels = {line["level"] for line in lines if "GroupCoordinatorNotAvailable" not in line["message"]}
    assert levels <= {"info", "warning"}


def test_plain_text_from_a_topic_of_the_users(site, samples):
    use_smollm(site, samples)
    site.configure("kafka", input_format="text", document_topics=[site.topic("articles")])
    site.start("detector").ready()
    site.send("articles", [(b"first", "{ not JSON, café".encode())])
    assert site.verdicts([{"id": "first"}])[0]["baseline"]["scored"] == 4


def test_a_restarted_learner_carries_on_from_kafka_alone(site):
    site.configure("profiles.default.bag", group_size=40, max_wait=3600)
    first = site.start().ready()
    lesson = toy_lesson(80)
    site.send("labelled", lesson[:310])
    eventually(lambda: first.metric("learner_texts") == 310 and site.events("learned"))
    assert first.stop() == 0

    site.send("labelled", lesson[310:])
    second = site.start().ready()
    site.wait_until_learned(second, signatures=2, texts=330)
    assert [event["figures"]["texts"] for event in site.events("learned")] == [40, 40]
    assert (second.metric("learner_texts"), second.metric("learner_held_texts", label="natural")) == (330, 250)
    assert share_flagged(site.judge(weak_documents(80))) == 1


def test_the_live_bag_can_be_changed_by_hand_and_a_slow_stream_still_learns(site, tmp_path):
    site.configure("profiles.default.bag", max_wait=1)
    worker = site.start().ready()
    site.send("labelled", toy_lesson(30))
    eventually(lambda: sum(event["figures"]["texts"] for event in site.events("learned")) == 30)
    signature = site.events("learned")[0]["signature"]
    for action, active in (("retire", False), ("restore", True)):
        assert sigstream("bag", action, signature[:6], "-c", site.config).status == 0
        version = max(event["bag"] for event in site.read("events"))
        eventually(lambda version=version: worker.metric("bag_version") >= version)
        used = {verdict["filtered"]["signature"] for verdict in site.judge(weak_documents(30)) if verdict["filtered"]}
        assert (signature in used) == active
    save_bags(tmp_path / "foreign.bag", {"default": learn(Detector(Profile(**TOY_PROFILE | {"key": 5})), [], [])})
    assert "another key" in sigstream("bag", "import", tmp_path / "foreign.bag", "-c", site.config).err
    assert sigstream("doctor", "-c", site.config).status == 0


def test_key_rotation_and_a_detector_with_the_wrong_key(site):
    new_key = TOY_PROFILE | {"key": 1234567891}
    site.tables["profiles.next"] = new_key
    site.configure("profiles.default.bag", group_size=30)
    both = site.start().ready()
    site.send("labelled", toy_lesson(30))
    eventually(lambda: both.metric("bag_signatures", profile="default"))
    (new_text,) = generate(Detector(Profile(**new_key)), 1, 200, seed=0)
    documents = [
        {"token_ids": text, "profile": name}
        for text in (weak_documents(30)[0]["token_ids"], new_text)
        for name in ("default", "next")
    ]
    assert [(v["watermarked"], v["calibrated"]) for v in site.judge(documents)] == [
        (True, True),
        (False, False),
        (False, True),
        (True, False),
    ]
    both.stop()

    site.tables["profiles.default"] = new_key
    mistaken = site.start("detector").ready()
    assert "another key" in eventually(lambda: site.events("refused"))[0]["reason"]
    assert {(v["calibrated"], v["stage"]) for v in site.judge(toy_documents(5))} == {(False, "baseline")}
    mistaken_learner = site.start("learner").ready()
    eventually(lambda: site.judge(toy_documents(1))[0]["calibrated"])
    mistaken_learner.stop()
    mistaken.stop()
    site.tables["profiles.default"] = TOY_PROFILE
    assert site.start("detector").ready().metric("bag_signatures", profile="default") == 1


def test_tail_waits_for_a_service_that_is_still_starting(site, tmp_path):
    assert sigstream("publish", "-c", site.config, write_lines(tmp_path / "d.jsonl", toy_documents(1))).status == 0
    assert "does not exist" in sigstream("tail", "-c", site.config, "--idle", 0).err
    site.start("detector")
    assert [verdict["id"] for verdict in sigstream("tail", "-c", site.config, "--count", 1).lines] == ["d0"]


def test_tail_prints_the_backlog_however_short_the_idle_time(site):
    site.create_topics()
    site.send("verdicts", verdicts := [{"id": number} for number in range(20)])
    printed = sigstream("tail", "-c", site.config, "--idle", 0).lines
    assert sorted(printed, key=lambda verdict: verdict["id"]) == verdicts
    assert len(sigstream("tail", "-c", site.config, "--idle", 0, "--count", 3).lines) == 3
    assert sigstream("tail", "-c", site.config, "--idle", 0, "--new").lines == []
