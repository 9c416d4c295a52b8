"""Why one document got its verdict."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from sigcore import bounds
from sigcore.base.arrays import Bools
from sigcore.batch import Document
from sigcore.detection.engine import Engine
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.recognition import Recognitions
from sigcore.stats.nulls import Binomial
from sigcore.verdict import Source, Verdict
from sigcore.watermarks.evidence import Evidence


class Token(NamedTuple):
    text: str
    colour: Literal["green", "red", "unscored"]  # where evidence is a number, green means above its mean
    dropped: bool
    copied: bool  # in the stretch that reproduces a logged output


@dataclass(frozen=True)
class Explanation:
    verdict: Verdict
    tokens: list[Token]
    reasons: list[str]


def _decision(verdict: Verdict) -> str:
    if verdict.verdict == "insufficient_evidence":
        return f"Too few distinct tokens can be scored ({verdict.baseline.scored} with repeats) to decide."
    source = {
        "baseline": "The whole text",
        "signature": "With a signature's n-grams dropped, the text",
        "predictor": "Centred on what the language model expected, the text",
        "window": "One stretch of the text",
    }
    relation = "reaches" if verdict.watermarked else "is below"
    comparison = f"{verdict.score:.2f}, which {relation} the threshold of {verdict.threshold:.2f}"
    return f"{source[verdict.stage]} scores {comparison}."


def _theory(scorer: Scorer, evidence: Evidence, chosen: Bools, dropped: Bools, z: float) -> list[str]:
    """Which of the paper's bounds speaks to this deletion."""
    null, tolerance = scorer.scheme.null, scorer.profile.decision.fpr_budget
    scored, deleted = int(chosen.sum()), int((chosen & dropped).sum())
    caveat = "A learned signature is not blind to the key, so this does not bound its false positives."
    if not isinstance(null, Binomial) or null.trials > 1:
        bound = bounds.exp_flip_bound(float(special.ndtr(-z)))
        return [
            f"Paper, Theorem 5 (EXP): a filter blind to the scores flips at most {bound:.2g} of natural texts.",
            caveat,
        ]
    if not scorer.scheme.keying.context:
        types, uses = np.unique(evidence.tokens[chosen], return_counts=True)
        kept = np.isin(types, evidence.tokens[chosen & ~dropped])
        mass, needed = bounds.kept_type_mass(uses, kept), bounds.unigram_needed_mass(uses, kept, z, tolerance)
        return [
            f"Paper, Theorem 4 (Unigram): {mass:.0%} of the type mass stays; blind filters need {needed:.0%}.",
            caveat,
        ]
    safe = bounds.correlated_safe_deletions(scored, null.share, z)
    flips = bounds.exact_flip_probability(scored, scored - deleted, null.share, z)
    blind = (
        f"Paper, Theorem 1 (colour-blind): up to {bounds.colour_blind_budget(scored, z, tolerance)} tokens may go; "
        f"dropping {deleted} at random flips {flips:.2g} of natural texts."
    )
    correlated = (
        f"Theorems 2 and 3 (chosen colours) are those that apply to a learned signature: {safe} red tokens are safe "
        f"to drop, and {bounds.adaptive_deletions(scored, null.share, z, z)} flip an average natural text. "
    )
    if deleted <= safe:
        return [blind, f"{correlated}This deletion is within the safe range."]
    rests_on = "nothing bounds" if scorer.profile.decision.mode == "paper" else "calibration alone bounds"
    return [blind, f"{correlated}This deletion is beyond it, so {rests_on} its false positives."]


def _recognition(source: Source, found: Recognitions, gate: int) -> list[str]:
    characters = "" if source.char_start is None else f" (characters {source.char_start} to {source.char_end})"
    reasons = [
        f"Source: tokens {source.start} to {source.end}{characters} reproduce {'' if found.whole[0] else 'a part of '}"
        f"the logged output {source.id!r} in signature {source.signature}. They share {source.shared} rare n-grams, "
        f"which gives a support of {found.support[0]:.0f}; {gate} is needed."
    ]
    if not found.trusted[0]:
        reasons.append("That text was logged without its prompt, so this part may be a quotation: nothing is dropped.")
    return reasons


def explain(engine: Engine, document: Document) -> Explanation:
    scorer, rule, evidence = engine.scorer, engine.rule, engine.scorer.usable_evidence([document])
    (verdict,), found = engine.judge([document])
    assert isinstance(verdict, Verdict)
    paper = scorer.profile.decision.mode == "paper"
    chosen, dropped = evidence.counted if paper else evidence.unique, np.zeros(len(evidence.tokens), np.bool_)
    copied = np.zeros_like(dropped)

    baseline = verdict.baseline
    counts = f"mean evidence {baseline.mean:.3f} over" if baseline.green is None else f"{baseline.green} green of"
    reasons = [
        _decision(verdict),
        f"The toolkit counts {counts} {baseline.scored} tokens, z = {baseline.z:.2f}, p = {baseline.p_value:.2g}.",
    ]
    if not paper:
        reasons.append(
            f"The decision counts {chosen.sum()} tokens, repeats once, and centres them on what was likely: "
            f"{found.first_score[0]:.2f}. The false-positive budget is {rule.budget:g}."
        )
    if source := verdict.source:
        assert found.recognitions
        reasons += _recognition(source, found.recognitions, rule.thresholds.gate)
        copied[found.recognitions.start[0] : found.recognitions.end[0]] = True
    if verdict.filtered:
        if found.recognitions and found.signature[0] == found.source[0]:
            dropped = found.recognitions.dropped
        else:
            assert found.applied
            applied = found.applied.where(
                found.applied.signatures == found.applied.table.ids.index(verdict.filtered.signature)
            )
            dropped = applied.mask()
            if not paper:
                reasons.append(
                    f"The text shares {applied.support().max()} n-grams with one passage that the signature was "
                    f"learned from; {rule.thresholds.list_gate} are needed."
                )
        reasons.append(
            f"Signature {verdict.filtered.signature} drops {(dropped & chosen).sum()} tokens, and its retest keeps "
            f"{verdict.filtered.kept}: z = {verdict.filtered.z:.2f}."
        )
        reasons += _theory(scorer, evidence, chosen, dropped, verdict.threshold)
    else:
        reasons.append("No signature ran, so none of the paper's bounds on filtering is needed.")
    if verdict.span:
        reasons.append(f"The marked span is tokens {verdict.span.start} to {verdict.span.end}.")
    if verdict.reading:
        reasons.append(
            f"Undone before scoring: {', '.join(verdict.reading)}. The tokens below are of the text as read."
        )
    if verdict.note:
        reasons.append(f"Note: {verdict.note}.")

    pieces = scorer.tokenizer.pieces(evidence.tokens) if scorer.tokenizer else [f"{t} " for t in evidence.tokens]
    above = evidence.values > scorer.scheme.null.mean
    tokens = [
        Token(piece, "unscored" if not chosen[i] else "green" if above[i] else "red", bool(dropped[i]), bool(copied[i]))
        for i, piece in enumerate(pieces)
    ]
    return Explanation(verdict, tokens, reasons)
