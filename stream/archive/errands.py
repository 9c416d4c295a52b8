"""What has to be done outside the archive after a change in it. Both are written together, so neither is lost."""

import msgspec
from sqlalchemy import Connection, delete, insert, select

from stream.archive.schema import errands

_AT_ONCE = 200


class Mute(msgspec.Struct, tag="mute"):
    ids: list[str]
    by: str


class Forget(msgspec.Struct, tag="forget"):
    ids: list[str]
    time: float
    allow_again: bool = False


class Announce(msgspec.Struct, tag="announce"):
    """An amendment, for its topic."""

    id: str
    verdict: str


Errand = Mute | Forget | Announce


def add(sql: Connection, errand: Errand) -> None:
    sql.execute(insert(errands).values(content=msgspec.json.encode(errand).decode()))


def oldest(sql: Connection) -> dict[int, Errand]:
    """By their numbers, in order."""
    rows = sql.execute(select(errands).order_by(errands.c.number).limit(_AT_ONCE))
    return {row.number: msgspec.json.decode(row.content, type=Errand) for row in rows}


def finish(sql: Connection, numbers: list[int]) -> None:
    sql.execute(delete(errands).where(errands.c.number.in_(numbers)))
