"""One source of a verdict: the document's stretch beside the logged answer and its prompt, and what to make of them."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import msgspec

from sigcore.hosting import Source, Tokenizer
from stream.archive.entries import ArchivedVerdict, LoggedOutput
from stream.caveats import CAUTION, IN_BRIEF
from stream.pages.decoding import readable
from stream.pages.folding import folded
from stream.pages.kinds import KIND_NAMES
from stream.pages.marks import Piece
from stream.pages.shared_words import LONG_WORD_LETTERS, Marked, Passage, quoted_share, shared_words
from stream.pages.words import in_whole_words

_NEARLY_ALL = 0.8  # shares of a passage's words
_MOST = 0.6
_A_PART = 0.2
_MOST_COMPARED = 20  # outputs of one id, since a gateway may give every output the same

_ERASED = "A reviewer has erased this output, so its answer and its prompt are gone."
_MISSING = (
    "The archive does not hold this output. It may have been erased, have left the log with age, "
    "or have been learned from a file. If it was logged just now, it may still arrive."
)
_NO_PROMPT = "No prompt was logged, so it cannot be told whether the model wrote this passage or was given it."
_PROMPT_OF_OTHER_FORM = "The prompt could not be compared with the passage, since only one of them is token ids."
_ONLY_REPEATED = "The model may only have repeated what it was given, so this does not show who wrote it."
_MADE_LATER = "This output was made after the document was checked, so the document cannot have come from it."
_LOGGED_LATER = "This output was logged after the document was checked, and its log does not say when it was made."
_NOTHING_SHARED = "This answer shares no run of words with the stretch. Its id may have been given to another output."
_SINGLE_WORDS = f"As the wording differs, single words of {LONG_WORD_LETTERS} letters or more are marked too."
_AS_NUMBERS = "Token ids are shown as numbers, since this server cannot turn them into text."


class ShownOutput(msgspec.Struct):
    """A logged output, with the words marked that it shares with the document."""

    answer: list[Piece]
    prompt: list[Piece] | None
    model: str | None
    user: str | None
    time: float
    is_time_of_logging: bool


class Evidence(msgspec.Struct):
    """For one source. `warnings` are reasons to doubt it, and `statements` help to read it."""

    id: str
    title: str
    stretch: list[Piece] | None  # None without the document
    output: ShownOutput | None  # None if the archive lacks it
    warnings: list[str] = []
    statements: list[str] = []


class _Comparison(NamedTuple):
    output: LoggedOutput
    stretch: Marked | None
    answer: Marked
    has_single_words: bool = False


def _counterpart(answer: Marked) -> str:
    """The answer from its first shared word to its last."""
    stretches = answer.stretches()
    return answer.passage.text[stretches[0].start : stretches[-1].stop] if stretches else ""


def _prompt_warning(share: float, subject: str) -> str:
    if share >= _NEARLY_ALL:
        return f"The {subject} is in the prompt too. {_ONLY_REPEATED}"
    return f"Part of the {subject} is in the prompt too: {share:.0%} of its words. {_ONLY_REPEATED}"


def _others(count: int, is_compared: bool) -> str:
    chosen = "the one that shares most with the document" if is_compared else "the likeliest by its time"
    among = f", of the newest {_MOST_COMPARED}" if count > _MOST_COMPARED else ""
    return f"{count:,} logged outputs have this id. This is {chosen}{among}."


class EvidenceWriter:
    """For the sources of one verdict. `text` is its document, and `is_of_tokens` says that it came as token ids."""

    def __init__(
        self, verdict: ArchivedVerdict, text: str | None, is_of_tokens: bool, tokenizer: Tokenizer | None
    ) -> None:
        self._verdict = verdict
        self._text = text
        self._tokenizer = tokenizer
        self._is_in_numbers = is_of_tokens and tokenizer is None
        self._passage = cache(Passage)  # sources often share an answer, or a long prompt

    def evidence(self, source: Source, outputs: Sequence[LoggedOutput]) -> Evidence:
        stretch = (
            None if self._text is None else Passage(in_whole_words(self._text, source.char_start, source.char_end))
        )
        relation = "A match with" if source.caveat else f"{KIND_NAMES[source.kind].capitalize()} of"
        title = f"{relation} the logged output “{source.id}”"
        caution = [f"{CAUTION}: {IN_BRIEF[source.caveat]}."] if source.caveat else []
        erased_at = self._erased_at(source)
        if erased_at is not None:  # an erasure takes a moment to reach the archive
            outputs = [output for output in outputs if output.logged_at > erased_at]
        if not outputs:
            unmarked = folded([Piece(stretch.text, [])]) if stretch else None
            why = _MISSING if erased_at is None else _ERASED
            return Evidence(str(source.id), title, unmarked, None, warnings=caution, statements=[why])
        best = max((self._compared(source, stretch, output) for output in outputs[:_MOST_COMPARED]), key=self._rank)
        output = best.output
        prompt, prompt_warning = self._prompt(best)
        shown = ShownOutput(
            answer=folded(best.answer.pieces()),
            prompt=folded(prompt.pieces()) if prompt else None,
            model=output.model,
            user=output.user,
            time=output.time,
            is_time_of_logging=output.time == output.logged_at,
        )
        return Evidence(
            id=str(source.id),
            title=title,
            stretch=folded(best.stretch.pieces()) if best.stretch else None,
            output=shown,
            warnings=[*caution, *filter(None, [prompt_warning]), *self._warnings(best)],
            statements=list(self._statements(best, len(outputs))),
        )

    def _erased_at(self, source: Source) -> float | None:
        review = self._verdict.review
        return review.time if review and str(source.id) in map(str, review.erase) else None

    def _answer(self, output: LoggedOutput) -> str | list[int]:
        if output.token_ids and (self._is_in_numbers or not output.text):
            return output.token_ids
        return output.text or ""

    def _is_numbers(self, given: str | Sequence[int] | None) -> bool:
        return self._tokenizer is None and not isinstance(given, str | None)

    def _compared(self, source: Source, stretch: Passage | None, output: LoggedOutput) -> _Comparison:
        answer = self._passage(readable(self._answer(output), self._tokenizer))
        if stretch is None:
            return _Comparison(output, None, Marked.nowhere(answer))
        in_stretch, in_answer = shared_words(stretch, answer)
        is_far = source.kind == "reworded" or (source.kind == "edited" and in_stretch.share < _MOST)
        if is_far and not self._is_in_numbers:
            return _Comparison(output, *shared_words(stretch, answer, single_words=True), has_single_words=True)
        return _Comparison(output, in_stretch, in_answer)

    def _is_later(self, time: float) -> bool:
        return self._verdict.time is not None and time > self._verdict.time

    def _rank(self, comparison: _Comparison) -> tuple[float, bool]:
        return comparison.stretch.share if comparison.stretch else 0, not self._is_later(comparison.output.time)

    def _prompt(self, comparison: _Comparison) -> tuple[Marked | None, str | None]:
        """Marked if it holds the passage, and with a warning if there is cause for one."""
        output = comparison.output
        if not output.prompt:
            return None, _NO_PROMPT
        prompt = self._passage(readable(output.prompt, self._tokenizer))
        if self._is_numbers(output.prompt) != self._is_numbers(self._answer(output)):
            return Marked.nowhere(prompt), _PROMPT_OF_OTHER_FORM
        if comparison.stretch is None:
            subject, passages = "logged answer", [comparison.answer.passage]
        else:  # a rewording no longer has the prompt's words, where the answer does
            subject, passages = "passage", [comparison.stretch.passage, Passage(_counterpart(comparison.answer))]
        passage, in_prompt = max((shared_words(own, prompt) for own in passages), key=lambda pair: pair[0].share)
        is_quoted = quoted_share(passage.passage, prompt) >= _A_PART  # a few short runs only name the subject
        if passage.share < _MOST and not is_quoted:
            return Marked.nowhere(prompt), None
        return in_prompt, _prompt_warning(passage.share, subject)

    def _warnings(self, comparison: _Comparison) -> Iterator[str]:
        output = comparison.output
        if self._is_later(output.time):
            yield _LOGGED_LATER if output.time == output.logged_at else _MADE_LATER
        if comparison.stretch and not comparison.stretch.share:
            yield _NOTHING_SHARED

    def _statements(self, comparison: _Comparison, output_count: int) -> Iterator[str]:
        output = comparison.output
        if comparison.stretch and comparison.stretch.share:
            yield f"{comparison.stretch.share:.0%} of the stretch is marked as shared with the logged answer."
        if comparison.has_single_words:
            yield _SINGLE_WORDS
        if output_count > 1:
            yield _others(output_count, is_compared=comparison.stretch is not None)
        if self._is_numbers(self._answer(output)) or self._is_numbers(output.prompt or None):
            yield _AS_NUMBERS
