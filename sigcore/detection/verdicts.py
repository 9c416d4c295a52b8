"""The arrays of a decision as one verdict per text."""

from collections.abc import Iterator
from itertools import repeat
from typing import Literal, cast

import numpy as np

from sigcore.detection.decisions import SIGNATURE, STAGES, Decisions
from sigcore.detection.rule import Rule
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.verdict import Baseline, Filtered, Source, Span, Verdict
from sigcore.watermarks.schemes import Scheme

OUTCOMES: tuple[Literal["insufficient_evidence"], Literal["not_detected"], Literal["watermarked"]] = (
    "insufficient_evidence",
    "not_detected",
    "watermarked",
)
_UNFAMILIAR = "the text is unlike those of the calibration, so its threshold is raised; label natural texts of its kind"


def _baselines(found: Decisions, scheme: Scheme) -> list[Baseline]:
    z, scored = found.z.tolist(), found.scored.astype(np.int64).tolist()
    p_values = scheme.null.p_value(found.total, found.scored).tolist()
    if scheme.has_colours:
        return list(map(Baseline, z, p_values, scored, found.total.astype(np.int64).tolist()))
    return list(map(Baseline, z, p_values, scored, repeat(None), (found.total / np.maximum(found.scored, 1)).tolist()))


def _sources(found: Decisions, rule: Rule) -> Iterator[tuple[int, Source]]:
    if rule.bag and (match := found.recognitions):
        texts = np.flatnonzero(found.source >= 0)
        columns = (found.source, match.record, match.shared, match.start, match.end)
        for text, place, record, shared, start, end in np.column_stack([texts, *(c[texts] for c in columns)]).tolist():
            signature = cast(PassageSignature, rule.bag.signatures[place])
            yield text, Source(signature.record_id(record), signature.id, shared, start, end)


def verdicts_of(found: Decisions, rule: Rule, scheme: Scheme, profile: str) -> list[Verdict]:
    calibrated, note, version = rule.calibrated, rule.note, rule.bag.version if rule.bag else 0
    outcomes = (found.sufficient.astype(np.int64) + found.flagged).tolist()
    columns = (
        outcomes,
        found.stage.tolist(),
        _baselines(found, scheme),
        found.score.tolist(),
        found.threshold.tolist(),
    )
    verdicts = [
        Verdict(
            id=None,
            profile=profile,
            verdict=OUTCOMES[outcome],
            watermarked=outcome == 2,
            stage=STAGES[stage],
            baseline=baseline,
            filtered=None,
            score=score,
            threshold=threshold,
            calibrated=calibrated,
            bag=version,
            meta={},
            note=note,
        )
        for outcome, stage, baseline, score, threshold in zip(*columns, strict=True)
    ]
    retested = np.flatnonzero(found.signature >= 0)
    retests = (column[retested].tolist() for column in (found.filtered_z, found.kept, found.signature))
    for text, z, kept, place in zip(retested.tolist(), *retests, strict=True):
        verdicts[text].filtered = Filtered(z, int(kept), found.signatures[place])
    for text in np.flatnonzero(found.unfamiliar & found.sufficient & (found.stage != SIGNATURE)).tolist():
        verdicts[text].note = f"{note}; {_UNFAMILIAR}" if note else _UNFAMILIAR
    for text, source in _sources(found, rule):
        verdicts[text].source = source
    for text, stretch in found.windows.items():
        verdicts[text].span = Span(stretch.z, stretch.start, stretch.end)
    return verdicts
