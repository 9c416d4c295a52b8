"""From the body of a request to the body of its reply. This is the work, and runs off the event loop."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import msgspec

from sigcore import Verdict
from sigcore.hosting import Engine
from stream.config import Config
from stream.config.http import HttpSettings
from stream.pages.causes import plainly
from stream.pages.review import PageResult, Review, review_of
from stream.receipts.signing import Signer
from stream.receipts.wording import identity
from stream.records.outcomes import note_for_anyone
from stream.records.reader import Reader, Skipped, without_answer
from stream.records.record import Failure, Record, configured_names
from stream.records.routing import Decided, Watch, budget_of, explanation_for, verdict_and_decisions, verdicts_for
from stream.records.shapes import parse_json_or_otlp
from stream.service.clerk import Clerk, Filed
from stream.service.http import attachments
from stream.service.http.callers import Caller
from stream.service.http.refusal import Refusal
from stream.service.http.verdicts import shown_to
from stream.service.traffic import Noting

Asked = bytes | list[Record | Failure]  # a body of records, or the documents of an upload


class Reply(NamedTuple):
    status: int
    body: bytes
    filed: Filed


class _Reviewed(NamedTuple):
    result: Verdict | Failure
    outcome: Review | Failure


def _encode(content: object) -> bytes:
    return msgspec.json.encode(content) + b"\n"  # so that a terminal's prompt starts on a line of its own


def _page_result(record: Record | Failure, reviewed: _Reviewed, has_case: bool) -> PageResult:
    result, outcome = reviewed
    if isinstance(outcome, Review):
        return PageResult(record.id, outcome, check_id=cast(Verdict, result).check_id if has_case else None)
    file_name = re.sub(r":\d+$", "", record.id) if isinstance(record.id, str) else None
    return PageResult(record.id, problem=plainly(outcome.error, file_name))


class Replies:
    def __init__(
        self,
        config: Config,
        settings: HttpSettings,
        detectors: Mapping[str, Engine],
        count: Callable[[Sequence[Verdict]], None],
        watch: Noting,
        signer: Signer | None,
        clerk: Clerk,
    ) -> None:
        self._clerk = clerk
        self._signer = signer
        self._settings, self._detectors, self._count, self._watch = settings, detectors, count, watch
        self._default = config.routing.default_profile
        self._new_reader = partial(Reader, configured_names(config.fields), config.routing.models)
        self._limits = replace(config.limits, max_record_bytes=settings.max_body_bytes)

    def detect(self, asked: Asked, caller: Caller, sign: bool = False) -> Reply:
        if isinstance(asked, bytes):
            given = self._parsed(asked)
            is_array = isinstance(given, list)
            self._check_count(len(given) if is_array else 1)
            records = self._records(given if is_array else [given])
        else:
            records, is_array = asked, False
        self._check_count(len(records))
        if len(records) > 1:
            caller.spend(len(records), paid=1)
        results = self._judged(records, caller)
        if sign and self._signer:
            self._signer.sign(records, results, self._detectors, caller.verdict_only)
        shown = attachments.nested(records, [shown_to(caller, result) for result in results])
        filed = self._filed(caller, records, results)
        if is_array or len(shown) > 1:
            return Reply(200, _encode(shown), filed)
        return Reply(422 if isinstance(shown[0], Failure) else 200, _encode(shown[0]), filed)

    def review(self, asked: Asked, caller: Caller) -> Reply:
        if isinstance(asked, list) and len(attachments.entries(asked)) > 1:
            failure = Failure(asked[0].id, f"this holds {len(asked)} documents; check one at a time")
            return Reply(422, _encode(failure), Filed())
        record, *_ = self.records_in(asked)
        result, outcome = self._reviewed(record, caller)
        status = 422 if isinstance(outcome, Failure) else 200
        return Reply(status, _encode(outcome), self._filed(caller, [record], [result]))

    def review_each(self, asked: Asked, caller: Caller) -> Reply:
        records = self.records_in(asked)
        if len(records) > 1:
            caller.spend(len(records), paid=1)
        reviewed = [self._reviewed(record, caller) for record in records]
        filed = self._filed(caller, records, [own.result for own in reviewed])
        has_cases = caller.reads_cases and bool(filed.batches)
        results = [_page_result(record, own, has_cases) for record, own in zip(records, reviewed, strict=True)]
        return Reply(200, _encode(results), filed)

    def records_in(self, asked: Asked) -> list[Record | Failure]:
        """Of one value, or of an upload."""
        return self._records([self._parsed(asked)]) if isinstance(asked, bytes) else asked

    def _filed(
        self, caller: Caller, records: Sequence[Record | Failure], results: Sequence[Verdict | Failure]
    ) -> Filed:
        if caller.verdict_only:
            return self._clerk.counted(caller.name, results)
        return self._clerk.listed(caller.name, records, results)

    def _reviewed(self, record: Record | Failure, caller: Caller) -> _Reviewed:
        verdict, decided = verdict_and_decisions(record, self._detectors, self._default, self._watch_for(caller))
        if isinstance(verdict, Failure):
            return _Reviewed(verdict, cast(Failure, shown_to(caller, verdict)))
        self._clerk.stamp_request([verdict])
        self._count([verdict])
        return _Reviewed(verdict, self._review(cast(Record, record), verdict, decided, caller))

    def _review(self, record: Record, verdict: Verdict, decided: Decided, caller: Caller) -> Review:
        coloured = self._settings.show_colours and not caller.verdict_only
        review = review_of(
            verdict,
            record.document,
            budget_of(verdict, self._detectors),
            explanation_for(verdict, decided) if coloured else None,
            caller.verdict_only,
        )
        if caller.verdict_only and (note := note_for_anyone(record, verdict)):
            review.statements.append(f"Note: {note}.")
        if self._signer:
            claims = self._signer.claims(record, verdict, self._detectors, caller.verdict_only)
            review.receipt, review.signed = self._signer.receipt(claims), list(identity(claims))
        return review

    def _parsed(self, body: bytes) -> Any:
        try:
            return parse_json_or_otlp(body, self._limits)
        except ValueError as error:
            if not body.strip():
                raise Refusal(400, "the body is empty: send a document as JSON") from None
            hint = "" if body.lstrip().startswith((b"{", b"[")) else "; send a plain text with the type text/plain"
            raise Refusal(400, f"{error}{hint}") from None

    def _check_count(self, documents: int) -> None:
        if documents > (most := self._settings.max_documents):
            raise Refusal(413, f"the array has {documents} documents, more than max_documents = {most}")

    def _records(self, values: Sequence[Any]) -> list[Record | Failure]:
        """Each value gives at least one."""
        records: list[Record | Failure] = []
        reader = self._new_reader()
        for position, given in enumerate(values):
            items = reader.read(given, position)
            usable = [item for item in items if not isinstance(item, Skipped)]
            records += usable or [without_answer(cast(Skipped, items[0]))]
        return records

    def _judged(self, records: Sequence[Record | Failure], caller: Caller) -> list[Verdict | Failure]:
        results = verdicts_for(records, self._detectors, self._default, self._watch_for(caller))
        self._clerk.stamp_request(results)
        self._count([result for result in results if isinstance(result, Verdict)])
        return results

    def _watch_for(self, caller: Caller) -> Watch:
        """Nothing but counts is left of what a verdict token hands in, even in memory."""
        return partial(self._watch, may_hold=not caller.verdict_only)
