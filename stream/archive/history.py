"""Pages of verdicts, and their totals. No filter makes either slower as the archive grows."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from heapq import nlargest
from typing import Any, NamedTuple, Self

from sqlalchemy import ColumnElement, Connection, func, select

from sigcore.hosting import OUTCOMES
from stream.archive import counts
from stream.archive.checks import LAST_MILLISECOND, first_id_at, first_millisecond_from
from stream.archive.counts import Kind
from stream.archive.database import Archive
from stream.archive.dialects import unindexed
from stream.archive.entries import ArchivedVerdict, CallerTotals, HistoryPage, Totals
from stream.archive.schema import key_of, reviews, sources, storable, verdicts
from stream.archive.verdicts import with_ids

PAGE = 50
LARGEST_PAGE = 1000
_MOST_COUNTED_OF_AN_ID = 1000  # as those are counted one by one, and an id such as 0 may have millions
_KIND = ("profile", "caller", "verdict")


def time_in(name: str, given: str) -> float:
    """Raises ValueError."""
    try:
        if re.fullmatch(r"\d{8}", given) or not math.isfinite(seconds := float(given)):
            raise ValueError
        return seconds
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(re.sub(r"(T[\d:.]+) ", r"\1+", given))  # a plus in a URL is a space
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"`{name}` must be like 2026-12-25 or 2026-12-25T09:30:00Z, or seconds since 1970") from None


class Filters(NamedTuple):
    id: str | None = None
    verdict: str | None = None
    source: str | None = None
    caller: str | None = None
    profile: str | None = None
    since: float | None = None
    until: float | None = None  # the first time that is left out

    @classmethod
    def parsed(cls, given: Mapping[str, str | None]) -> Self:
        """Raises ValueError."""
        named: dict[str, Any] = {name: given[name] for name in cls._fields if given.get(name)}
        if named.get("verdict", OUTCOMES[0]) not in OUTCOMES:
            raise ValueError(f"`verdict` must be one of {', '.join(OUTCOMES)}")
        for name in named.keys() & {"since", "until"}:
            named[name] = time_in(name, named[name])
        return cls(**named)

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value!r}" for name, value in self._asdict().items() if value is not None) or "all"

    @property
    def start(self) -> int:
        return first_millisecond_from(self.since or 0)

    @property
    def end(self) -> int:
        return LAST_MILLISECOND if self.until is None else first_millisecond_from(self.until)

    @property
    def names_an_id(self) -> bool:
        return self.id is not None or self.source is not None

    def allows(self, kind: Kind) -> bool:
        return all(getattr(self, name) in (None, getattr(kind, name)) for name in _KIND)


def _check_id(filters: Filters) -> ColumnElement[str]:
    """That of the index which leads."""
    return sources.c.check_id if filters.source is not None else verdicts.c.check_id


def _conditions(filters: Filters) -> Iterator[ColumnElement[bool]]:
    yield _check_id(filters) >= first_id_at(filters.start)
    yield _check_id(filters) < first_id_at(filters.end)
    if filters.source is not None:
        yield sources.c.check_id == verdicts.c.check_id
        yield sources.c.id_key == key_of(filters.source)
    if filters.id is not None:
        yield verdicts.c.id_key == key_of(filters.id)
    for name in _KIND:
        if (value := getattr(filters, name)) is not None:
            yield unindexed(verdicts.c[name]) == storable(value)


def _counted(sql: Connection, filters: Filters) -> Counter[Kind]:
    if filters.names_an_id:
        newest = select(*(verdicts.c[name] for name in _KIND)).where(*_conditions(filters))
        rows = newest.order_by(_check_id(filters).desc()).limit(_MOST_COUNTED_OF_AN_ID).subquery()
        query = select(rows, func.count().label("total")).group_by(*rows.columns)
        return Counter({Kind(own.profile, own.caller, own.verdict): own.total for own in sql.execute(query)})
    counted = counts.between(sql, filters.start, filters.end)
    return Counter({kind: total for kind, total in counted.items() if filters.allows(kind)})


def _newest(sql: Connection, filters: Filters, kinds: Iterable[Kind], before: str | None, most: int) -> list[str]:
    """The index of kinds is asked for each kind apart, since a rare one may be far back."""
    check_id = _check_id(filters)
    end = first_id_at(filters.end)
    query = select(check_id).where(check_id < min(before or end, end)).order_by(check_id.desc()).limit(most)
    if filters.names_an_id or all(getattr(filters, name) is None for name in _KIND):
        return list(sql.scalars(query.where(*_conditions(filters))))
    query = query.where(check_id >= first_id_at(filters.start))
    of_kinds = (
        query.where(*(verdicts.c[name] == getattr(kind, name) for name in _KIND)) for kind in kinds if kind.is_listed
    )
    return nlargest(most, (found for of_kind in of_kinds for found in sql.scalars(of_kind)))


def _totals(sql: Connection, filters: Filters, counted: Mapping[Kind, int]) -> Totals:
    by_caller: dict[str, CallerTotals] = {}
    for kind, total in counted.items():
        own = by_caller.setdefault(kind.caller, CallerTotals(kind.caller, 0, 0, 0))
        own.verdicts += total
        own.watermarked += total if kind.verdict == "watermarked" else 0
        own.unlisted += 0 if kind.is_listed else total
    callers = sorted(by_caller.values(), key=lambda own: (-own.verdicts, own.caller))
    withdrawn = select(reviews.c.check_id).where(reviews.c.is_latest, reviews.c.outcome == "withdrawn")
    counting = select(func.count()).select_from(verdicts).where(verdicts.c.check_id.in_(withdrawn))
    return Totals(
        verdicts=sum(own.verdicts for own in callers),
        watermarked=sum(own.watermarked for own in callers),
        unlisted=sum(own.unlisted for own in callers),
        withdrawn=sql.scalar(counting.where(*_conditions(filters))) or 0,
        callers=callers,
        are_at_least=filters.names_an_id and sum(counted.values()) == _MOST_COUNTED_OF_AN_ID,
    )


def page(sql: Connection, filters: Filters, before: str | None = None, limit: int = PAGE) -> HistoryPage:
    counted = _counted(sql, filters)
    check_ids = _newest(sql, filters, counted, before, limit + 1)
    following = check_ids[limit - 1] if len(check_ids) > limit else None
    return HistoryPage(with_ids(sql, check_ids[:limit]), following, _totals(sql, filters, counted))


def all_pages(archive: Archive, filters: Filters, before: str | None = None) -> Iterator[list[ArchivedVerdict]]:
    """Each in a transaction of its own, so that a slow reader holds nothing up."""
    with archive.reading() as sql:
        kinds = _counted(sql, filters)
    while True:
        with archive.reading() as sql:
            found = with_ids(sql, _newest(sql, filters, kinds, before, LARGEST_PAGE))
        if not found:
            return
        yield found
        before = found[-1].check_id
