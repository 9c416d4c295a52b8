"""How many verdicts of each kind there are. They are counted by the minute and by longer spans as they are stored,
so that a total takes as long for any number of them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from sqlalchemy import Connection, and_, delete, func, or_, select

from stream.archive.checks import Tally, first_id_at
from stream.archive.dialects import upsert
from stream.archive.schema import counts, tallies, verdicts

MINUTE = 60_000  # milliseconds
_SPANS = (32 * 24 * 60 * MINUTE, 24 * 60 * MINUTE, 60 * MINUTE, MINUTE)  # each is a multiple of the next


class Kind(NamedTuple):
    profile: str
    caller: str
    verdict: str
    is_listed: bool = True  # else it was given to a verdict token, and has no row


class _Stretch(NamedTuple):
    span: int  # of the counts that cover it exactly; 0 for a part of a minute
    start: int
    end: int


def add(sql: Connection, increases: Mapping[tuple[int, Kind], int]) -> None:
    """By a millisecond in their minute, and their kind."""
    by_span: Counter[tuple[int, int, Kind]] = Counter()
    for (millisecond, kind), increase in increases.items():
        for span in _SPANS:
            by_span[span, millisecond - millisecond % span, kind] += increase
    rows = [
        {"span": span, "start": start, "total": total, **kind._asdict()}
        for (span, start, kind), total in by_span.items()
    ]
    if rows:
        adding = upsert(sql, counts)
        summed = {"total": counts.c.total + adding.excluded.total}
        sql.execute(adding.on_conflict_do_update(index_elements=list(counts.primary_key), set_=summed), rows)


def add_tallies(sql: Connection, by_caller: Iterable[tuple[str, Tally]]) -> None:
    by_caller = list(by_caller)
    if not by_caller:
        return
    stored = sql.execute(select(tallies).where(tallies.c.run.in_({tally.run for _, tally in by_caller})))
    counted = {(row.run, row.profile, row.caller, row.verdict): row.total for row in stored}
    increases: Counter[tuple[int, Kind]] = Counter()
    rows = {}
    for caller, tally in by_caller:
        name = (tally.run, tally.profile, caller, tally.verdict)
        if (increase := tally.total - counted.get(name, 0)) > 0:
            increases[int(1000 * tally.time), Kind(tally.profile, caller, tally.verdict, is_listed=False)] += increase
            counted[name] = tally.total
            rows[name] = dict(zip(tallies.columns.keys(), (*name, tally.total, tally.time), strict=True))
    if rows:
        noting = upsert(sql, tallies)
        latest = {"total": noting.excluded.total, "time": noting.excluded.time}
        sql.execute(
            noting.on_conflict_do_update(index_elements=list(tallies.primary_key), set_=latest), list(rows.values())
        )
        add(sql, increases)


def _stretches(start: int, end: int, spans: tuple[int, ...] = _SPANS) -> Iterator[_Stretch]:
    if start >= end:
        return
    if not spans:
        yield _Stretch(0, start, end)
        return
    span, shorter = spans[0], spans[1:]
    first = start + -start % span
    last = end - end % span
    if first >= last:
        yield from _stretches(start, end, shorter)
    else:
        yield from _stretches(start, first, shorter)
        yield _Stretch(span, first, last)
        yield from _stretches(last, end, shorter)


def between(sql: Connection, start: int, end: int) -> Counter[Kind]:
    """From one millisecond to before another. Unlisted verdicts count as given at the start of their minute."""
    stretches = list(_stretches(start, end))
    found: Counter[Kind] = Counter()
    if not stretches:
        return found
    kind = (counts.c.profile, counts.c.caller, counts.c.verdict, counts.c.is_listed)
    covering = [
        and_(counts.c.span == (span or MINUTE), counts.c.start >= first, counts.c.start < last)
        & (True if span else ~counts.c.is_listed)
        for span, first, last in stretches
    ]
    for *names, total in sql.execute(select(*kind, func.sum(counts.c.total)).where(or_(*covering)).group_by(*kind)):
        found[Kind(*names)] += int(total)
    listed = (verdicts.c.profile, verdicts.c.caller, verdicts.c.verdict)
    for _, first, last in (stretch for stretch in stretches if not stretch.span):
        in_stretch = and_(verdicts.c.check_id >= first_id_at(first), verdicts.c.check_id < first_id_at(last))
        for *names, total in sql.execute(select(*listed, func.count()).where(in_stretch).group_by(*listed)):
            found[Kind(*names)] += total
    return +found


def take_oldest(sql: Connection, before: int, enough: int) -> int | None:
    """Stop counting the oldest whole minutes, until they hold `enough` verdicts. Returns where they end, if any."""
    old = select(counts).where(counts.c.span == MINUTE, counts.c.start <= before - MINUTE)
    taken = 0
    end: int | None = None
    for row in sql.execute(old.order_by(counts.c.start).limit(1000)).all():
        end = int(row.start) + MINUTE
        if (taken := taken + row.total) >= enough:
            break
    if end is None:
        return None
    rows = sql.execute(old.where(counts.c.start < end))
    add(sql, {(row.start, Kind(row.profile, row.caller, row.verdict, row.is_listed)): -row.total for row in rows})
    sql.execute(delete(counts).where(counts.c.span.in_(_SPANS), counts.c.start < end, counts.c.total == 0))
    return end
