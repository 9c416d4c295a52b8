"""The decision, and its explanation."""
