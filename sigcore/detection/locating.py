"""From a stretch of the tokens that were scored to its place in the document as it came."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sigcore.batch import Document
from sigcore.scoring.scorer import Scored
from sigcore.text.reading import Reading
from sigcore.text.tokenizer import Bounds, Tokenizer


class Place(NamedTuple):
    start: int  # in tokens
    end: int
    char_start: int | None = None  # only in a document that came as text
    char_end: int | None = None


@dataclass(frozen=True)
class Locator:
    tokenizer: Tokenizer | None
    documents: Sequence[Document]
    scored: Scored

    def places(self, text: int, stretches: Sequence[Bounds]) -> list[Place]:
        document = self.documents[text]
        as_read = self.scored.as_read.get(text)
        answer = as_read.answer.document if as_read else document
        skipped = as_read.answer.skipped if as_read else 0
        if self.tokenizer is None or answer.text is None or answer.token_ids is not None:
            return [Place(start + skipped, end + skipped) for start, end in stretches]

        reading = (as_read and as_read.reading) or Reading(answer.text)
        offsets = self.scored.evidence.offsets
        tokens = self.scored.evidence.tokens[offsets[text] : offsets[text + 1]]
        in_reading = self.tokenizer.characters(reading.text, tokens, stretches)
        characters = [(start + skipped, end + skipped) for start, end in reading.in_original(in_reading)]
        if skipped or reading.undone:
            stretches = self.tokenizer.tokens_between(document.text or "", characters)
        return [Place(*in_tokens, *in_text) for in_tokens, in_text in zip(stretches, characters, strict=True)]
