"""The steps from each version of the tables to the next, for Alembic. Never change a released one."""
