"""Records of several profiles, each to its own detector."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import cast

from sigcore import Document, Verdict
from sigcore.hosting import Decisions, Engine, Evidence, batches
from stream.records.record import Failure, Record, profile_of


def _runs(
    records: Sequence[Record | Failure], detectors: Mapping[str, Engine], failures: dict[int, Failure]
) -> Iterator[tuple[Engine, list[int], list[Document]]]:
    places: dict[str, list[int]] = defaultdict(list)
    for place, record in enumerate(records):
        name = record if isinstance(record, Failure) else profile_of(record, detectors)
        if isinstance(name, Failure):
            failures[place] = name
        else:
            places[name].append(place)
    for name, own in places.items():
        documents = [cast(Record, records[place]).document for place in own]
        for run in batches(documents):
            yield detectors[name], own[run], documents[run]


def verdicts_for(
    records: Sequence[Record | Failure],
    detectors: Mapping[str, Engine],
    watch: Callable[[Engine, Decisions], None] | None = None,
) -> list[Verdict | Failure]:
    """One result per record, in order."""
    failures: dict[int, Failure] = {}
    verdicts: dict[int, Verdict] = {}
    for detector, places, documents in _runs(records, detectors, failures):
        results, decisions = detector.judge(documents)
        for place, result in zip(places, results, strict=True):
            record = cast(Record, records[place])
            if isinstance(result, Verdict):
                result.id, verdicts[place] = record.id, result
                if record.meta is not None:
                    result.meta = record.meta
            else:
                failures[place] = Failure(record.id, str(result))
        if watch:
            watch(detector, decisions)
    return [verdicts.get(place) or failures[place] for place in range(len(records))]


def evidence_for(
    records: Sequence[Record | Failure], detectors: Mapping[str, Engine]
) -> tuple[list[tuple[str, list[int], Evidence]], dict[int, Failure]]:
    """Runs of usable records (profile, places, evidence), each profile's in order; and the failures by place."""
    failures: dict[int, Failure] = {}
    runs = []
    for detector, places, documents in _runs(records, detectors, failures):
        evidence, errors = detector.scorer.evidence(documents, logged=True)
        failures |= {places[n]: Failure(records[places[n]].id, str(error)) for n, error in errors.items()}
        usable = [n for n in range(len(places)) if n not in errors]
        runs.append((detector.name, [places[n] for n in usable], evidence.take(usable) if errors else evidence))
    return runs, dict(sorted(failures.items()))
