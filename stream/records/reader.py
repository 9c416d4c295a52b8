"""From a parsed value to records: one from a standard record, and one for each answer in a log."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from sigcore.hosting import PromptNotes
from stream.records.models import Models
from stream.records.provenance import Provenance, name_in, provenance_among
from stream.records.record import (
    DEFAULT_NAMES,
    Failure,
    FieldNames,
    Id,
    Record,
    checked_id,
    field_name,
    provenance_in,
    record_of,
    standard_fields,
    to_record,
)
from stream.records.requests import Requests
from stream.records.shapes import TELLING_FIELDS, exchanges_in
from stream.records.shapes.answers import answers_in
from stream.records.shapes.exchange import Answer, Exchange, Fields, Reason, fields_of
from stream.records.shapes.gateways import around_text
from stream.records.shapes.pointing import exchange_around
from stream.records.shapes.prompts import TURNS, Shown, is_plain, joined, prompt_of
from stream.records.shapes.usage import USAGE_FIELDS

# What a log may add to a record with its own `text`.
_BESIDE_TEXT = USAGE_FIELDS.union(TURNS, ("model", "system", "request"))
_OF_LOGS = TELLING_FIELDS | _BESIDE_TEXT

SKIPPED_AS: dict[Reason, str] = {
    "failed_request": "a failed request",
    "tool_call": "a tool call",
    "no_answer": "a call whose answer is missing, empty or redacted",
    "request": "a request, which only gives the prompt for its response",
    "other_kind": "a span, an event or a call of another kind",
    "other_model": "an output of a model that [routing] models does not name",
}


class Skipped(msgspec.Struct, omit_defaults=True):
    """Something in a log that is sound, but is not an output."""

    id: Id
    skipped: Reason
    seen: str = ""  # what it is, where the reason alone leaves that open


Item = Record | Failure | Skipped


def skipped_in_words(counts: Counter[Reason]) -> str:
    return "skipped " + "; ".join(f"{count:,} as {SKIPPED_AS[reason]}" for reason, count in counts.most_common())


def without_answer(skipped: Skipped) -> Failure:
    seen = f" (seen: {skipped.seen})" if skipped.seen else ""
    return Failure(skipped.id, f"there is no answer to judge in {SKIPPED_AS[skipped.skipped]}{seen}")


def _instead_of(answer: Reason | ValueError, own_id: Id, seen: str = "") -> Failure | Skipped:
    return Failure(own_id, str(answer)) if isinstance(answer, ValueError) else Skipped(own_id, answer, seen)


def _named_prompt(found: Fields, is_needed: bool) -> Shown:
    """Where it is only context, a string is taken as it is."""
    named = found.get("prompt")
    return Shown(named) if (isinstance(named, str) and not is_needed) or is_plain(named) else prompt_of(named)


def _both_prompts(logged: Shown, named: Shown) -> Shown:
    """The one that a field's name leads to may be just one turn of what the log has. It stays last, as the context."""
    if isinstance(logged.prompt, str) and isinstance(named.prompt, str) and named.prompt not in logged.prompt:
        return joined([logged, named])
    # Token ids are exactly what the model was shown.
    is_covered = not named.prompt or isinstance(named.prompt, str)
    chosen = logged if logged.prompt and is_covered else named
    return chosen.noting(logged.notes.gap or named.notes.gap, logged.notes.guess or named.notes.guess)


def _out_of_envelope(exchange: Exchange, log_record: Fields, envelope: Exchange) -> Exchange:
    return exchange._replace(
        shown=exchange.shown or envelope.shown,
        gap=exchange.gap or envelope.gap,
        prompt_tokens=exchange.prompt_tokens or envelope.prompt_tokens,
        provenance=provenance_in(log_record).filled_from(exchange.provenance).filled_from(envelope.provenance),
    )


def _rival_roles(names: FieldNames) -> list[str]:
    """Those that [fields] reads from where a log has its user or its model, such as `user` or `request.user`."""
    last_steps = {role: field_name(name.rpartition(".")[2]) for role, name in names._asdict().items()}
    return [role for role, step in last_steps.items() if step in ("user", "model")]


