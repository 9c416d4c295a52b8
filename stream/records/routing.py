"""Records of several profiles, each to its own detector."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

from sigcore import Document, Verdict
from sigcore.hosting import (
    ALL_PROFILES,
    Decisions,
    Engine,
    Evidence,
    Explanation,
    Label,
    batches,
    explain,
    joint_budget,
    judge_with_all,
    offline,
)
from stream.records.record import Failure, Record, shown

PROFILES_ARE = "; the profiles are: "

Watch = Callable[[Engine, Decisions], None]
Decided = dict[str, tuple[Engine, Decisions]]  # by the profiles that were tested


def profile_of(record: Record, profiles: Collection[str], default: str | None = None) -> str | Failure:
    """A record that names no profile goes to the `default` one, or to the only one, or to the one called default."""
    labelled = record.watermarked is not None
    if labelled and default == ALL_PROFILES:
        default = None
    name = record.profile or default or (next(iter(profiles)) if len(profiles) == 1 else "default")
    if name in profiles or (name == ALL_PROFILES and not labelled):
        return name
    problem = f"unknown profile {shown(name)}" if record.profile else "`profile` is missing"
    if name == ALL_PROFILES:
        problem = "a labelled text must name one profile, not '*'"
    return Failure(record.id, f"{problem}{PROFILES_ARE}{', '.join(profiles)}")


def _runs(
    records: Sequence[Record | Failure], profiles: Collection[str], default: str | None, failures: dict[int, Failure]
) -> Iterator[tuple[str, list[int], list[Document]]]:
    places: dict[str, list[int]] = defaultdict(list)
    for place, record in enumerate(records):
        name = record if isinstance(record, Failure) else profile_of(record, profiles, default)
        if isinstance(name, Failure):
            failures[place] = name
        else:
            places[name].append(place)
    for name, own in places.items():
        documents = [cast(Record, records[place]).document for place in own]
        for run in batches(documents):
            yield name, own[run], documents[run]


def verdicts_for(
    records: Sequence[Record | Failure],
    detectors: Mapping[str, Engine],
    default: str | None = None,
    watch: Watch | None = None,
) -> list[Verdict | Failure]:
    """One result per record, in order."""
    failures: dict[int, Failure] = {}
    verdicts: dict[int, Verdict] = {}
    for name, places, documents in _runs(records, detectors, default, failures):
        if name == ALL_PROFILES:
            results = judge_with_all(detectors.values(), documents, watch)
        else:
            results, decisions = detectors[name].judge(documents)
            if watch:
                watch(detectors[name], decisions)
        for place, result in zip(places, results, strict=True):
            record = cast(Record, records[place])
            if isinstance(result, Verdict):
                result.id, verdicts[place] = record.id, result
                if record.meta is not None:
                    result.meta = record.meta
                if record.note:
                    result.note = f"{record.note}; {result.note}" if result.note else record.note
            else:
                failures[place] = Failure(record.id, str(result))
    return [verdicts.get(place) or failures[place] for place in range(len(records))]


def with_verdicts(
    records: Sequence[Record | Failure], results: Sequence[Verdict | Failure]
) -> Iterator[tuple[Record, Verdict]]:
    """Each record that was judged, and its verdict."""
    for record, result in zip(records, results, strict=True):
        if isinstance(record, Record) and isinstance(result, Verdict):
            yield record, result


def verdict_and_decisions(
    record: Record | Failure, detectors: Mapping[str, Engine], default: str | None, watch: Watch | None = None
) -> tuple[Verdict | Failure, Decided]:
    """With what `explanation_for` needs, so that nothing is judged twice or under two bags."""
    decided: Decided = {}

    def keep(detector: Engine, decisions: Decisions) -> None:
        decided[detector.name] = detector, decisions
        if watch:
            watch(detector, decisions)

    (verdict,) = verdicts_for([record], detectors, default, keep)
    return verdict, decided


def budget_kept_by(detector: Engine) -> float | None:
    """None in paper mode, which keeps to none."""
    decision = detector.profile.decision
    return None if decision.mode == "paper" else decision.fpr_budget


def budget_of(verdict: Verdict, detectors: Mapping[str, Engine]) -> float | None:
    if verdict.profiles_tested:
        return joint_budget(detectors.values())
    return budget_kept_by(detectors[verdict.profile])


def explanation_for(verdict: Verdict, decided: Decided) -> Explanation:
    """Under the profile, and the part of the budget, that decided."""
    detector, decisions = decided[verdict.profile]
    explanation = explain(detector, verdict, decisions)
    if verdict.profiles_tested:
        explanation.reasons.insert(
            0, f"Of the {verdict.profiles_tested} profiles tested, which share one budget, {verdict.profile} fits best."
        )
    return explanation


class LabelledRun(NamedTuple):
    profile: str
    places: list[int]
    evidence: Evidence
    labels: list[Label]


def evidence_for(
    records: Sequence[Record | Failure], detectors: Mapping[str, Engine], default: str | None = None
) -> tuple[list[LabelledRun], dict[int, Failure]]:
    """Runs of usable records, each profile's in order; and the failures by place."""
    failures: dict[int, Failure] = {}
    runs = []
    for name, places, documents in _runs(records, detectors, default, failures):
        scorer = detectors[name].scorer
        evidence, errors = scorer.evidence(documents, logged=True)
        failures |= {places[n]: Failure(records[places[n]].id, str(error)) for n, error in errors.items()}
        usable = [n for n in range(len(places)) if n not in errors]
        evidence = evidence.take(usable) if errors else evidence
        own = [cast(Record, records[places[n]]) for n in usable]
        labels = [offline.label_of(record.document, bool(record.watermarked), record.id) for record in own]
        labels = offline.with_gaps(labels, [record.document for record in own], evidence, scorer)
        runs.append(LabelledRun(name, [places[n] for n in usable], evidence, labels))
    return runs, dict(sorted(failures.items()))
