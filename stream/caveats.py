"""The caveats of sources, for a person to read."""

from collections.abc import Iterable
from typing import Protocol

from sigcore.hosting import CAVEATS, NOTE_ON_RECITING

CAUTION = "Caution"  # the reviewer's page highlights a statement that starts with this

# For a row of a table, or where the whole words stand elsewhere on the page.
IN_BRIEF: dict[str, str] = {
    "partial_prompt": "its prompt was not logged whole, so the model may only have repeated a person's text",
    "recited": "the model may only have recited a text that others know too",
    "template": "many outputs have most of the same words, so the text may not have come from this one",
}
_IN_FULL: dict[str, str] = {str(name): words for name, words in CAVEATS.items()}


class _Source(Protocol):
    """Of a verdict, or of a receipt."""

    @property
    def id(self) -> str | int | None: ...

    @property
    def caveat(self) -> str | None: ...


def cautions(sources: Iterable[_Source]) -> list[str]:
    """One for each caveat, which names the outputs that have it."""
    named: dict[str, list[str]] = {}
    for caveat, name in dict.fromkeys((source.caveat, f"“{source.id}”") for source in sources):
        if caveat:
            named.setdefault(caveat, []).append(name)
    return [
        f"{CAUTION} about {'each' if len(names) > 1 else 'the'} match with {', '.join(names)}: {_words(caveat)}"
        for caveat, names in named.items()
    ]


def rest_of_note(note: str | None, sources: Iterable[_Source]) -> str | None:
    """Without what a caution says already. A verdict from before there were caveats has only its note to say it."""
    if note and any(source.caveat == "recited" for source in sources):
        return "; ".join(remark for remark in note.split("; ") if remark != NOTE_ON_RECITING) or None
    return note


def _words(caveat: str) -> str:
    """A receipt may come from a later release."""
    return _IN_FULL.get(caveat, f"It has the caveat “{caveat}”, which this release cannot explain. Ask the issuer.")
