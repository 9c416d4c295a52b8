"""The archive as the HTTP server works on it: off the event loop, with each read on record."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from sigcore import Document
from sigcore.hosting import Engine
from stream.archive import history, journal, outputs, reviews, trends, verdicts
from stream.archive.checks import is_check_id, millisecond_of
from stream.archive.database import Archive
from stream.archive.entries import ArchivedVerdict, Finding, HistoryPage, LoggedOutput
from stream.archive.errors import ArchiveError
from stream.archive.history import Filters
from stream.pages.case import Case, case_of
from stream.records.record import Failure, Record, as_judged
from stream.service.archiving.sending import CheckSender
from stream.service.http.callers import Caller
from stream.service.http.lanes import Lanes
from stream.service.http.refusal import Refusal
from stream.status.answers import Span, Trends

log = logging.getLogger(__name__)

NO_ARCHIVE = "this server has no archive: set url in [archive]"

_T = TypeVar("_T")
_ANSWER_SECONDS = 20.0
_RETRY_SECONDS = 5
# What was judged or learned a moment ago is still on its way to the archive, and is waited for.
_RECENT_SECONDS = 30.0
_ARRIVAL_SECONDS = 2.0
_POLL_SECONDS = 0.05
_UNKNOWN = "the archive has no verdict with that check_id: it may have expired, or be still on its way"


def _is_recent(check_id: str) -> bool:
    return time.time() - millisecond_of(check_id) / 1000 < _RECENT_SECONDS


class Desk:
    def __init__(self, archive: Archive, detectors: Mapping[str, Engine], sender: CheckSender, can_act: bool) -> None:
        """It `can_act` on a source if there is a learner to ask."""
        self._archive = archive
        self._detectors = detectors
        self._sender = sender
        self._can_act = can_act
        self._lanes = Lanes(each=2, most=6)
        self._problem: str | None = None

    def close(self) -> None:
        self._lanes.close()

    async def run(self, caller: Caller, work: Callable[[], _T], seconds: float = _ANSWER_SECONDS) -> _T:
        try:
            async with asyncio.timeout(seconds):
                result = await self._lanes.run(caller, work)
        except (ArchiveError, TimeoutError) as error:
            if self._problem != (problem := str(error) or "the archive does not answer"):
                log.warning("a request is refused: %s", problem)
            self._problem = problem
            raise Refusal(503, "the archive cannot be reached, or is busy; verdicts go on", _RETRY_SECONDS) from None
        self._problem = None
        return result

    async def _note(self, caller: Caller, what: str) -> None:
        await self.run(caller, partial(journal.note_read, self._archive, caller.name, what))

    async def _awaited(self, caller: Caller, look: Callable[[], _T], is_there: Callable[[_T], object] = bool) -> _T:
        deadline = time.monotonic() + _ARRIVAL_SECONDS
        while not is_there(found := await self.run(caller, look)) and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)
        return found

    def look_up(self, check_id: str) -> ArchivedVerdict | None:
        with self._archive.reading() as sql:
            return verdicts.with_id(sql, check_id)

    async def _verdict(self, caller: Caller, check_id: str) -> ArchivedVerdict:
        if not is_check_id(check_id):
            raise Refusal(404, _UNKNOWN)
        found = await self._awaited(
            caller, partial(self.look_up, check_id), lambda own: own or not _is_recent(check_id)
        )
        if found is None:
            raise Refusal(404, _UNKNOWN)
        return found

    async def _begin_listing(self, caller: Caller, what: str) -> None:
        await self._note(caller, what)
        if (last := self._sender.last_check_id) and _is_recent(last):
            await self._awaited(caller, partial(self.look_up, last))

    async def verdict(self, caller: Caller, check_id: str) -> ArchivedVerdict:
        found = await self._verdict(caller, check_id)
        await self._note(caller, f"the verdict {check_id}")
        return found

    async def history(self, caller: Caller, filters: Filters, before: str | None, limit: int) -> HistoryPage:
        def page() -> HistoryPage:
            with self._archive.reading() as sql:
                return history.page(sql, filters, before, limit)

        await self._begin_listing(caller, f"the history: {filters}")
        return await self.run(caller, page)

    async def trends(self, caller: Caller, profile: str, span: Span) -> Trends:
        """They say nothing of any person, so this reading is not put on record."""

        def read() -> Trends:
            with self._archive.reading() as sql:
                return trends.of_span(sql, profile, span, time.time())

        return await self.run(caller, read)

    async def export(self, caller: Caller, filters: Filters, before: str | None) -> Iterator[list[ArchivedVerdict]]:
        """Take each page with `run`."""
        await self._begin_listing(caller, f"an export of the history: {filters}")
        return history.all_pages(self._archive, filters, before)

    def _outputs(self, ids: Sequence[str], profile: str | None) -> dict[str, list[LoggedOutput]]:
        with self._archive.reading() as sql:
            return {name: outputs.with_id(sql, name, profile) for name in ids}

    async def output(self, caller: Caller, output_id: str, profile: str | None) -> LoggedOutput:
        look = partial(self._outputs, [output_id], profile or None)
        found = (await self._awaited(caller, look, lambda by_id: by_id[output_id]))[output_id]
        if not found:
            raise Refusal(404, "the archive has no output with that id: it may have been erased, or have left the bag")
        await self._note(caller, f"the output {output_id!r}")
        return found[0]

    async def case(self, caller: Caller, check_id: str, brought: Sequence[Record | Failure] | None) -> Case:
        verdict = await self._verdict(caller, check_id)
        document = await self.run(caller, partial(self._document, check_id, brought))
        ids = list(dict.fromkeys(str(source.id) for source in verdict.sources or ()))
        look = partial(self._outputs, ids, verdict.profile)
        found = await self._awaited(caller, look, lambda by_id: all(by_id.values()) or not _is_recent(check_id))
        with_outputs = f", with the outputs {', '.join(map(repr, ids))}" if ids else ""
        await self._note(caller, f"the case {check_id}{with_outputs}")
        detector = self._detectors.get(verdict.profile)
        tokenizer = detector.tokenizer if detector else None
        return await self.run(caller, partial(case_of, verdict, document, found, tokenizer))

    def _document(self, check_id: str, brought: Sequence[Record | Failure] | None) -> Document | None:
        with self._archive.reading() as sql:
            if brought is None:
                kept = verdicts.kept_document(sql, check_id)
                return kept.document if kept else None
            wanted = verdicts.text_key(sql, check_id)
        for record in brought:
            if isinstance(record, Record) and verdicts.text_key_of(as_judged(record.document).sha256) == wanted:
                return record.document
        if len(brought) == 1 and isinstance(brought[0], Failure):
            raise Refusal(422, brought[0].error)
        raise Refusal(422, "this is not the document that was judged")

    async def review(self, caller: Caller, check_id: str, finding: Finding) -> ArchivedVerdict:
        def record() -> ArchivedVerdict:
            with self._archive.writing() as sql:
                if (verdict := verdicts.with_id(sql, check_id)) is None:
                    raise Refusal(404, _UNKNOWN)
                verdict.review = reviews.record(sql, verdict, finding, caller.name, time.time())
                return verdict

        try:
            reviews.check(finding, await self._verdict(caller, check_id))
        except ValueError as error:
            raise Refusal(400, str(error)) from None
        if (finding.mute or finding.erase) and not self._can_act:
            raise Refusal(501, "this server has no learner, so it can neither mute nor erase a source")
        await self._note(caller, f"the verdict {check_id}, to review it")
        return await self.run(caller, record)
