"""Verdicts go in once each, and come out filtered, paged and totalled as a plain list of them would."""

import csv
import io
import random
from collections import Counter

import pytest

from stream.archive import erasing, history, reviews, verdicts
from stream.archive.checks import FORMAT, Checks, Tally
from stream.archive.entries import Finding
from stream.archive.export import CSV_HEADER, as_csv
from stream.archive.history import Filters
from tests.support.archives import NOON, judged, store

DAY = 86_400


def page(archive, before=None, limit=50, **filters):
    with archive.reading() as sql:
        return history.page(sql, Filters(**filters), before, limit)


def review(archive, verdict, reviewer="Ada", time=NOON, **finding):
    with archive.writing() as sql:
        return reviews.record(sql, verdicts.with_id(sql, verdict.check_id), Finding(**finding), reviewer, time)


def made_up(chance, count):
    """In bursts, so that times fall on both sides of minutes, hours and days."""
    bursts = [NOON + chance.uniform(-100, 0) * DAY for _ in range(12)]
    return [
        {
            "name": f"doc-{number % 150}",
            "time": round(chance.choice(bursts) + chance.choice([1, 100, 10_000]) * chance.random(), 3),
            "caller": chance.choice(["Kafka", "Kafka", "Ada", "pipeline"]),
            "profile": chance.choice(["default", "second"]),
            "verdict": chance.choice(["watermarked", "not_detected", "not_detected"]),
            "sources": chance.sample(range(6), chance.choice([0, 0, 1, 2])),
        }
        for number in range(count)
    ]


def fits(row, filters):
    same = all(filters.get(name, row[name]) == row[name] for name in ("caller", "profile", "verdict"))
    named = filters.get("id", row["name"]) == row["name"]
    has_source = "source" not in filters or int(filters["source"]) in row["sources"]
    return same and named and has_source and filters.get("since", 0) <= row["time"] < filters.get("until", 2 * NOON)


def random_filters(chance, rows):
    some, other = chance.sample(rows, 2)
    offered = {name: some[name] for name in ("caller", "profile", "verdict")}
    offered |= {"since": min(some["time"], other["time"]), "until": max(some["time"], other["time"])}
    rare = {"id": some["name"], "source": str(chance.randrange(6))}
    chosen = {name: value for name, value in offered.items() if chance.random() < 0.45}
    return chosen | {name: value for name, value in rare.items() if chance.random() < 0.15}


def assert_agrees(archive, rows, filters):
    wanted = [row for row in rows if fits(row, filters)]
    pages = [page(archive, limit=97, **filters)]
    while pages[-1].next:
        pages.append(page(archive, pages[-1].next, limit=97, **filters))
    listed = [(own.time, own.id) for each in pages for own in each.verdicts]
    assert sorted(listed) == sorted((row["time"], row["name"]) for row in wanted), filters
    assert [time for time, _ in listed] == sorted((time for time, _ in listed), reverse=True)
    totals = pages[-1].totals
    assert totals.watermarked == sum(row["verdict"] == "watermarked" for row in wanted), filters
    assert {own.caller: own.verdicts for own in totals.callers} == Counter(row["caller"] for row in wanted), filters
    exported = [(own.time, own.id) for each in history.all_pages(archive, Filters(**filters)) for own in each]
    assert exported == listed


def test_any_filters_give_the_verdicts_and_the_totals_of_a_plain_list_even_after_repeats_and_expiry(place):
    chance = random.Random(0)
    rows = made_up(chance, 600)
    with place.opened(keep_days=50) as archive:
        for _ in range(8):
            store(archive, [judged(**row) for row in chance.choices(rows, k=200)])
        store(archive, [judged(**row) for row in rows])
        for _ in range(40):
            assert_agrees(archive, rows, random_filters(chance, rows))

        cut = sorted(row["time"] for row in rows)[250] // 60 * 60
        while erasing.expire(archive, cut + 50 * DAY):
            pass
        young = [row for row in rows if row["time"] >= cut]
        assert len(young) < len(rows)
        for filters in [{}, *(random_filters(chance, rows) for _ in range(15))]:
            assert_agrees(archive, young, filters)
    assert place.count("sources") == sum(len(row["sources"]) for row in young)


