"""sigstream detect"""

from collections.abc import Sequence
from pathlib import Path

from stream.cli.output import print_lines, with_progress
from stream.cli.selection import detectors_with_bags
from stream.config import Config
from stream.records.files.reading import ReadOptions, chunks, read_records
from stream.records.record import Failure
from stream.records.routing import verdicts_for


def detect(config: Config, bag: Path | None, files: Sequence[Path], options: ReadOptions) -> int:
    detectors, failed = detectors_with_bags(config, bag), False
    for records in with_progress(chunks(read_records(files, options, config.limits)), "judged"):
        results = verdicts_for(records, detectors)
        failed = failed or any(isinstance(result, Failure) for result in results)
        print_lines(results)
    return int(failed)
