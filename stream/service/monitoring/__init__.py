"""A worker watches itself, and tells the log, Prometheus, the other workers and the archive what it sees."""
