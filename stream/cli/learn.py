"""sigstream learn"""

import logging
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sigcore import Bag, BagError, ConfigError, save_bags
from sigcore.hosting import (
    REMOVED_OUTPUTS,
    Disk,
    Engine,
    Event,
    Gap,
    Learner,
    Storage,
    empty_bag,
    extend_bags,
    offline,
    open_bags,
)
from stream.cli.bag_stores import held_for_change
from stream.cli.gaps import gaps_in_words
from stream.cli.output import print_lines, say, with_progress
from stream.config import Config
from stream.records.files.chunks import chunks
from stream.records.files.reading import ReadOptions, read_records
from stream.records.routing import evidence_for

log = logging.getLogger(__name__)

_SIGNATURES_SHOWN = 5  # a million texts make a thousand


class _Start(NamedTuple):
    learners: dict[str, Learner]
    bags: dict[str, Bag]  # of the file, under the names that they are to be saved with
    has_erased: bool  # for their age


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise ConfigError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}")


def _described(event: Event) -> str:
    figures = event.figures
    if event.event == "learned":
        return (
            f"learned signature {event.signature} from {figures['texts']} texts: rescues {figures['objective']}, "
            f"bound {figures['bound']}, gap {figures['gap']:.1%}, {figures['status']}, {figures['seconds']:.1f} s"
        )
    if event.event == "recalibrated":
        return f"calibrated on {figures['texts']} natural texts"
    subject = f" signature {event.signature}" if event.signature else ""
    return f"{event.event.replace('_', ' ')}{subject}: {event.reason}"


def _tell(learner: Learner, counts: Counter[str]) -> None:
    for event in learner.events:
        counts[event.event] += 1
        counts[REMOVED_OUTPUTS] += int(event.figures.get(REMOVED_OUTPUTS, 0))
        if event.signature is None or counts[event.event] <= _SIGNATURES_SHOWN:
            say(f"{learner.name}: {_described(event)}")
    learner.events.clear()


def _sum_up(learner: Learner, counts: Counter[str], unprompted: int, gaps: Counter[Gap]) -> None:
    for kind in ("learned", "retired"):
        if counts[kind] > _SIGNATURES_SHOWN:
            say(f"{learner.name}: {kind} {counts[kind]:,} signatures in all")
    if removed := counts[REMOVED_OUTPUTS]:
        log.warning("%s: the bag is full, so %d outputs were removed and are no longer named", learner.name, removed)
    if repeats := counts["repeats"]:
        say(f"{learner.name}: skipped {repeats:,} records that the bag holds already")
    heeds_prompts = learner.scorer.profile.decision.mode != "paper"
    if gaps and heeds_prompts:
        log.warning("%s: %s", learner.name, gaps_in_words(gaps, learner.scorecard.watermarked))
    if unprompted and heeds_prompts:
        log.warning(
            "%s: %d of %d watermarked records have no `prompt`, so a person's text in one can pass for the model's",
            *(learner.name, unprompted, learner.scorecard.watermarked),
        )
    if note := learner.note:
        natural = learner.held.natural or learner.scorecard.natural
        log.warning("%s, with %d natural texts: %s (repeats count once)", learner.name, natural, note)


def _stored_under(detector: Engine, bags: Mapping[str, Bag], configured: Collection[str], path: Path) -> str | None:
    """The name of the profile's bag in the file. A profile that has been renamed finds it by its watermark."""
    for name in [detector.name] if detector.name in bags else bags.keys() - configured:
        try:
            detector.check(bags[name].binding)
            return name
        except BagError as error:
            if name == detector.name:
                raise BagError(f"{path}: profile {name}: {error}") from None
    return None


def _start(detectors: Mapping[str, Engine], path: Path | None, disk: Disk) -> _Start:
    bags = open_bags(path, disk) if path else {}
    learners = {}
    has_erased = False
    for name, detector in detectors.items():
        if path and (stored_name := _stored_under(detector, bags, detectors, path)) is not None:
            bags[name] = bags.pop(stored_name)
        elif path:
            log.warning("%s has no bag for profile %s, which starts a new one", path, name)
        if name in bags and (max_age := detector.profile.bag.max_age):
            bags[name], expired = bags[name].expiring(time.time() - max_age)
            if expired:
                say(f"{name}: erasing {len(expired):,} signatures that are older than max_age = {max_age:.10g} s")
                has_erased = True
        bag = bags.get(name) or empty_bag(detector.scorer, Storage.temporary(disk))
        learners[name] = Learner(detector.scorer, name, bag, streaming=False)
    return _Start(learners, bags, has_erased)


def learn(config: Config, bag: Path | None, out: Path | None, files: Sequence[Path], options: ReadOptions) -> int:
    if bag and (out is None or out.resolve() == bag.resolve()):
        with held_for_change(bag) as file:
            return _learn(config, file, file, files, options)
    if out is None:
        raise ConfigError("give --out for a new bag file, or --bag to add to one")
    return _learn(config, bag, out, files, options)


def _learn(config: Config, bag: Path | None, out: Path, files: Sequence[Path], options: ReadOptions) -> int:
    check_writable(out)
    detectors = config.detectors()
    failed = False
    # The system's temporary folder may be small, or in memory.
    learners, earlier, has_erased = _start(detectors, bag, Disk(out.absolute().parent, reserve=0))
    counts: dict[str, Counter[str]] = {name: Counter() for name in learners}
    unprompted: Counter[str] = Counter()
    gaps: dict[str, Counter[Gap]] = {name: Counter() for name in learners}
    for records in with_progress(chunks(read_records(files, options, config.limits, labelled=True)), "read"):
        runs, failures = evidence_for(records, detectors, config.routing.default_profile)
        failed = failed or bool(failures)
        print_lines(failures.values())
        for name, _, evidence, labels in runs:
            taken = offline.feed(learners[name], evidence, labels)
            counts[name]["repeats"] += taken.repeats
            unprompted[name] += sum(label.watermarked and not label.prompted for label in taken.new)
            gaps[name].update(label.gap for label in taken.new if label.gap)
            _tell(learners[name], counts[name])
    bags = {}
    for name, learner in learners.items():
        if learner.scorecard.watermarked or learner.scorecard.natural or counts[name]["repeats"]:
            bags[name] = offline.conclude(learner)
            _tell(learner, counts[name])
            _sum_up(learner, counts[name], unprompted[name], gaps[name])
    if not bags:
        log.error("no usable labelled text: %s was not written", out)
        return 1
    store = extend_bags if out == bag and not has_erased else save_bags
    store(out, earlier | bags)
    say(f"wrote {out}")
    return int(failed)
