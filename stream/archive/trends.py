"""The figures behind the console's plots. Each is summed over periods of three lengths as it is stored, so that a month
is read as quickly as an hour."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, delete, select

from sigcore.hosting import Event
from stream.archive.dialects import upsert
from stream.archive.schema import events, figures, samplers, storable
from stream.status.answers import Period, Span, Trends
from stream.status.samples import SAMPLE_SECONDS, SCORE_EDGES, Figures, Sample, score_bin

_HOUR = 3600
_DAY = 24 * _HOUR
_PLOTTED_EVENTS = ("drift", "learned", "retired")
_LATEST_EVENTS = 8  # of each kind
_SAMPLERS_KEPT = 30 * _DAY  # longer than a sample can wait to be delivered again


class _Scale(NamedTuple):
    length: int  # in seconds, like the step
    step: int


SPANS: dict[Span, _Scale] = {
    "hour": _Scale(_HOUR, SAMPLE_SECONDS),
    "day": _Scale(_DAY, 600),
    "month": _Scale(30 * _DAY, 6 * _HOUR),
}


class _Place(NamedTuple):
    step: int
    profile: str
    start: int
    name: str


class _Sum(msgspec.Struct):
    total: float = 0.0
    weight: int = 0


def _add(sql: Connection, timed: Iterable[tuple[float, Mapping[str, Figures]]]) -> None:
    sums: dict[_Place, _Sum] = defaultdict(_Sum)
    for time, by_profile in timed:
        for profile, own in by_profile.items():
            for _, step in SPANS.values():
                for name, value in (own.counts | own.levels).items():
                    summed = sums[_Place(step, storable(profile), int(time // step) * step, name)]
                    summed.total += value
                    summed.weight += name in own.levels
    if sums:
        adding = upsert(sql, figures)
        added = {name: figures.c[name] + adding.excluded[name] for name in _Sum.__struct_fields__}
        rows = [place._asdict() | msgspec.structs.asdict(summed) for place, summed in sums.items()]
        sql.execute(adding.on_conflict_do_update(index_elements=list(figures.primary_key), set_=added), rows)


def add_samples(sql: Connection, samples: Sequence[Sample]) -> None:
    """Those of one run come in order, so one that is not later than the last has been counted."""
    if not samples:
        return
    stored = select(samplers.c.run, samplers.c.number).where(samplers.c.run.in_({own.run for own in samples}))
    last_numbers = {row.run: row.number for row in sql.execute(stored)}
    new = []
    for sample in samples:
        if sample.number > last_numbers.get(sample.run, -1):
            last_numbers[sample.run] = sample.number
            new.append(sample)
    for last in {sample.run: sample for sample in new}.values():
        noted = {"number": last.number, "time": last.time}
        noting = upsert(sql, samplers).values(run=last.run, **noted)
        sql.execute(noting.on_conflict_do_update(index_elements=[samplers.c.run], set_=noted))
    _add(sql, ((sample.time, sample.profiles) for sample in new))


def _plotted(contents: Iterable[str]) -> list[Event]:
    found = []
    for content in contents:
        with suppress(msgspec.MsgspecError):  # of a later release
            found.append(msgspec.json.decode(content, type=Event))
    return [event for event in found if event.event in _PLOTTED_EVENTS]


def add_events(sql: Connection, contents: Iterable[str]) -> None:
    """Only those that the archive did not have."""
    _add(sql, ((event.time, {event.profile: Figures({event.event: 1})}) for event in _plotted(contents)))


def expire(sql: Connection, now: float, oldest_kept: float) -> None:
    for length, step in SPANS.values():
        before = max(now - length, oldest_kept) - step
        sql.execute(delete(figures).where(figures.c.step == step, figures.c.start < int(before)))
    sql.execute(delete(samplers).where(samplers.c.time < now - _SAMPLERS_KEPT))


def _period(start: int, sums: Mapping[str, _Sum]) -> Period:
    known: dict[str, Any] = {
        name: own.total / own.weight if own.weight else round(own.total)
        for name, own in sums.items()
        if name in Period.__struct_fields__
    }
    scores = [round(sums.get(score_bin(number), _Sum()).total) for number in range(len(SCORE_EDGES) - 1)]
    return Period(start=start, scores=scores if any(scores) else [], **known)


def _events_in(sql: Connection, profile: str, kind: str, period: Period, step: int, most: int) -> list[Event]:
    def has(field: str, value: str) -> Any:
        return events.c.content.contains(f'"{field}":{msgspec.json.encode(value).decode()}', autoescape=True)

    of_kind = (events.c.time >= period.start, events.c.time < period.start + step, has("event", kind))
    query = select(events.c.content).where(*of_kind, has("profile", profile))
    found = _plotted(sql.scalars(query.order_by(events.c.time.desc()).limit(most)))
    return [event for event in found if event.profile == profile]


def _latest_events(sql: Connection, profile: str, periods: Sequence[Period], step: int) -> list[Event]:
    """Some of each kind, or learning would crowd the others out. Only periods that have one are searched."""
    found: list[Event] = []
    for kind in _PLOTTED_EVENTS:
        wanted = _LATEST_EVENTS
        for period in reversed(periods):
            if wanted > 0 and (count := getattr(period, kind)):
                found += _events_in(sql, profile, kind, period, step, wanted)
                wanted -= count
    return sorted(found, key=lambda event: -event.time)


def of_span(sql: Connection, profile: str, span: Span, now: float) -> Trends:
    length, step = SPANS[span]
    start = int((now - length) // step + 1) * step
    rows = select(figures).where(
        figures.c.step == step, figures.c.start >= start, figures.c.start <= int(now), figures.c.profile == profile
    )
    by_start: dict[int, dict[str, _Sum]] = defaultdict(dict)
    for row in sql.execute(rows.order_by(figures.c.start)):
        by_start[row.start][row.name] = _Sum(row.total, row.weight)
    periods = [_period(own, sums) for own, sums in by_start.items()]
    return Trends(
        profile=profile,
        span=span,
        start=start,
        end=now,
        step=step,
        score_edges=list(SCORE_EDGES),
        periods=periods,
        events=_latest_events(sql, profile, periods, step),
    )
