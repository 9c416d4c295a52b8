"""What goes into the reading of a file, and what comes out."""

from typing import NamedTuple


class Unreadable(ValueError):
    """Its message names the cause, and never quotes the file."""


class Limits(NamedTuple):
    """They have the names of their settings."""

    max_unpacked_bytes: int
    max_pages: int
    max_read_seconds: float
    max_read_mib: int
    max_record_bytes: int


class Content(NamedTuple):
    text: str
    note: str | None = None  # what the file holds that the text lacks


def unread(count: int, one: str, several: str) -> str | None:
    """A note on what a file shows besides its text."""
    return f"the file has {count} {one if count == 1 else several}, in which no text was read" if count else None


def invisible(characters: int) -> str | None:
    """A note on text that is in a file, and that nobody sees. Spaces are not counted."""
    count = "1 character" if characters == 1 else f"{characters} characters"
    return f"the file has invisible text ({count}), which was not judged" if characters else None


def all_notes(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None


def damaged(what: str, cause: str) -> Unreadable:
    return Unreadable(f"the {what} is damaged: {cause}")


def encrypted(what: str) -> Unreadable:
    return Unreadable(f"the {what} is encrypted: hand in a copy that opens without a password")
