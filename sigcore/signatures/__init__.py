"""Signatures: what they hold, how they are found in a text, and how they are chosen."""
