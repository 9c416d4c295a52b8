"""Erasing from the archive, by id, by user and by age."""

import math
import time
from collections.abc import Collection

from sqlalchemy import Connection, Table, delete, func, insert, select

from sigcore.hosting import Erasure
from stream.archive import counts, outputs, schema, trends
from stream.archive.checks import first_id_at, first_millisecond_from
from stream.archive.database import Archive, in_slices
from stream.archive.schema import documents, key_of, sources, unscrubbed, verdicts
from stream.archive.verdicts import text_key_of
from stream.records.record import as_judged

_EXPIRING_AT_ONCE = 20_000  # verdicts
_SPREADING_SECONDS = 300  # for which a detector may still name an output after its erasure was asked for
_DAY = 86_400


def erase(sql: Connection, id_keys: Collection[int], profile: str | None, erasure: Erasure) -> set[int]:
    """The outputs with these ids that the erasure bars, and the kept documents that name one or have its text.

    Returns the ids that it found.
    """
    found: set[int] = set()
    text_keys: set[int] = set()
    until = math.inf if erasure.final else erasure.time
    for some in in_slices(id_keys):
        theirs = [schema.outputs.c.id_key.in_(some), schema.outputs.c.logged_at <= until, outputs.of_profile(profile)]
        for id_key, content in sql.execute(select(schema.outputs.c.id_key, schema.outputs.c.content).where(*theirs)):
            found.add(id_key)
            text_keys.add(text_key_of(as_judged(outputs.document_in(content)).sha256))
        outputs.delete_where(sql, *theirs)
    if found:
        _erase_texts(sql, text_keys, erasure)
    return found | erase_documents_naming(sql, id_keys, erasure)


def erase_documents_naming(sql: Connection, id_keys: Collection[int], erasure: Erasure) -> set[int]:
    """Those that have one of these ids as a source. Returns the ids that it found."""
    return _erase_documents_by(sql, sources, id_keys, erasure)


def erase_documents_called(sql: Connection, id_keys: Collection[int], erasure: Erasure) -> set[int]:
    """Those that have one of these ids themselves. Returns the ids that it found."""
    return _erase_documents_by(sql, verdicts, id_keys, erasure)


def _erase_documents_by(sql: Connection, table: Table, id_keys: Collection[int], erasure: Erasure) -> set[int]:
    kept = select(table.c.id_key, documents.c.text_key).join(documents, documents.c.check_id == table.c.check_id)
    rows = [
        row
        for some in in_slices(id_keys)
        for row in sql.execute(kept.where(table.c.id_key.in_(some), table.c.check_id < _first_id_after(erasure)))
    ]
    if rows:
        _erase_texts(sql, {row.text_key for row in rows}, erasure)
    return {row.id_key for row in rows}


def _first_id_after(erasure: Erasure) -> str:
    return first_id_at(first_millisecond_from(erasure.time + _SPREADING_SECONDS))


def _erase_texts(sql: Connection, text_keys: Collection[int], erasure: Erasure) -> None:
    for some in in_slices(text_keys):
        is_theirs = documents.c.text_key.in_(some) & (documents.c.check_id < _first_id_after(erasure))
        sql.execute(delete(documents).where(is_theirs))
    _note_unscrubbed(sql)


def _note_unscrubbed(sql: Connection) -> None:
    sql.execute(insert(unscrubbed).values(time=time.time()))


def erase_documents_of(sql: Connection, user: str) -> int:
    """Returns how many there were."""
    theirs = select(documents.c.text_key).where(documents.c.user_key == key_of(user))
    if erased := sql.execute(delete(documents).where(documents.c.text_key.in_(theirs))).rowcount:
        _note_unscrubbed(sql)
    return erased


def scrub(archive: Archive, if_erased_before: float = math.inf) -> None:
    """Leave nothing in the database's files of what has been erased. This takes as long as copying it."""
    with archive.reading() as sql:
        oldest, last = sql.execute(select(func.min(unscrubbed.c.time), func.max(unscrubbed.c.number))).one()
    if oldest is not None and oldest < if_erased_before:
        archive.scrub()
        with archive.writing() as sql:
            sql.execute(delete(unscrubbed).where(unscrubbed.c.number <= last))


def expire(archive: Archive, now: float) -> bool:
    """Delete some of what is older than `keep_days`. Returns whether there may be more."""
    oldest_kept = now - archive.settings.keep_days * _DAY
    with archive.writing() as sql:
        for table in (schema.events, schema.reads):
            sql.execute(delete(table).where(table.c.time < oldest_kept))
        trends.expire(sql, now, oldest_kept)
        # A server that is still running would else have all its unlisted verdicts counted again.
        sql.execute(delete(schema.tallies).where(schema.tallies.c.time < min(oldest_kept, now - 365 * _DAY)))
        end = counts.take_oldest(sql, first_millisecond_from(oldest_kept), _EXPIRING_AT_ONCE)
        if end is None:
            return False
        for table in (verdicts, sources, documents, schema.amendments, schema.reviews):
            sql.execute(delete(table).where(table.c.check_id < first_id_at(end)))
        return True
