"""The groups of the bags that archived outputs belong to, and when each was seen there."""

from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from stream.archive import outputs, schema
from stream.archive.schema import groups


class GroupName(NamedTuple):
    profile: str
    group_id: str


class Sighting(NamedTuple):
    lineage: str
    version: int  # of a bag that held the group
    missing_since: float | None = None  # since when that bag has been out of use


def sightings(sql: Connection) -> dict[GroupName, Sighting]:
    return {
        GroupName(row.profile, row.group_id): Sighting(row.lineage, row.version, row.missing_since)
        for row in sql.execute(select(groups))
    }


def note(sql: Connection, name: GroupName, sighting: Sighting) -> None:
    _forget(sql, name)
    sql.execute(insert(groups).values(**name._asdict(), **sighting._asdict()))


def lineage_of(sql: Connection, name: GroupName) -> str | None:
    found: str | None = sql.scalar(select(groups.c.lineage).where(_is(name)))
    return found


def hand_over(sql: Connection, name: GroupName, profile: str) -> None:
    """Its outputs become those of another profile."""
    sql.execute(update(schema.outputs).where(outputs.in_group(*name)).values(profile=profile))
    _forget(sql, name)


def drop(sql: Connection, name: GroupName) -> None:
    """With its outputs."""
    outputs.delete_where(sql, outputs.in_group(*name))
    _forget(sql, name)


def _forget(sql: Connection, name: GroupName) -> None:
    sql.execute(delete(groups).where(_is(name)))


def _is(name: GroupName) -> ColumnElement[bool]:
    return (groups.c.profile == name.profile) & (groups.c.group_id == name.group_id)
