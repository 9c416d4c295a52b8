"""Asking for verdicts over HTTP."""
