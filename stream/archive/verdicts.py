"""Storing checks, and reading single verdicts and their documents."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, and_, insert, select, update

from sigcore import Verdict
from stream.archive import counts, trends
from stream.archive.checks import Check, Checks, KeptDocument, Outline, millisecond_of, outline_in
from stream.archive.dialects import insert_rows, is_among
from stream.archive.entries import ArchivedVerdict, VerdictReview
from stream.archive.schema import amendments, documents, key_in, key_of, reviews, sources, verdicts


class _Arrived(NamedTuple):
    caller: str
    check: Check
    outline: Outline


_verdict_in = msgspec.json.Decoder(Verdict).decode


def text_key_of(sha256: str) -> int:
    return key_in(bytes.fromhex(sha256))


def store(
    sql: Connection, batches: Sequence[Checks], may_keep: Callable[[Outline], bool] = lambda _: True
) -> list[Outline]:
    """Those that are stored already are passed over. Returns the verdicts whose documents it has kept."""
    arrived: dict[str, _Arrived] = {}
    for batch in batches:
        for check in batch.checks:
            outline = outline_in(check.verdict)
            arrived.setdefault(outline.check_id, _Arrived(batch.caller, check, outline))
    for check_id in sql.scalars(select(verdicts.c.check_id).where(is_among(sql, verdicts.c.check_id, arrived))).all():
        del arrived[check_id]

    new = list(arrived.values())
    kept = [own for own in new if own.check.kept and may_keep(own.outline)]
    insert_rows(sql, verdicts, list(map(_verdict_row, new)))
    insert_rows(sql, documents, list(map(_document_row, kept)))
    named = {(own.outline.check_id, key_of(source.id)) for own in new for source in own.outline.sources}
    insert_rows(sql, sources, sorted(named))
    for outline in (own.outline for own in new if own.outline.amends):
        sql.execute(insert(amendments).values(check_id=outline.amends, amended_by=outline.check_id))
        sql.execute(update(documents).where(documents.c.check_id == outline.amends).values(sourceless_under=None))
    _count(sql, new)
    counts.add_tallies(sql, ((batch.caller, tally) for batch in batches for tally in batch.tallies))
    trends.add_samples(sql, [sample for batch in batches for sample in batch.samples])
    return [own.outline for own in kept]


def _verdict_row(arrived: _Arrived) -> tuple[object, ...]:
    caller, check, outline = arrived
    return (
        outline.check_id,
        key_of(outline.id),
        outline.profile,
        caller,
        outline.verdict,
        check.sha256,
        check.hashed,
        text_key_of(check.text_sha256 or check.sha256),
        check.budget,
        str(check.verdict, "utf-8"),
    )


def _document_row(arrived: _Arrived) -> tuple[object, ...]:
    _, check, outline = arrived
    user = check.kept.user if check.kept else None
    return (
        outline.check_id,
        text_key_of(check.text_sha256 or check.sha256),
        None if user is None else key_of(user),
        None if outline.sources else outline.bag,
        msgspec.json.encode(check.kept).decode(),
    )


def _count(sql: Connection, new: Sequence[_Arrived]) -> None:
    alike = Counter(
        (millisecond_of(outline.check_id) // counts.MINUTE, outline.profile, caller, outline.verdict)
        for caller, _, outline in new
    )
    increases = {
        (minute * counts.MINUTE, counts.Kind(profile, caller, verdict)): total
        for (minute, profile, caller, verdict), total in alike.items()
    }
    counts.add(sql, increases)


def with_ids(sql: Connection, check_ids: Collection[str]) -> list[ArchivedVerdict]:
    """The newest first."""
    joined = (
        verdicts.outerjoin(documents, documents.c.check_id == verdicts.c.check_id)
        .outerjoin(amendments, amendments.c.check_id == verdicts.c.check_id)
        .outerjoin(reviews, and_(reviews.c.check_id == verdicts.c.check_id, reviews.c.is_latest))
    )
    beside = (documents.c.check_id.label("kept"), amendments.c.amended_by, reviews.c.content.label("review"))
    query = select(verdicts, *beside).select_from(joined).where(verdicts.c.check_id.in_(check_ids))
    return [
        ArchivedVerdict(
            **msgspec.structs.asdict(_verdict_in(row.content)),
            caller=row.caller,
            sha256=row.sha256,
            hashed=row.hashed,
            budget=row.budget,
            document_kept=row.kept is not None,
            review=msgspec.json.decode(row.review, type=VerdictReview) if row.review else None,
            amended_by=row.amended_by,
        )
        for row in sql.execute(query.order_by(verdicts.c.check_id.desc()))
    ]


def with_id(sql: Connection, check_id: str) -> ArchivedVerdict | None:
    return next(iter(with_ids(sql, [check_id])), None)


def text_key(sql: Connection, check_id: str) -> int | None:
    """Of the text that was judged, in whatever file it came."""
    found: int | None = sql.scalar(select(verdicts.c.text_key).where(verdicts.c.check_id == check_id))
    return found


def kept_document(sql: Connection, check_id: str) -> KeptDocument | None:
    content = sql.scalar(select(documents.c.content).where(documents.c.check_id == check_id))
    return msgspec.json.decode(content, type=KeptDocument) if content else None


class Sourceless(NamedTuple):
    check_id: str
    kept: KeptDocument
    profile: str
    bag: int  # the version that it was judged with


def sourceless(sql: Connection, after: str, before: str, most: int, most_bytes: int) -> list[Sourceless]:
    """The next kept documents for which no source is known, the oldest first."""
    query = (
        select(documents.c.check_id, documents.c.content, verdicts.c.profile, documents.c.sourceless_under)
        .join(verdicts, verdicts.c.check_id == documents.c.check_id)
        .where(documents.c.check_id > after, documents.c.check_id < before, documents.c.sourceless_under.is_not(None))
        .order_by(documents.c.check_id)
        .limit(most)
    )
    found = []
    with sql.execute(query) as rows:
        for check_id, content, profile, bag in rows:
            found.append(Sourceless(check_id, msgspec.json.decode(content, type=KeptDocument), profile, bag))
            if (most_bytes := most_bytes - len(content)) <= 0:
                break
    return found
