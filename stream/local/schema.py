"""The tables of the local folder's database, and the steps from each version of them to the next.

`shelf` has the heads, requests and answers. `blobs` names each blob's file under its lineage, which is
`<profile>/<salt>/`. `shelf_changes` counts the changes to those two, so that a reader sees when to read them again.
`learned` has the offset through which each profile's head accounts for the labelled records. The rest are `queues`.
"""

import sqlite3

APPLICATION_ID = int.from_bytes(b"sigs")


def _queue(name: str) -> str:
    return f"""
        CREATE TABLE {name} (
            end_offset INTEGER PRIMARY KEY AUTOINCREMENT,
            profile TEXT NOT NULL,
            records INTEGER NOT NULL,
            time REAL NOT NULL,
            lines BLOB NOT NULL
        )
    """


# Step n leads from version n to the next. Never change a released one: add another, and a sample of its version.
MIGRATIONS: list[list[str]] = [
    [
        f"PRAGMA application_id = {APPLICATION_ID}",
        _queue("labelled"),
        _queue("events"),
        _queue("dead_letters"),
        "CREATE TABLE shelf (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
        "CREATE TABLE blobs (lineage TEXT, name TEXT, PRIMARY KEY (lineage, name)) WITHOUT ROWID",
        "CREATE TABLE shelf_changes (count INTEGER NOT NULL)",
        "INSERT INTO shelf_changes VALUES (0)",
    ],
    [
        "CREATE TABLE learned (profile TEXT PRIMARY KEY, through INTEGER NOT NULL)",
        _queue("amendments"),
    ],
]


def version_of(sql: sqlite3.Connection) -> int:
    return int(sql.execute("PRAGMA user_version").fetchone()[0])


def is_ours(sql: sqlite3.Connection) -> bool:
    """An empty database is, as it is about to get its tables."""
    is_empty = not sql.execute("SELECT 1 FROM sqlite_master").fetchone()
    return is_empty or sql.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID


def migrate(sql: sqlite3.Connection) -> None:
    """For inside a transaction, so that an upgrade which is cut short leaves the earlier version whole."""
    for version in range(version_of(sql), len(MIGRATIONS)):
        for statement in MIGRATIONS[version]:
            sql.execute(statement)
        sql.execute(f"PRAGMA user_version = {version + 1}")
