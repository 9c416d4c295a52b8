"""sigstream learn"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from sigcore import ConfigError, save_bags
from sigcore.hosting import Learner, offline
from stream.cli.output import print_lines, say, with_progress
from stream.config import Config
from stream.records.files.reading import ReadOptions, chunks, read_records
from stream.records.record import Record
from stream.records.routing import evidence_for

log = logging.getLogger(__name__)


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise ConfigError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}")


def _tell(learner: Learner) -> None:
    for event in learner.events:
        figures = event.figures
        if event.event == "learned":
            say(
                f"{learner.name}: learned signature {event.signature} from {figures['texts']} texts: rescues "
                f"{figures['objective']}, bound {figures['bound']}, gap {figures['gap']:.1%}, {figures['status']}, "
                f"{figures['seconds']:.1f} s"
            )
        elif event.event == "retired":
            say(f"{learner.name}: retired signature {event.signature}: {event.reason}")
        else:
            say(f"{learner.name}: calibrated on {figures['texts']} natural texts")
    learner.events.clear()


def learn(config: Config, out: Path, files: Sequence[Path], options: ReadOptions) -> int:
    check_writable(out)
    detectors, failed = config.detectors(), False
    learners = {name: Learner(detector.scorer, name, streaming=False) for name, detector in detectors.items()}
    for records in with_progress(chunks(read_records(files, options, config.limits, labelled=True)), "read"):
        runs, failures = evidence_for(records, detectors)
        failed = failed or bool(failures)
        print_lines(failures.values())
        for name, places, evidence in runs:
            usable = [cast(Record, records[place]) for place in places]
            labels = [offline.label_of(record.document, bool(record.watermarked), record.id) for record in usable]
            offline.feed(learners[name], evidence, labels)
            _tell(learners[name])
    bags = {}
    for name, learner in learners.items():
        if learner.scorecard.watermarked or learner.scorecard.natural:
            bags[name] = offline.conclude(learner)
            _tell(learner)
            if note := learner.note:
                log.warning("%s, with %d natural texts: %s", name, learner.scorecard.natural, note)
    if not bags:
        log.error("no usable labelled text: %s was not written", out)
        return 1
    save_bags(out, bags)
    say(f"wrote {out}")
    return int(failed)
