"""The arrays of a decision as one verdict per text."""

from itertools import repeat
from typing import Literal

import numpy as np

from sigcore.detection.decision import STAGES, Decisions, Rule
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.verdict import Baseline, Filtered, Source, Span, Verdict
from sigcore.watermarks.schemes import Scheme

OUTCOMES: tuple[Literal["insufficient_evidence"], Literal["not_detected"], Literal["watermarked"]] = (
    "insufficient_evidence",
    "not_detected",
    "watermarked",
)


def _baselines(found: Decisions, scheme: Scheme) -> list[Baseline]:
    z, scored = found.z.tolist(), found.scored.astype(np.int64).tolist()
    p_values = scheme.null.p_value(found.total, found.scored).tolist()
    if scheme.has_colours:
        return list(map(Baseline, z, p_values, scored, found.total.astype(np.int64).tolist()))
    return list(map(Baseline, z, p_values, scored, repeat(None), (found.total / np.maximum(found.scored, 1)).tolist()))


def _source(found: Decisions, rule: Rule, text: int) -> Source:
    assert rule.bag and found.recognitions
    signature, match = rule.bag.signatures[found.source[text]], found.recognitions
    assert isinstance(signature, PassageSignature)
    record = signature.record_id(int(match.record[text]))
    return Source(record, signature.id, int(match.shared[text]), int(match.start[text]), int(match.end[text]))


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
    for text in np.flatnonzero(found.signature >= 0).tolist():
        signature = found.signatures[found.signature[text]]
        verdicts[text].filtered = Filtered(float(found.filtered_z[text]), int(found.kept[text]), signature)
    for text in np.flatnonzero(found.source >= 0).tolist():
        verdicts[text].source = _source(found, rule, text)
    for text, stretch in found.windows.items():
        verdicts[text].span = Span(stretch.z, stretch.start, stretch.end)
    return verdicts
