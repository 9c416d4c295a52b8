"""Whether a model was shown more than its log holds. Its output may then repeat a person's text that is not known.

The server's count of the prompt's tokens is compared with ours. Each output is judged by itself alone: an overhead that
was learned from the log would depend on the order, and would hide a loss that every record has.

A loss can hide in what is allowed for a template. At three tokens a turn, about 120 tokens hide in 40 turns and 220 in
80. With up to ten tools, Qwen3's template shows a loss of 200 tokens, and not one of 100. Where a server counts small
tools as plain JSON, the usual allowance hides about 160 tokens with one tool, 320 with five and 520 with ten, and
Qwen's hides 220 to 310. That of gpt-oss is too small there, so a whole prompt with five such tools counts as partial.
"""

import hashlib
from itertools import chain, pairwise
from typing import Literal, NamedTuple

import msgspec

from sigcore.batch import Document
from sigcore.scoring.long_prompts import cuts
from sigcore.text.tokenizer import Tokenizer

Gap = Literal["missing", "cut", "attachment", "reference", "count"]

GAPS: dict[Gap, str] = {
    "missing": "the log has no prompt, or a placeholder instead of its text",
    "cut": "the gateway cut the prompt short, or dropped some of it",
    "attachment": "the model was shown a file, a picture or a recording",
    "reference": "the request refers to turns or to a prompt that the server keeps",
    "count": "the server counted more tokens than the logged prompt has",
}


class _Template(NamedTuple):
    """The most tokens that a chat template adds to a prompt's own text."""

    opening: int  # with a default system prompt
    per_turn: int
    tools_preamble: int
    per_tool_field: float


# Measured on the families' own templates. The usual one fits Llama 3, which spends most on tools, as it indents them.
_USUAL = _Template(opening=40, per_turn=5, tools_preamble=85, per_tool_field=7)
_BY_SPECIAL_TOKEN = {
    "<|object_ref_start|>": _Template(opening=40, per_turn=5, tools_preamble=175, per_tool_field=4.8),  # Qwen
    "<|channel|>": _Template(opening=80, per_turn=5, tools_preamble=40, per_tool_field=2),  # gpt-oss
}

_TOKENIZER_DRIFT = 0.02  # of the prompt
_HARMLESS_SHARE = 0.5  # of the output: a gap that could hold more of it is never put down to drift

_SEAM = "\0\n"  # between texts that are counted apart. A long prompt can be cut after it.
_WORTH_REMEMBERING = 4096  # characters
_MOST_REMEMBERED = 65_536  # pieces


class PromptNotes(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """What a log says of a prompt besides its text."""

    tokens: int = 0  # by the server's count, if it gave one
    gap: Gap | None = None  # that the log shows by itself
    turns: int = 0
    tool_fields: int = 0  # of the JSON that describes tools and calls them, of which the text has only the values
    restated: tuple[tuple[int, int], ...] = ()  # characters that we added: another form of a text, or a turn's break
    guess: Gap | None = None  # from the look of a text, which a count that agrees overrules


class NotedDocument(Document, frozen=True, gc=False):
    notes: PromptNotes = PromptNotes()


def notes_on(document: Document) -> PromptNotes:
    return document.notes if isinstance(document, NotedDocument) else PromptNotes()


def _as_shown(prompt: str, notes: PromptNotes) -> str:
    edges = [0, *sorted(chain.from_iterable(notes.restated)), len(prompt)]
    return _SEAM.join(prompt[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))


class PromptGaps:
    """May be shared between threads."""

    def __init__(self, tokenizer: Tokenizer | None) -> None:
        self._tokenizer = tokenizer
        specials = tokenizer.specials.values() if tokenizer else ()
        self._template = next((own for token, own in _BY_SPECIAL_TOKEN.items() if token in specials), _USUAL)
        self._counts: dict[bytes, int] = {}  # by the hash of a piece, since a long prompt tends to come again

    def of(self, document: Document, output_tokens: int) -> Gap | None:
        """Why an output's prompt is partial, if it is."""
        notes = notes_on(document)
        if notes.gap or not (notes.guess or self._falls_short(notes, 0, output_tokens)):
            return notes.gap
        prompt = () if document.prompt is None else document.prompt
        logged_tokens = self._count(_as_shown(prompt, notes)) if isinstance(prompt, str) else len(prompt)
        if notes.guess:
            return None if self._agrees(notes, logged_tokens) else notes.guess
        return "count" if self._falls_short(notes, logged_tokens, output_tokens) else None

    def _agrees(self, notes: PromptNotes, logged_tokens: int) -> bool:
        """Nothing is allowed for tools or for drift, as a lost text could hide in either."""
        most_added = self._template.opening + self._template.per_turn * max(notes.turns, 1)
        return 0 <= notes.tokens - logged_tokens <= most_added

    def _falls_short(self, notes: PromptNotes, logged_tokens: int, output_tokens: int) -> bool:
        template = self._template
        explained: float = logged_tokens + template.per_turn * max(notes.turns, 1)
        if notes.tool_fields:
            explained += template.tools_preamble + template.per_tool_field * notes.tool_fields
        drift = min(_TOKENIZER_DRIFT * logged_tokens, _HARMLESS_SHARE * output_tokens)
        return notes.tokens - explained > max(template.opening, drift)

    def _count(self, prompt: str) -> int:
        return sum(self._count_piece(prompt[start:end]) for start, end in pairwise(cuts(prompt)))

    def _count_piece(self, piece: str) -> int:
        if len(piece) < _WORTH_REMEMBERING:
            return self._tokenized(piece)
        key = hashlib.sha256(piece.encode(errors="surrogatepass")).digest()
        if (count := self._counts.get(key)) is None:
            if len(self._counts) >= _MOST_REMEMBERED:
                self._counts.clear()
            count = self._counts[key] = self._tokenized(piece)
        return count

    def _tokenized(self, text: str) -> int:
        return len(self._tokenizer.encode(text.split(_SEAM))[0]) if self._tokenizer else 0
