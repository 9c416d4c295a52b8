"""Recording what a reviewer has found. A review never reaches the learner as a text, and so moves no threshold."""

import msgspec
from sqlalchemy import Connection, insert, select, update

from stream.archive import errands
from stream.archive.entries import ArchivedVerdict, Finding, VerdictReview
from stream.archive.schema import reviews

_LONGEST_NOTE = 10_000


def check(finding: Finding, verdict: ArchivedVerdict) -> None:
    """Raises ValueError."""
    if len(finding.note) > _LONGEST_NOTE:
        raise ValueError(f"the note has more than {_LONGEST_NOTE:,} characters")
    named = {str(name) for name in (*finding.mute, *finding.erase)}
    if named and finding.outcome != "withdrawn":
        raise ValueError("only a withdrawal can mute or erase a source")
    if others := named - {str(source.id) for source in verdict.sources or ()}:
        raise ValueError(f"{min(others)!r} is not a source of this verdict")


def record(sql: Connection, verdict: ArchivedVerdict, finding: Finding, reviewer: str, now: float) -> VerdictReview:
    """Earlier reviews are kept. The same one again, as from a retry, changes nothing."""
    review = VerdictReview(**msgspec.structs.asdict(finding), reviewer=reviewer, time=now)
    if verdict.review and verdict.review == msgspec.structs.replace(review, time=verdict.review.time):
        return verdict.review
    own = reviews.c.check_id == verdict.check_id
    by = f"review-{verdict.check_id}"
    earlier = sql.scalars(select(reviews.c.content).where(own)).all()
    if finding.outcome == "upheld" and any(msgspec.json.decode(each, type=VerdictReview).mute for each in earlier):
        errands.add(sql, errands.Forget([by], now, allow_again=True))  # which lifts its mutes
    if finding.mute:
        errands.add(sql, errands.Mute(list(map(str, finding.mute)), by))
    if finding.erase:
        errands.add(sql, errands.Forget(list(map(str, finding.erase)), now))
    sql.execute(update(reviews).where(own).values(is_latest=False))
    content = msgspec.json.encode(review).decode()
    sql.execute(
        insert(reviews).values(check_id=verdict.check_id, outcome=review.outcome, is_latest=True, content=content)
    )
    return review
