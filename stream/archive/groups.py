"""The groups of the bags that archived outputs belong to, and when each was seen there."""

from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from stream.archive import outputs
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


def drop(sql: Connection, name: GroupName) -> None:
    """With its outputs."""
    outputs.delete_where(sql, outputs.in_group(*name))
    _forget(sql, name)


def _forget(sql: Connection, name: GroupName) -> None:
    sql.execute(delete(groups).where(groups.c.profile == name.profile, groups.c.group_id == name.group_id))
