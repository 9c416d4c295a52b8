"""Logged outputs with their prompts. Each row names the group of the bag that holds its output."""

import hashlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, delete, exists, select, true, update

from sigcore import Document
from stream.archive.database import in_slices, present_among
from stream.archive.dialects import insert_rows, unindexed
from stream.archive.entries import LoggedOutput
from stream.archive.schema import key_of, outputs, prompts
from stream.records.record import Id, Record

NATURAL = "natural"  # in place of a group. Such a row has no text, and only tells erasing whose text that id is.
_MOST_WITH_ONE_ID = 20

_encode = msgspec.json.Encoder().encode


class Learned(NamedTuple):
    record: Record
    profile: str
    group_id: str
    logged_at: float
    is_repeat: bool = False  # its group is then only one that has its id


class _Content(msgspec.Struct, omit_defaults=True, gc=False):
    id: Id
    user: str | None = None
    model: str | None = None
    time: float | None = None
    text: str | None = None
    token_ids: list[int] | None = None


_content_in = msgspec.json.Decoder(_Content).decode


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:16]


def _content_of(learned: Learned) -> bytes:
    record = learned.record
    if learned.group_id == NATURAL:
        return _encode(_Content(record.id, record.user))
    token_ids = None if record.document.token_ids is None else list(record.document.token_ids)
    return _encode(_Content(record.id, record.user, record.model, record.time, record.document.text, token_ids))


def store(sql: Connection, learned: Sequence[Learned]) -> None:
    """An output that has its row already may have been logged again in another group, and moves there."""
    rows: dict[bytes, tuple[object, ...]] = {}
    group_ids = {}
    prompt_by_digest = {}
    for own in learned:
        record, profile, group_id, logged_at, is_repeat = own
        prompt_digest = None
        if record.document.prompt and group_id != NATURAL:
            prompt_digest = _digest(prompt := _encode(record.document.prompt))
            prompt_by_digest[prompt_digest] = prompt
        content = _content_of(own)
        digest = _digest(profile.encode() + content + (prompt_digest or b""))
        user_key = None if record.user is None else key_of(record.user)
        row = (digest, key_of(record.id), user_key, profile, group_id, prompt_digest, logged_at, content.decode())
        if not is_repeat:
            rows[digest] = row
            group_ids[digest] = group_id
        rows.setdefault(digest, row)

    stored = present_among(sql, outputs.c.digest, rows)
    insert_rows(sql, outputs, [row for digest, row in rows.items() if digest not in stored])
    logged_again = stored & group_ids.keys()
    for group_id in {group_ids[digest] for digest in logged_again}:
        for some in in_slices([digest for digest in logged_again if group_ids[digest] == group_id]):
            moving = update(outputs).where(outputs.c.digest.in_(some), outputs.c.group_id != group_id)
            sql.execute(moving.values(group_id=group_id))
    known = present_among(sql, prompts.c.digest, prompt_by_digest)
    new_prompts = [(digest, prompt.decode()) for digest, prompt in prompt_by_digest.items() if digest not in known]
    insert_rows(sql, prompts, new_prompts)


def of_profile(profile: str | None) -> ColumnElement[bool]:
    """With None, of any."""
    return true() if profile is None else unindexed(outputs.c.profile) == profile


def with_id(sql: Connection, output_id: Id, profile: str | None = None) -> list[LoggedOutput]:
    """The newest first. There are several if the id was used again for another text."""
    query = (
        select(outputs.c.content, outputs.c.profile, outputs.c.logged_at, prompts.c.content.label("prompt"))
        .outerjoin(prompts, prompts.c.digest == outputs.c.prompt_digest)
        .where(outputs.c.id_key == key_of(output_id), outputs.c.group_id != NATURAL)
        .order_by(outputs.c.logged_at.desc())
        .limit(_MOST_WITH_ONE_ID)
    )
    found = []
    for row in sql.execute(query.where(of_profile(profile))):
        content = _content_in(row.content)
        found.append(
            LoggedOutput(
                id=content.id,
                text=content.text,
                prompt=msgspec.json.decode(row.prompt) if row.prompt else None,
                user=content.user,
                model=content.model,
                time=row.logged_at if content.time is None else content.time,
                logged_at=row.logged_at,
                profile=row.profile,
                token_ids=content.token_ids,
            )
        )
    return [own for place, own in enumerate(found) if own not in found[:place]]  # as after a profile was renamed


def _ids_where(sql: Connection, *conditions: ColumnElement[bool]) -> set[str]:
    return {str(_content_in(content).id) for content in sql.scalars(select(outputs.c.content).where(*conditions))}


def ids_of_user(sql: Connection, user: str, profile: str | None) -> set[str]:
    return _ids_where(sql, outputs.c.user_key == key_of(user), of_profile(profile))


def in_group(profile: str, group_id: str) -> ColumnElement[bool]:
    return (outputs.c.profile == profile) & (outputs.c.group_id == group_id)


def ids_in_group(sql: Connection, profile: str, group_id: str) -> set[str]:
    return _ids_where(sql, in_group(profile, group_id))


def delete_from_group(sql: Connection, profile: str, group_id: str, ids: Collection[str]) -> None:
    for some in in_slices(set(map(key_of, ids))):
        delete_where(sql, in_group(profile, group_id), outputs.c.id_key.in_(some))


def delete_where(sql: Connection, *conditions: ColumnElement[bool]) -> None:
    """With the prompts that no other output has."""
    theirs: Collection[bytes] = set(filter(None, sql.scalars(select(outputs.c.prompt_digest).where(*conditions))))
    sql.execute(delete(outputs).where(*conditions))
    is_used = exists().where(outputs.c.prompt_digest == prompts.c.digest)
    for some in in_slices(theirs):
        sql.execute(delete(prompts).where(prompts.c.digest.in_(some), ~is_used))


def document_in(content: str) -> Document:
    """Of a row."""
    found = _content_in(content)
    return Document(found.text, found.token_ids)
