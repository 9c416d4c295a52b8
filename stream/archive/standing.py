"""What has become of a verdict, in words for whoever holds its receipt."""

from datetime import UTC, datetime

from stream.archive.entries import ArchivedVerdict

ARCHIVE_UNREACHED = "The archive cannot be reached, so it is not known whether this verdict has been withdrawn."


def is_withdrawn(verdict: ArchivedVerdict | None) -> bool:
    return bool(verdict and verdict.review and verdict.review.outcome == "withdrawn")


def standing(verdict: ArchivedVerdict | None) -> str:
    if verdict is None:
        return "The archive does not hold this verdict, or no longer does, so no review of it is known."
    replaced = " A later verdict has replaced it, as an output's log came late." if verdict.amended_by else ""
    if verdict.review is None:
        return f"No review of this verdict is on record.{replaced}"
    day = datetime.fromtimestamp(verdict.review.time, UTC).date()
    return f"This verdict was {verdict.review.outcome} by a reviewer on {day}.{replaced}"
