"""Alembic runs this. The caller holds the transaction, so an upgrade that is cut short changes nothing."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="sigstream_version")
context.run_migrations()
