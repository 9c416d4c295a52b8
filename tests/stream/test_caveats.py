"""Wherever a person reads of a source, its caveat is stated too."""

import csv
import io
import json
import time

import msgspec
import pytest
from rich.console import Console

from sigcore import Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.hosting import CAVEATS, Engine, Source
from stream import Client
from stream.archive import verdicts
from stream.caveats import IN_BRIEF, cautions, rest_of_note
from stream.demo.hand_ins import HandIn
from stream.demo.view import findings
from stream.receipts.claims import Passage
from stream.service.archiving import late_logs
from tests.support.archives import NOON, InSqlite, judged, store
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.http import ask, serving
from tests.support.pages import Page
from tests.support.signing import claims_in, signing_table
from tests.support.texts import generate, random_texts

(RECITED,) = random_texts(1, 200, seed=1)


def source(name, caveat=None):
    return Source(name, "signature", 20, 0, 9, 0, 40, caveat=caveat)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Its bag has logged that the model recited a text."""
    folder = tmp_path_factory.mktemp("caveats")
    detector = Detector(Profile(**TOY_PROFILE))
    marked = generate(detector, 100, 200, seed=2)
    outputs = [marked[0][:60] + RECITED, *marked[1:]]
    logged = [Document(token_ids=own, prompt=[1, 2, 3], id=f"out-{number}") for number, own in enumerate(outputs)]
    save_bags(folder / "bag", {"default": learn(detector, logged, random_texts(300, 200, seed=3))})
    write_toml(folder / "c.toml", {"profiles.default": TOY_PROFILE, "signing": signing_table(folder)})
    write_lines(folder / "recited.jsonl", [{"token_ids": RECITED}])
    write_lines(folder / "copy.jsonl", [{"token_ids": marked[5]}])
    return folder


def run(folder, command, file, *options):
    return sigstream(command, "-c", folder / "c.toml", "--bag", folder / "bag", folder / file, *options)


def signed_and_verified(folder, file):
    (verdict,) = run(folder, "detect", file, "--sign").lines
    outcome = sigstream("verify", verdict["receipt"], folder / file, "--public-key", folder / "public.pem")
    assert outcome.status == 0
    return claims_in(verdict["receipt"]), outcome.out


def test_every_caveat_has_brief_words():
    assert set(IN_BRIEF) == set(CAVEATS)


def test_each_caveat_is_stated_once_with_the_outputs_that_have_it():
    sources = [source("a", "template"), source("b"), source(3, "recited"), *[source("d", "template")] * 2]
    assert cautions(sources) == [
        f"Caution about each match with “a”, “d”: {CAVEATS['template']}",
        f"Caution about the match with “3”: {CAVEATS['recited']}",
    ]


def test_a_caveat_in_the_receipt_of_a_later_release_is_named():
    (caution,) = cautions([Passage(0, 9, id="a", kind="copy", caveat="translated")])
    assert "It has the caveat “translated”" in caution


def test_a_note_loses_only_what_a_caution_says(folder):
    note = run(folder, "detect", "recited.jsonl").lines[0]["note"]
    recited = [source("a", "recited")]
    assert rest_of_note(note, recited) is None
    assert rest_of_note(f"{note}; last", recited) == "last"
    assert rest_of_note(f"first; {note}; last", recited) == "first; last"
    assert rest_of_note(note, [source("a")]) == note


def test_explain_states_the_caveat(folder, tmp_path):
    printed = run(folder, "explain", "recited.jsonl", "--html", tmp_path / "page.html").out
    assert CAVEATS["recited"] in printed
    assert CAVEATS["recited"] in Page(tmp_path / "page.html").text
    assert "Caveat" not in run(folder, "explain", "copy.jsonl").out


def test_a_receipt_carries_the_caveat_and_verify_states_it_once(folder):
    claims, printed = signed_and_verified(folder, "recited.jsonl")
    assert (claims["sources"][0]["caveat"], "recited" in claims["note"]) == ("recited", True)
    caution = f"Caution about the match with “out-0”: {CAVEATS['recited']}"
    assert f"match the logged output “out-0” (copy).\n- {caution}" in printed
    assert (printed.count("recited a"), "Note:" in printed, "come from" in printed) == (1, False, False)


def test_a_receipt_without_a_caveat_says_nothing_of_one(folder):
    claims, printed = signed_and_verified(folder, "copy.jsonl")
    assert list(claims["sources"][0]) == ["start", "end", "id", "kind"]
    assert ("come from the logged output “out-5” (copy)." in printed, "Caution" in printed) == (True, False)


def test_the_client_and_the_review_get_the_caveat_and_a_verdict_token_does_not(folder, tmp_path):
    document = {"token_ids": RECITED}
    with serving(tmp_path, {"profiles.default": TOY_PROFILE}, folder / "bag", token="full", verdict_token="bare") as at:
        verdict = Client(f"http://{at}", token="full").detect(document)
        full, bare = (json.dumps(ask(at, document, token, "/review").json) for token in ("full", "bare"))
        components = ask(at, None, path="/openapi.json", method="GET").json["components"]
    assert (verdict.source.caveat, verdict.sources[0].caveat) == ("recited", "recited")
    assert (CAVEATS["recited"] in full, full.count("recited"), bare.count("recited")) == (True, 1, 0)
    described = components["schemas"]["Source"]["properties"]["caveat"]["description"]
    assert all(words in described for words in CAVEATS.values())


@pytest.mark.parametrize("caveat", CAVEATS)
def test_every_form_of_the_history_has_the_caveat_of_any_source(caveat, tmp_path):
    place, doubted = InSqlite(tmp_path / "archive.db"), source("b\n\x1b[2J", caveat)
    with place.opened() as archive:
        store(archive, [judged(n, NOON - n, sources=own) for n, own in enumerate([[doubted], ["a", doubted], ["a"]])])
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE, "archive": {"url": place.url}})

    table = sigstream("history", "-c", config).out
    assert [CAVEATS[caveat] in line for line in table.splitlines()[1:6]] == [False, True, False, True, False]
    assert "\x1b" not in table
    rows = list(csv.DictReader(io.StringIO(sigstream("history", "-c", config, "--csv").out, newline="")))
    assert [row["source_caveat"] for row in rows] == [caveat, "", ""]
    assert [row["caution"] for row in rows] == [*cautions([doubted]) * 2, ""]
    listed = sigstream("history", "-c", config, "--json").lines
    assert [own["sources"][-1].get("caveat") for own in listed] == [caveat, caveat, None]


def test_an_amendment_keeps_the_caveat(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(late_logs, "_OUTPUT_SECONDS", 0)  # the output never reaches this archive
    engine = Engine(Profile(**TOY_PROFILE), load_bags(folder / "bag")["default"])
    earlier = judged("essay", time.time(), keep=True)
    earlier.checks[0].kept.document = Document(token_ids=RECITED)
    with InSqlite(tmp_path / "archive.db").opened() as archive:
        store(archive, [earlier])
        (amendment,) = late_logs.LateLogs(archive, {"default": engine}, "default").take_turn()
        with archive.reading() as sql:
            assert verdicts.with_id(sql, amendment.check_id).source.caveat == "recited"


def test_the_demo_states_a_caveat():
    plain = Detector(Profile(**TOY_PROFILE)).detect(range(100))
    verdict = msgspec.structs.replace(plain, sources=[source("a", "template")])
    console = Console(file=(printed := io.StringIO()), width=400)
    console.print(findings(HandIn("essay.txt", "text/plain", "an essay", b""), verdict))
    assert CAVEATS["template"] in printed.getvalue()
