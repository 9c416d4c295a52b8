"""An archived verdict with its evidence, for the reviewer's page."""

from collections.abc import Mapping, Sequence

import msgspec

from sigcore import Document, Verdict
from sigcore.hosting import Tokenizer
from stream.archive.entries import ArchivedVerdict, LoggedOutput
from stream.pages.decoding import as_text
from stream.pages.evidence import Evidence, EvidenceWriter
from stream.pages.review import Review, review_of


class Case(msgspec.Struct):
    """The wording may change between releases. Programs should use /verdicts and /outputs."""

    verdict: ArchivedVerdict
    in_words: Review
    has_document: bool
    evidence: list[Evidence]  # for each source, in the document's order


def case_of(
    verdict: ArchivedVerdict,
    document: Document | None,
    outputs: Mapping[str, Sequence[LoggedOutput]],
    tokenizer: Tokenizer | None,
) -> Case:
    """`outputs` has all that the archive holds under each source's id, newest first."""
    is_of_tokens = bool(document and document.token_ids)
    placed: Verdict = verdict
    if document:
        placed, document = as_text(verdict, document, tokenizer)
    in_words = review_of(placed, document, verdict.budget, explanation=None, verdict_only=False)
    in_words.receipt = verdict.receipt
    writer = EvidenceWriter(verdict, document.text if document else None, is_of_tokens, tokenizer)
    evidence = [writer.evidence(source, outputs.get(str(source.id), ())) for source in placed.sources or ()]
    return Case(verdict, in_words, document is not None, evidence)
