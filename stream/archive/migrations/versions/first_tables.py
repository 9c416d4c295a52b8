"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

_SORTABLE = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _needed(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    _for_verdicts()
    _for_totals()
    _for_outputs()
    _for_the_rest()
    if op.get_bind().dialect.name == "postgresql":  # whose statistics would keep samples of erased texts
        for table in ("outputs", "prompts", "documents"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN content SET STATISTICS 0")


def _for_verdicts() -> None:
    op.create_table(
        "verdicts",
        sa.Column("check_id", _SORTABLE, primary_key=True),
        *_needed(sa.BigInteger, "id_key"),
        *_needed(sa.Text, "profile", "caller", "verdict", "sha256", "hashed"),
        *_needed(sa.BigInteger, "text_key"),
        sa.Column("budget", sa.Double),
        *_needed(sa.Text, "content"),
        sa.Index("verdicts_by_id", "id_key", "check_id"),
        sa.Index("verdicts_by_kind", "profile", "caller", "verdict", "check_id"),
    )
    op.create_table(
        "sources",
        sa.Column("check_id", _SORTABLE, primary_key=True),
        sa.Column("id_key", sa.BigInteger, primary_key=True),
        sa.Index("sources_by_id", "id_key", "check_id"),
        sqlite_with_rowid=False,
    )
    op.create_table("amendments", sa.Column("check_id", _SORTABLE, primary_key=True), *_needed(_SORTABLE, "amended_by"))
    op.create_table(
        "documents",
        sa.Column("check_id", _SORTABLE, primary_key=True),
        *_needed(sa.BigInteger, "text_key"),
        sa.Column("user_key", sa.BigInteger),
        sa.Column("sourceless_under", sa.BigInteger),
        *_needed(sa.Text, "content"),
        sa.Index("documents_by_text", "text_key"),
        sa.Index("documents_by_user", "user_key"),
    )
    op.create_table(
        "reviews",
        sa.Column("number", _SERIAL, primary_key=True),
        *_needed(_SORTABLE, "check_id"),
        *_needed(sa.Text, "outcome"),
        *_needed(sa.Boolean, "is_latest"),
        *_needed(sa.Text, "content"),
        sa.Index("reviews_by_check", "check_id"),
    )


def _for_totals() -> None:
    op.create_table(
        "counts",
        *_needed(sa.BigInteger, "span", "start"),
        *_needed(sa.Text, "profile", "caller", "verdict"),
        *_needed(sa.Boolean, "is_listed"),
        *_needed(sa.BigInteger, "total"),
        sa.PrimaryKeyConstraint("span", "start", "profile", "caller", "verdict", "is_listed"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tallies",
        *_needed(_SORTABLE, "run"),
        *_needed(sa.Text, "profile", "caller", "verdict"),
        *_needed(sa.BigInteger, "total"),
        *_needed(sa.Double, "time"),
        sa.PrimaryKeyConstraint("run", "profile", "caller", "verdict"),
    )


def _for_outputs() -> None:
    op.create_table(
        "outputs",
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        *_needed(sa.BigInteger, "id_key"),
        sa.Column("user_key", sa.BigInteger),
        *_needed(sa.Text, "profile", "group_id"),
        sa.Column("prompt_digest", sa.LargeBinary),
        *_needed(sa.Double, "logged_at"),
        *_needed(sa.Text, "content"),
        sa.Index("outputs_by_id", "id_key"),
        sa.Index("outputs_by_user", "user_key"),
        sa.Index("outputs_by_group", "profile", "group_id"),
        sa.Index("outputs_by_prompt", "prompt_digest"),
    )
    op.create_table("prompts", sa.Column("digest", sa.LargeBinary, primary_key=True), *_needed(sa.Text, "content"))
    op.create_table(
        "groups",
        *_needed(sa.Text, "profile", "group_id", "lineage"),
        *_needed(sa.BigInteger, "version"),
        sa.Column("missing_since", sa.Double),
        sa.PrimaryKeyConstraint("profile", "group_id"),
    )


def _for_the_rest() -> None:
    op.create_table(
        "events",
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        *_needed(sa.Double, "time"),
        *_needed(sa.Text, "content"),
        sa.Index("events_by_time", "time"),
    )
    op.create_table(
        "reads",
        sa.Column("number", _SERIAL, primary_key=True),
        *_needed(sa.Double, "time"),
        *_needed(sa.Text, "caller", "what"),
        sa.Index("reads_by_time", "time"),
    )
    op.create_table(
        "errands",
        sa.Column("number", _SERIAL, primary_key=True),
        *_needed(sa.Text, "content"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "unscrubbed",
        sa.Column("number", _SERIAL, primary_key=True),
        *_needed(sa.Double, "time"),
        sqlite_autoincrement=True,
    )
