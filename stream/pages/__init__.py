"""Wording and layout: the reviewer's page, and the self-contained pages that commands write."""
