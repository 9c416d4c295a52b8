"""The figures behind the console's plots."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_table(
        "figures",
        sa.Column("step", sa.BigInteger),
        sa.Column("start", sa.BigInteger),
        sa.Column("profile", sa.Text),
        sa.Column("name", sa.Text),
        sa.Column("total", sa.Double, nullable=False),
        sa.Column("weight", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("step", "start", "profile", "name"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "samplers",
        sa.Column("run", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("time", sa.Double, nullable=False),
    )
