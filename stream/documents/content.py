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


class Part(NamedTuple):
    """One document of a file, or why there is none."""

    place: str  # what follows the file's name in its id, such as "/ann/essay.docx". Empty for the file itself.
    text: str = ""
    note: str | None = None
    read_as: str = ""
    error: str | None = None


class Allowance:
    """What a file and all the files in it may still use up. What is refused uses up nothing."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._bytes = limits.max_unpacked_bytes
        self._pages = limits.max_pages

    def take_bytes(self, count: int) -> None:
        if count > self._bytes:
            raise Unreadable(f"the file unpacks to more than max_unpacked_bytes = {self.limits.max_unpacked_bytes}")
        self._bytes -= count

    def take_pages(self, count: int) -> None:
        if count > self._pages:
            raise Unreadable(f"in all, the file has more pages or slides than max_pages = {self.limits.max_pages}")
        self._pages -= count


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


def out_of_memory(limits: Limits) -> Unreadable:
    return Unreadable(f"the file is damaged, or reading it takes more than max_read_mib = {limits.max_read_mib}")
