"""What a receipt attests, in plain words."""

from collections.abc import Iterator
from datetime import UTC, datetime

from stream.caveats import cautions, rest_of_note
from stream.receipts.claims import Choice, Claims

_HASHED = {
    "file": "file",
    "message": "message of a mailbox",
    "text": "text",
    "token_ids": "list of token ids",
}
_VERDICTS = {
    "watermarked": "It found its watermark. That is evidence, and not proof.",
    "not_detected": "It found no watermark. That does not show that a person wrote the text.",
    "insufficient_evidence": "It found too little text to tell.",
}
_BASES = {
    None: "The technique is a statistical test for a watermark, which a log of the model's outputs may assist.",
    "watermark": "The result rests on a statistical test for the watermark.",
    "log": "The result rests on the log: the text copies a logged output, and was tested with what that had taught.",
}
_GIVEN: dict[Choice, str] = {
    "prompt": "The caller gave a prompt with it. Where the text starts by repeating that prompt, it was not tested.",
    "entropies": "The caller gave entropies with it, which under some watermarks decide what is tested.",
    "encoding": "The caller chose the encoding. Under a wrong one, a marked text shows no watermark.",
    "profile": "The caller chose which of the detector's watermarks was looked for.",
}


def identity(claims: Claims) -> Iterator[str]:
    """Who judged what, and when."""
    time = datetime.fromtimestamp(claims.iat, UTC).strftime("%Y-%m-%d at %H:%M:%S UTC")
    yield f"The detector “{claims.iss}” judged this {_HASHED[claims.hashed]} on {time}, by its own clock."
    yield f"Its SHA-256 is {claims.sha256}." + (f" It was read as {claims.read_as}." if claims.read_as else "")
    yield f"The detector was sigstream {claims.release}" + (
        f", with version {claims.bag} of its log." if claims.bag else "."
    )


def attestation(claims: Claims) -> Iterator[str]:
    yield from identity(claims)
    yield _VERDICTS[claims.verdict]
    yield _BASES[claims.basis]
    if claims.budget is None:
        yield "It ran in paper mode, which does not limit how often unmarked text is flagged."
    else:
        yield f"Of texts without the watermark, it was set to flag at most {100 * claims.budget:g}%."
    if claims.left_out:
        yield "Some of its watermarks could not be tested on this document, and were left out."
    elif claims.profile == "*":
        yield "All its watermarks were tested."
    if claims.profile not in (None, "*"):
        yield f"The profile was “{claims.profile}”."
    yield from (_GIVEN[name] for name in claims.given)
    if claims.score is not None and claims.verdict != "insufficient_evidence":
        yield f"The score was {claims.score:.2f}, and {claims.threshold or 0:.2f} was needed."
    unit = "Tokens" if claims.hashed == "token_ids" else "Characters"
    for span in claims.spans:
        yield f"{unit} {span.start} to {span.end} are marked."
    for source in claims.sources:
        relation = "match" if source.caveat else "come from"
        yield f"{unit} {source.start} to {source.end} {relation} the logged output “{source.id}” ({source.kind})."
    yield from cautions(claims.sources)
    if note := rest_of_note(claims.note, claims.sources):
        yield f"Note: {note}."
