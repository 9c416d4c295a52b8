"""The figures behind the console's plots."""

import msgspec

from sigcore.hosting import Event
from stream.archive import erasing, journal, trends
from stream.archive.checks import FORMAT, Checks
from stream.status.samples import Figures, Sample, score_bin
from tests.support.archives import NOON, store

DAY = 86_400


def sampled(run, number, time, profile="default", levels=None, **counts):
    return Checks(FORMAT, "", samples=[Sample(run, number, time, {profile: Figures(counts, levels or {})})])


def read(archive, span, profile="default", now=NOON + 60):
    with archive.reading() as sql:
        return trends.of_span(sql, profile, span, now)


def tell(archive, *events):
    with archive.writing() as sql:
        journal.store_events(sql, [journal.checked_event(msgspec.json.encode(own)) for own in events])


def test_counts_are_added_and_levels_averaged_over_workers_and_a_repeat_counts_once(archive):
    first = sampled("a", 0, NOON, documents=10, levels={"mark": 6.0}, **{score_bin(8): 7})
    second = sampled("b", 0, NOON + 1, documents=5, levels={"mark": 4.0})
    later = sampled("a", 1, NOON + 30, documents=1, of_a_later_release=3)
    store(archive, [first, second, first])
    store(archive, [first, later, sampled("c", 0, NOON, "other", documents=100)])
    store(archive, [later])
    early, late = read(archive, "hour").periods
    assert (early.start, early.documents, early.mark, early.scores[8], sum(early.scores)) == (NOON, 15, 5.0, 7, 7)
    assert (late.start, late.documents, late.mark, late.scores) == (NOON + 30, 1, None, [])
    for span in ("day", "month"):
        (whole,) = read(archive, span).periods
        assert (whole.documents, whole.mark) == (16, 5.0)


def test_events_are_marked_once_and_listed_under_their_own_profile(archive):
    def event(kind, seconds, profile="a_b"):
        return Event(event=kind, profile=profile, time=NOON + seconds, bag=1, reason="")

    events = [event("drift", 1), event("learned", 2), event("used", 3), event("retired", 4, "a-b")]
    tell(archive, *events)
    tell(archive, *events)
    found = read(archive, "hour", "a_b")
    assert [(own.drift, own.learned, own.retired) for own in found.periods] == [(1, 1, 0)]
    assert found.events == [events[1], events[0]]
    tell(archive, *(event("learned", seconds) for seconds in range(5, 50)))
    assert [own.event for own in read(archive, "hour", "a_b").events] == ["learned"] * 8 + ["drift"]


def test_each_span_is_kept_as_long_as_it_can_be_shown_and_no_longer_than_the_verdicts(place):
    with place.opened(keep_days=10) as archive:
        store(archive, [sampled("a", 0, NOON, documents=1)])
        for days, steps in ((0.01, 3), (0.5, 2), (9, 1), (11, 0)):
            erasing.expire(archive, NOON + days * DAY)
            assert place.count("figures") == steps
