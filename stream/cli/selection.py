"""Choosing a profile, and its bag from a file."""

import logging
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from sigcore import Bag, BagError, ConfigError, load_bags
from sigcore.hosting import Engine
from stream.config import Config

log = logging.getLogger(__name__)

_T = TypeVar("_T")


def chosen(named: Mapping[str, _T], profile: str | None) -> tuple[str, _T]:
    name = profile or (next(iter(named)) if len(named) == 1 else "default")
    if name not in named:
        raise ConfigError(f"choose a profile with --profile; there are: {', '.join(named) or 'none'}")
    return name, named[name]


def bag_for(detector: Engine, bags: Mapping[str, Bag]) -> Bag:
    """The bag under the detector's profile name, or else any that was learned for the same watermark."""
    causes = []
    for name in [detector.name] if detector.name in bags else bags:
        try:
            detector.check(bags[name].binding)
            return bags[name]
        except BagError as error:
            causes.append(str(error))
    raise BagError(f"profile {detector.name}: {causes[0] if causes else 'the file holds no bag'}")


def unexpired(bag: Bag, detector: Engine, path: Path) -> Bag:
    max_age = detector.profile.bag.max_age
    if not max_age:
        return bag
    oldest_allowed = time.time() - max_age
    if not any(group.created < oldest_allowed for group in bag.groups):
        return bag
    younger = bag.expiring(oldest_allowed).bag
    left_out = len(bag.groups) - len(younger.groups)
    log.warning(
        "%s: %d of the %d signatures of profile %s are older than max_age = %.10g s and are left out; "
        "the file still holds them",
        *(path, left_out, len(bag.groups), detector.name, max_age),
    )
    return younger


def detectors_with_bags(config: Config, path: Path | None) -> dict[str, Engine]:
    detectors = config.detectors()
    if path is None:
        return detectors
    bags, unserved = load_bags(path), []
    for name, detector in detectors.items():
        try:
            detector.use(unexpired(bag_for(detector, bags), detector, path))
        except BagError as error:
            unserved.append(name)
            if name in bags or len(unserved) == len(detectors):
                raise BagError(f"{path}: {error}") from None
    for name in unserved:
        log.warning("%s has no bag for profile %s, which decides on the baseline alone", path, name)
    return detectors
