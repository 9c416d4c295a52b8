"""One folder as the backend: SQLite for the records, and a file for each blob. docs/architecture.md lists its files."""