class Reader:
    """It remembers the requests and the models that it has met, so use one for a whole input, and in one thread."""

    def __init__(
        self,
        names: FieldNames = DEFAULT_NAMES,
        models: Mapping[str, str] | None = None,
        *,
        labelled: bool = False,
        label: str | None = None,
        label_of_logs: str | None = None,
        with_prompts: bool = False,
        requests: Requests | None = None,
    ) -> None:
        """The labels are for records that have none. A conversation is made a prompt only where one is needed."""
        self._names = DEFAULT_NAMES if names == DEFAULT_NAMES else names
        self._rival_roles = _rival_roles(names)
        self._models = Models(models)
        self._labelled = labelled
        self._label = label
        self._label_of_logs = label or label_of_logs
        self._with_prompts = with_prompts or labelled
        self._requests = requests or Requests()
        self._noted_ahead: Counter[int] = Counter()  # by a hash of the request

    def read(self, given: Any, fallback_id: Id) -> Sequence[Item]:
        if type(given) is not dict:
            return (to_record(given, fallback_id, self._labelled),)
        try:
            found = standard_fields(given, self._names)
        except ValueError as error:
            return (Failure(fallback_id, str(error)),)

        if type(found.get("text")) is not str and found.get("token_ids") is None:
            return self._without_text(given, found, fallback_id)
        if self._label and "label" not in found:
            found = found | {"label": self._label}
        telling = _BESIDE_TEXT if "text" in given else _OF_LOGS
        has_been_read = "notes" in found  # by the sigstream that wrote it
        if has_been_read or (telling.isdisjoint(given) and ("prompt" not in found or is_plain(found["prompt"]))):
            return (record_of(given, found, fallback_id, self._labelled, self._names),)
        return (self._with_text(given, found, fallback_id),)

    def note_requests(self, given: Any) -> None:
        """For requests that stand after their responses. They are still to be read in their turn."""
        self._note_requests(exchanges_in(given) if isinstance(given, dict) else (), is_ahead=True)

    def _note_requests(self, exchanges: Sequence[Exchange], is_ahead: bool = False) -> None:
        """One that was counted twice would give its prompt to another batch's response with the same name."""
        for exchange in exchanges if self._with_prompts else ():
            if not exchange.link or exchange.answers != ["request"]:
                continue
            shown = prompt_of(exchange.shown).noting(exchange.gap)
            if not (isinstance(shown.prompt, str) or shown.sign or exchange.provenance.user):
                continue
            key = hash((exchange.link, str(shown.prompt)))
            if is_ahead or key not in self._noted_ahead:
                self._requests.note(exchange.link, shown, exchange.provenance)
            self._noted_ahead[key] += 1 if is_ahead else -1
            if self._noted_ahead[key] <= 0:
                del self._noted_ahead[key]

    def _with_text(self, given: Fields, found: Fields, fallback_id: Id) -> Item:
        """The text is where the names say. If that is a part of a log's answer, the log gives the rest."""
        is_elsewhere = isinstance(found.get("text"), str) and "text" not in given
        exchange = exchange_around(given, found["text"]) if is_elsewhere else None
        if exchange is None:
            exchange = around_text(given, [], has_prompt=bool(found.get("prompt")))
        elif isinstance(answer := exchange.answers[0], Answer):
            found = {**found, "text": answer.text}
        else:
            return _instead_of(answer, fallback_id)
        logged = self._logged_prompt(exchange) if self._with_prompts else Shown()
        shown = _both_prompts(logged, _named_prompt(found, self._with_prompts))
        fields = {**found, **self._provenance(exchange, found)._asdict(), **self._prompt_fields(shown, exchange)}
        return self._routed(given, fields, exchange, fallback_id)

    def _without_text(self, given: Fields, found: Fields, fallback_id: Id) -> Sequence[Item]:
        """The path of the text may lead to a log inside an envelope, or to an answer's blocks."""
        at_text = found.get("text")
        log_record = given
        exchanges = exchanges_in(given, or_conversation="text" not in found)
        if not exchanges and (exchanges := exchanges_in(fields_of(at_text))):
            log_record = fields_of(at_text)
            envelope = around_text(given, [], has_prompt=False)
            exchanges = [_out_of_envelope(own, log_record, envelope) for own in exchanges]
        if not exchanges and (answers := answers_in(at_text)):
            exchanges = [around_text(given, answers, has_prompt=False)]
        if not exchanges:
            return (record_of(given, found, fallback_id, self._labelled, self._names),)

        labels = (found.get("label"), log_record.get("label"), given.get("label"), self._label_of_logs)
        found = {**found, "label": next((label for label in labels if label not in (None, "")), None)}
        self._note_requests(exchanges)
        places = [fallback_id, *(f"{fallback_id}.{number}" for number in range(2, len(exchanges) + 1))]
        return [item for own, place in zip(exchanges, places, strict=True) for item in self._items(own, found, place)]

    def _items(self, exchange: Exchange, found: Fields, fallback_id: Id) -> Iterator[Item]:
        named_id = found.get("id") if self._names.id != DEFAULT_NAMES.id else None
        try:
            first_id = checked_id(named_id, checked_id(exchange.id, checked_id(found.get("id"), fallback_id)))
        except ValueError as error:
            yield Failure(fallback_id, str(error))
            return
        for choice, answer in enumerate(exchange.answers, exchange.first_choice):
            own_id = f"{first_id}#{choice + 1}" if choice else first_id
            if isinstance(answer, Answer):
                fields = {**found, **self._fields_of(answer, exchange, found), "id": own_id}
                item = self._routed(fields, fields, exchange, own_id)
                if answer.note and isinstance(item, Record):
                    item.note = answer.note
                yield item
            else:
                yield _instead_of(answer, own_id, exchange.seen)

    def _fields_of(self, answer: Answer, exchange: Exchange, found: Fields) -> dict[str, Any]:
        if self._models.is_foreign(exchange):  # whose ids are of another tokenizer
            answer = answer._replace(token_ids=None, prompt_ids=None)
        shown = Shown()
        if self._with_prompts or answer.continues:
            shown = _both_prompts(self._logged_prompt(exchange), _named_prompt(found, is_needed=True))
            if isinstance(shown.prompt, str):
                shown = _both_prompts(prompt_of(list(answer.tool_results)), shown)
            if answer.prompt_ids and (answer.token_ids or shown.prompt is None or shown.sign):
                shown = Shown(answer.prompt_ids).noting("attachment" if shown.notes.gap == "attachment" else None)
        fields = {"text": answer.text, "token_ids": answer.token_ids, **self._prompt_fields(shown, exchange)}
        return fields | self._provenance(exchange, found)._asdict()

    def _prompt_fields(self, shown: Shown, exchange: Exchange) -> dict[str, Any]:
        """A prompt that is only context needs no notes."""
        if not self._with_prompts:
            return {"prompt": shown.without_leftovers()}
        gap = shown.notes.gap if exchange.prompt_tokens and shown.prompt else shown.sign
        if gap or (exchange.is_log and not shown.prompt):
            return {"prompt": shown.without_leftovers(), "notes": PromptNotes(gap=gap or "missing")}
        # Without notes, the next reader would take a tool's cut result at the prompt's end for a gap.
        if not exchange.prompt_tokens and (shown.notes == PromptNotes() or is_plain(shown.prompt)):
            return {"prompt": shown.prompt}
        return {"prompt": shown.prompt, "notes": msgspec.structs.replace(shown.notes, tokens=exchange.prompt_tokens)}

    def _provenance(self, exchange: Exchange, found: Fields) -> Provenance:
        """The record's own fields win over its log, and that over a request that was logged apart."""
        logged = provenance_among(models=exchange.models).filled_from(exchange.provenance)
        if exchange.link:
            logged = logged.filled_from(self._requests.provenance_for(exchange.link, str(exchange.id)))
        taken = [name_in(found.get(role)) for role in self._rival_roles]
        user = None if logged.user in taken else logged.user
        model = None if logged.model in taken else logged.model
        own = provenance_in({**found, "user": None} if exchange.has_read_user else found)
        return own.filled_from(Provenance(user, model, logged.time))

    def _logged_prompt(self, exchange: Exchange) -> Shown:
        shown = prompt_of(exchange.shown)
        if exchange.link and not shown.without_leftovers():
            shown = joined([shown, self._requests.prompt_for(exchange.link, str(exchange.id))])
        return shown.noting(exchange.gap)

    def _routed(self, given: Fields, fields: Fields, exchange: Exchange, fallback_id: Id) -> Item:
        record = record_of(given, fields, fallback_id, self._labelled, self._names)
        if isinstance(record, Failure) or record.profile is not None:
            return record
        if record.watermarked:
            self._models.note_output(exchange)
            if self._models.is_foreign(exchange):
                return Skipped(record.id, "other_model")
        record.profile = self._models.profile_for(exchange)
        return record
