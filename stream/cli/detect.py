"""sigstream detect"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import ALL_PROFILES
from stream.cli.output import as_lines, print_bytes, say, with_progress
from stream.cli.parallel import in_order, usable_cores
from stream.cli.selection import detectors_with_bags
from stream.config import Config
from stream.records.files.chunks import is_full, unparsed_chunks
from stream.records.files.formats import Unparsed
from stream.records.files.reading import ReadOptions, parsed, read_unparsed
from stream.records.reader import Item, Reader, Skipped, skipped_in_words
from stream.records.record import Failure
from stream.records.routing import verdicts_for
from stream.records.shapes.exchange import Reason

if TYPE_CHECKING:
    from stream.receipts.signing import Signer

_DEFAULT_JOBS = 4  # each may fill a cache of its own, and a container can see more cores than it has memory for


class _Judged(NamedTuple):
    lines: bytes
    has_failed: bool
    skipped: list[Reason]


def _with_skipped(results: Sequence[object], items: Sequence[Item]) -> Iterator[object]:
    """A call to a model has its line even if it gave no answer. The rest of a log is only counted."""
    remaining = iter(results)
    for item in items:
        if not isinstance(item, Skipped):
            yield next(remaining)
        elif item.skipped not in ("request", "other_kind"):
            yield item


def _processes(config: Config, jobs: int | None) -> int:
    if config.uses_models:  # torch cannot be forked, and spreads its own work over the cores
        if jobs and jobs > 1:
            raise ConfigError("--jobs conflicts with a profile that has a `model` or a `predictor`")
        return 1
    return min(jobs or _DEFAULT_JOBS, len(usable_cores()))


def _signer(config: Config) -> "Signer":
    from stream.receipts.signing import signer_for  # which would slow every other start down

    if (signer := signer_for(config)) is None:
        raise ConfigError(f"--sign needs key_file and issuer in [signing] of {config.path}")
    return signer


def detect(
    config: Config,
    bag: Path | None,
    files: Sequence[Path],
    options: ReadOptions,
    profile: str | None,
    jobs: int | None,
    sign: bool,
) -> int:
    check_choice("--profile", profile, [*config.profile_names(), ALL_PROFILES])
    processes, limits = _processes(config, jobs), config.limits
    signer = _signer(config) if sign else None
    options = replace(options, hashing=sign)
    detectors, failed = detectors_with_bags(config, bag), False

    reader = Reader(options.names, options.models)
    skipped: Counter[Reason] = Counter()

    def judge(chunk: Sequence[Unparsed]) -> _Judged:
        items = [item for unparsed in chunk for item in parsed(unparsed, reader, limits)]
        records = [item for item in items if not isinstance(item, Skipped)]
        results = verdicts_for(records, detectors, profile or config.routing.default_profile)
        if signer:
            signer.sign(records, results, detectors)
        has_failed = any(isinstance(result, Failure) for result in results)
        if len(records) == len(items):
            return _Judged(as_lines(results), has_failed, [])
        reasons = [item.skipped for item in items if isinstance(item, Skipped)]
        return _Judged(as_lines(_with_skipped(results, items)), has_failed, reasons)

    def write(judged: _Judged) -> None:
        nonlocal failed
        print_bytes(judged.lines)
        failed = failed or judged.has_failed
        skipped.update(judged.skipped)

    source = with_progress(unparsed_chunks(read_unparsed(files, options, limits)), "judged")
    for chunk in source:
        if processes > 1 and is_full(chunk):
            in_order(judge, chain([chunk], source), write, processes)
        else:
            write(judge(chunk))
    if skipped:
        say(skipped_in_words(skipped))
    return int(failed)
