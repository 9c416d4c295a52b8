"""Real marked answers that were never logged, judged by sigstream and by each toolkit's own detector."""