def test_the_totals_of_an_id_say_when_they_stop_counting(archive):
    store(archive, [judged("upload", NOON + number) for number in range(1010)])
    few, many = (page(archive, id="upload", since=NOON + skipped).totals for skipped in (20, 0))
    assert ((few.verdicts, few.are_at_least), (many.verdicts, many.are_at_least)) == ((990, False), (1000, True))


def test_a_verdict_token_leaves_counts_that_no_repeat_or_disorder_changes(archive, place):
    def tally(run, total, verdict="watermarked"):
        return Checks(FORMAT, "public", tallies=[Tally(run, NOON, "default", verdict, total)])

    store(archive, [tally("first", 2), tally("first", 5), tally("first", 5)])
    store(archive, [tally("first", 2), tally("second", 1), tally("first", 4, "not_detected"), judged("listed")])
    found = page(archive)
    assert (found.totals.verdicts, found.totals.watermarked, found.totals.unlisted) == (11, 6, 10)
    assert ([own.id for own in found.verdicts], page(archive, caller="public").verdicts) == (["listed"], [])
    assert page(archive, since=NOON + 60).totals.verdicts == 0


def test_the_latest_review_stands_and_a_retry_adds_nothing(archive, place):
    store(archive, [judged("a", sources=["output"]), judged("b")])
    (verdict,) = page(archive, id="a").verdicts
    first = review(archive, verdict, outcome="withdrawn", note="a quotation", mute=["output"])
    assert review(archive, verdict, time=NOON + 5, outcome="withdrawn", note="a quotation", mute=["output"]) == first
    assert (place.count("reviews"), place.count("errands")) == (1, 1)
    assert [page(archive, **own).totals.withdrawn for own in ({}, {"source": "output"}, {"id": "b"})] == [1, 1, 0]

    review(archive, verdict, reviewer="another token", outcome="upheld")
    found = page(archive, id="a")
    assert (found.verdicts[0].review.reviewer, found.totals.withdrawn) == ("another token", 0)
    assert (place.count("reviews"), place.count("errands")) == (2, 2)


@pytest.mark.parametrize("name", ["null\0byte", "🙂" * 1024, "'; DROP TABLE verdicts; --", "a\\b\tc\n%s", 2**70])
def test_any_id_is_stored_and_found(archive, name):
    store(archive, [judged(name, sources=[name], text=f"{name}", keep=True), judged("other")])
    for filters in ({"id": str(name)}, {"source": str(name)}):
        (found,) = page(archive, **filters).verdicts
        assert found.id == name
    with archive.reading() as sql:
        assert verdicts.kept_document(sql, found.check_id).document.text == f"{name}"


def test_no_cell_of_an_export_starts_a_formula(archive):
    risky = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", "\N{FULLWIDTH EQUALS SIGN}1"]
    harmless = ['a "quoted", word', "two\nlines", "1-1"]
    store(archive, [judged(name, NOON - n, sources=[name], score=-1.5) for n, name in enumerate(risky + harmless)])
    review(archive, page(archive).verdicts[0], outcome="upheld", note="=cmd|' /C calc'!A0")
    rows = list(csv.DictReader(io.StringIO((CSV_HEADER + as_csv(page(archive).verdicts)).decode(), newline="")))
    assert [row["id"] for row in rows] == [row["source"] for row in rows] == [f"'{own}" for own in risky] + harmless
    assert (rows[0]["review_note"][:2], rows[0]["score"], rows[0]["time"]) == ("'=", "-1.5", "2026-05-28T20:26:40.000Z")


@pytest.mark.parametrize(
    "given", ["1780000000", "2026-05-28T20:26:40Z", "2026-05-28 20:26:40", "2026-05-28T22:26:40 02:00"]
)
def test_a_time_is_given_in_seconds_or_in_iso_8601(given):
    assert Filters.parsed({"since": given}).since == NOON


@pytest.mark.parametrize("given", [{"since": "yesterday"}, {"until": "nan"}, {"verdict": "flagged"}])
def test_a_filter_that_means_nothing_is_refused(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        Filters.parsed(given)
