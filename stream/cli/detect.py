"""sigstream detect"""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import ALL_PROFILES
from stream.cli.output import as_lines, print_bytes, with_progress
from stream.cli.parallel import in_order, usable_cores
from stream.cli.selection import detectors_with_bags
from stream.config import Config
from stream.records.files.chunks import is_full, unparsed_chunks
from stream.records.files.reading import ReadOptions, Unparsed, parsed, read_unparsed
from stream.records.record import Failure
from stream.records.routing import verdicts_for

_DEFAULT_JOBS = 4  # each may fill a cache of its own, and a container can see more cores than it has memory for


def _processes(config: Config, jobs: int | None) -> int:
    if config.uses_models:  # torch cannot be forked, and spreads its own work over the cores
        if jobs and jobs > 1:
            raise ConfigError("--jobs conflicts with a profile that has a `model` or a `predictor`")
        return 1
    return min(jobs or _DEFAULT_JOBS, len(usable_cores()))


def detect(
    config: Config, bag: Path | None, files: Sequence[Path], options: ReadOptions, profile: str | None, jobs: int | None
) -> int:
    check_choice("--profile", profile, [*config.profile_names(), ALL_PROFILES])
    processes, limits = _processes(config, jobs), config.limits
    detectors, failed = detectors_with_bags(config, bag), False

    def judge(chunk: Sequence[Unparsed]) -> tuple[bytes, bool]:
        records = [parsed(unparsed, options, limits) for unparsed in chunk]
        results = verdicts_for(records, detectors, profile or config.routing.default_profile)
        return as_lines(results), any(isinstance(result, Failure) for result in results)

    def write(outcome: tuple[bytes, bool]) -> None:
        nonlocal failed
        print_bytes(outcome[0])
        failed = failed or outcome[1]

    source = with_progress(unparsed_chunks(read_unparsed(files, options, limits)), "judged")
    for chunk in source:
        if processes > 1 and is_full(chunk):
            in_order(judge, chain([chunk], source), write, processes)
        else:
            write(judge(chunk))
    return int(failed)
