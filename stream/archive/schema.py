"""The tables as they are now. A change needs a step in `migrations/versions`, and a sample of the new version.

Whatever a user can choose is looked up by a key, which is a hash. So an index holds no id or name, and none of its
entries can be too long for the database.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
)

from sigcore.hosting import id_hash
from stream.records.record import Id

VERSION = "2"

_SORTABLE = Text().with_variant(Text(collation="C"), "postgresql")  # a language's order would not be that of time
_SERIAL = BigInteger().with_variant(Integer(), "sqlite")

metadata = MetaData()


def key_in(digest: bytes) -> int:
    return int.from_bytes(digest[:8], signed=True)


def key_of(name: Id) -> int:
    """From the hash under which a bag notes an erased id."""
    return key_in(id_hash(name))


def storable(text: str) -> str:
    """PostgreSQL cannot hold a null character."""
    return text.replace("\0", "\N{REPLACEMENT CHARACTER}")


verdicts = Table(
    "verdicts",
    metadata,
    Column("check_id", _SORTABLE, primary_key=True),  # it starts with the time
    Column("id_key", BigInteger, nullable=False),
    Column("profile", Text, nullable=False),
    Column("caller", Text, nullable=False),
    Column("verdict", Text, nullable=False),
    Column("sha256", Text, nullable=False),
    Column("hashed", Text, nullable=False),
    Column("text_key", BigInteger, nullable=False),
    Column("budget", Double),
    Column("content", Text, nullable=False),  # the verdict as JSON
    Index("verdicts_by_id", "id_key", "check_id"),
    Index("verdicts_by_kind", "profile", "caller", "verdict", "check_id"),
)

sources = Table(
    "sources",
    metadata,
    Column("check_id", _SORTABLE),
    Column("id_key", BigInteger),
    PrimaryKeyConstraint("check_id", "id_key"),
    Index("sources_by_id", "id_key", "check_id"),
    sqlite_with_rowid=False,
)

amendments = Table(
    "amendments",
    metadata,
    Column("check_id", _SORTABLE, primary_key=True),
    Column("amended_by", _SORTABLE, nullable=False),
)

documents = Table(
    "documents",
    metadata,
    Column("check_id", _SORTABLE, primary_key=True),
    Column("text_key", BigInteger, nullable=False),
    Column("user_key", BigInteger),
    Column("sourceless_under", BigInteger),  # the version of the bag that found no source for it
    Column("content", Text, nullable=False),
    Index("documents_by_text", "text_key"),
    Index("documents_by_user", "user_key"),
)

reviews = Table(
    "reviews",
    metadata,
    Column("number", _SERIAL, primary_key=True),
    Column("check_id", _SORTABLE, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("is_latest", Boolean, nullable=False),
    Column("content", Text, nullable=False),
    Index("reviews_by_check", "check_id"),
)

counts = Table(
    "counts",
    metadata,
    Column("span", BigInteger),  # in milliseconds, like `start`
    Column("start", BigInteger),
    Column("profile", Text),
    Column("caller", Text),
    Column("verdict", Text),
    Column("is_listed", Boolean),
    Column("total", BigInteger, nullable=False),
    PrimaryKeyConstraint("span", "start", "profile", "caller", "verdict", "is_listed"),
    sqlite_with_rowid=False,
)

tallies = Table(
    "tallies",
    metadata,
    Column("run", _SORTABLE),
    Column("profile", Text),
    Column("caller", Text),
    Column("verdict", Text),
    Column("total", BigInteger, nullable=False),
    Column("time", Double, nullable=False),
    PrimaryKeyConstraint("run", "profile", "caller", "verdict"),
)

outputs = Table(
    "outputs",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("id_key", BigInteger, nullable=False),
    Column("user_key", BigInteger),
    Column("profile", Text, nullable=False),
    Column("group_id", Text, nullable=False),
    Column("prompt_digest", LargeBinary),
    Column("logged_at", Double, nullable=False),
    Column("content", Text, nullable=False),
    Index("outputs_by_id", "id_key"),
    Index("outputs_by_user", "user_key"),
    Index("outputs_by_group", "profile", "group_id"),
    Index("outputs_by_prompt", "prompt_digest"),
)

prompts = Table(
    "prompts",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("content", Text, nullable=False),
)

groups = Table(
    "groups",
    metadata,
    Column("profile", Text),
    Column("group_id", Text),
    Column("lineage", Text, nullable=False),  # of the bag that it was seen in
    Column("version", BigInteger, nullable=False),
    Column("missing_since", Double),
    PrimaryKeyConstraint("profile", "group_id"),
)

events = Table(
    "events",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("time", Double, nullable=False),
    Column("content", Text, nullable=False),
    Index("events_by_time", "time"),
)

figures = Table(
    "figures",
    metadata,
    Column("step", BigInteger),  # the seconds of the period
    Column("start", BigInteger),
    Column("profile", Text),
    Column("name", Text),
    Column("total", Double, nullable=False),
    Column("weight", BigInteger, nullable=False),  # how many levels the total is of; 0 for a count
    PrimaryKeyConstraint("step", "start", "profile", "name"),
    sqlite_with_rowid=False,
)

samplers = Table(
    "samplers",
    metadata,
    Column("run", Text, primary_key=True),
    Column("number", BigInteger, nullable=False),  # of its last sample that was counted
    Column("time", Double, nullable=False),
)

reads = Table(
    "reads",
    metadata,
    Column("number", _SERIAL, primary_key=True),
    Column("time", Double, nullable=False),
    Column("caller", Text, nullable=False),
    Column("what", Text, nullable=False),
    Index("reads_by_time", "time"),
)

errands = Table(
    "errands",
    metadata,
    Column("number", _SERIAL, primary_key=True),
    Column("content", Text, nullable=False),
    sqlite_autoincrement=True,
)

unscrubbed = Table(
    "unscrubbed",
    metadata,
    Column("number", _SERIAL, primary_key=True),
    Column("time", Double, nullable=False),  # of an erasure whose traces may be left in the database's files
    sqlite_autoincrement=True,
)

WITH_TEXTS = (outputs, prompts, documents)
