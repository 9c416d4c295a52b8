"""The archive: logged outputs, verdicts, reviews and events, for people to read. No verdict depends on it."""
