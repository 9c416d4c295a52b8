"""sigstream history"""

import getpass
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from itertools import chain, islice
from typing import Literal

from sigcore import ConfigError
from stream.archive import history as archived
from stream.archive import journal
from stream.archive.checks import is_check_id
from stream.archive.database import Archive
from stream.archive.entries import ArchivedVerdict, Totals
from stream.archive.export import CSV_HEADER, as_csv, iso_time
from stream.archive.history import Filters
from stream.caveats import cautions
from stream.cli.output import harmless, print_bytes, print_lines, say
from stream.config import Config
from stream.local.folder import LocalFolder
from stream.local.spool import spooled_files

Form = Literal["table", "json", "csv", "events", "reads"]

_SPOOL_SECONDS = 3.0
_LAYOUT = "{time:<25} {check_id:<33} {verdict:<22} {review:<10} {caller:<16} {id:<24} {source}"


def reader_name() -> str:
    with suppress(KeyError, OSError):
        return f"the command line, as {getpass.getuser()}"
    return "the command line"


def opened(config: Config) -> closing[Archive]:
    if (settings := config.archive()) is None:
        raise ConfigError(f"{config.path} has no archive: set url in [archive], or use a [local] folder")
    if settings.file and not settings.file.exists():
        raise ConfigError(f"nothing has been archived in {settings.file} yet: `sigstream serve` makes that file")
    return closing(Archive(settings))


def _wait_for_spool(folder: LocalFolder) -> None:
    files = spooled_files(folder.checks)
    deadline = time.monotonic() + (_SPOOL_SECONDS if folder.has_server else 0)
    while (is_waiting := any(file.exists() for file in files)) and time.monotonic() < deadline:
        time.sleep(0.05)
    if is_waiting:
        say(f"the latest verdicts still wait in {folder.checks}, for the service to archive them")


def _at_most(pages: Iterable[list[ArchivedVerdict]], limit: int | None) -> Iterator[list[ArchivedVerdict]]:
    for page in pages:
        yield page[:limit]
        if limit is not None and (limit := limit - len(page)) <= 0:
            return


def _print_rows(verdicts: Sequence[ArchivedVerdict]) -> None:
    names = ("time", "check_id", "verdict", "review", "caller", "id", "source")
    if verdicts:
        print(_LAYOUT.format_map({name: name for name in names}))
    for own in verdicts:
        line = _LAYOUT.format(
            time=iso_time(own.time or 0),
            check_id=own.check_id,
            verdict=own.verdict,
            review=own.review.outcome if own.review else "amended" if own.amended_by else "",
            caller=own.caller,
            id=repr(own.id),
            source=repr(own.source.id) if own.source else "",
        )
        print(harmless(line.rstrip()))
        for caution in cautions(own.sources or ()):
            print(f"  {harmless(' '.join(caution.split()))}")


def _print_totals(totals: Totals) -> None:
    at_least = "at least " if totals.are_at_least else ""
    print(f"{at_least}{totals.verdicts:,} verdicts: {totals.watermarked:,} watermarked, {totals.withdrawn:,} withdrawn")
    for own in totals.callers:
        unlisted = f", {own.unlisted:,} only counted" if own.unlisted else ""
        print(harmless(f"  {own.caller}: {own.verdicts:,}, of which {own.watermarked:,} watermarked{unlisted}"))


def _print_page(archive: Archive, filters: Filters, before: str | None, limit: int) -> None:
    if limit > archived.LARGEST_PAGE:
        raise ConfigError(f"a table has at most {archived.LARGEST_PAGE:,} rows: add --json or --csv for more")
    with archive.reading() as sql:
        page = archived.page(sql, filters, before, limit)
    _print_rows(page.verdicts)
    _print_totals(page.totals)
    if page.next:
        say(f"for older verdicts, add --before {page.next}")


def _show(archive: Archive, filters: Filters, form: Form, before: str | None, limit: int | None) -> None:
    pages = _at_most(archived.all_pages(archive, filters, before), limit)
    if form == "table":
        _print_page(archive, filters, before, limit or archived.PAGE)
    elif form == "json":
        for page in pages:
            print_lines(page)
    elif form == "csv":
        for lines in chain([CSV_HEADER], map(as_csv, pages)):
            print_bytes(lines)
    else:
        listing = journal.all_events if form == "events" else journal.all_reads
        for entry in islice(listing(archive, filters.since, filters.until), limit):
            print_lines([entry])


def history(
    config: Config, given: Mapping[str, str | None], forms: Sequence[Form], before: str | None, limit: int | None
) -> int:
    form, *others = forms or ["table"]
    if others:
        raise ConfigError(f"--{form} conflicts with --{others[0]}")
    try:
        filters = Filters.parsed(given)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    if before and not is_check_id(before):
        raise ConfigError("--before must be a check_id")
    if form in ("events", "reads") and (before or filters._replace(since=None, until=None) != Filters()):
        raise ConfigError(f"--{form} takes only --since, --until and --limit")
    with opened(config) as archive:
        if config.local.folder:
            _wait_for_spool(LocalFolder(config.local.folder))
        what = {"events": "the events", "reads": "the record of reads", "csv": "an export of the history"}
        journal.note_read(archive, reader_name(), f"{what.get(form, 'the history')}: {filters}")
        _show(archive, filters, form, before, limit)
    return 0
