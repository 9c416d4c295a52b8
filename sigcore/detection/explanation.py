"""Why one document got its verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from sigcore import bounds
from sigcore.base.arrays import Bools
from sigcore.detection.decisions import Decisions
from sigcore.detection.engine import Engine
from sigcore.recognition import policy
from sigcore.scoring.scorer import Scorer
from sigcore.stats.nulls import Binomial
from sigcore.verdict import CAVEATS, Source, Span, Verdict
from sigcore.watermarks.evidence import Evidence


class Token(NamedTuple):
    text: str
    colour: Literal["green", "red", "unscored"]  # where evidence is a number, green means above its mean
    dropped: bool
    copied: bool  # in a stretch that came from a logged output


@dataclass(frozen=True)
class Explanation:
    verdict: Verdict
    tokens: list[Token]
    reasons: list[str]
    marked: Sequence[range] = ()  # the spans, as places in `tokens`


def _decision(verdict: Verdict) -> str:
    if verdict.verdict == "insufficient_evidence":
        return f"Too few distinct tokens can be scored ({verdict.baseline.scored} with repeats) to decide."
    source = {
        "baseline": "The whole text",
        "signature": "With a signature's n-grams dropped, the text",
        "predictor": "Centred on what the language model expected, the text",
        "window": "The best window of the text, or its best windows pooled,",
    }
    relation = "reaches" if verdict.watermarked else "is below"
    comparison = f"{verdict.score:.2f}, which {relation} the threshold of {verdict.threshold:.2f}"
    return f"{source[verdict.stage]} scores {comparison}."


def _theory(scorer: Scorer, evidence: Evidence, chosen: Bools, dropped: Bools, z: float) -> list[str]:
    """Which of the paper's bounds speaks to this deletion."""
    null = scorer.scheme.null
    tolerance = scorer.profile.decision.fpr_budget
    scored = int(chosen.sum())
    deleted = int((chosen & dropped).sum())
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
        mass = bounds.kept_type_mass(uses, kept)
        needed = bounds.unigram_needed_mass(uses, kept, z, tolerance)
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


def _counts(verdict: Verdict) -> str:
    baseline = verdict.baseline
    counts = f"mean evidence {baseline.mean:.3f} over" if baseline.green is None else f"{baseline.green} green of"
    return f"The toolkit counts {counts} {baseline.scored} tokens, z = {baseline.z:.2f}, p = {baseline.p_value:.2g}."


_HOW = {"copy": "are a copy of", "edited": "are an edited copy of", "reworded": "are a rewording of"}


def _place(stretch: Source | Span) -> str:
    characters = "" if stretch.char_start is None else f" (characters {stretch.char_start} to {stretch.char_end})"
    return f"tokens {stretch.start} to {stretch.end}{characters}"


def _recognition(source: Source, row: Any, gate: float) -> Iterator[str]:
    is_part = source.kind != "reworded" and not policy.is_whole(row["coverage"])
    yield (
        f"Source: {_place(source)} {_HOW[source.kind]} {'a part of ' * is_part}"
        f"the logged output {source.id!r} in signature {source.signature}. They share {source.shared} rare n-grams. "
        f"The support for this is {row['support']:.2f}, and {gate:.2f} is needed."
    )
    if source.caveat:
        yield f"Caveat: {CAVEATS[source.caveat]} No signature helps to flag it."
    elif source.kind == "reworded":
        yield "A rewording keeps the order of an output's rare words, but not its mark: it does not flag the text."
    elif not row["solved"]:
        yield "That output has not been solved, so no signature can help to flag a copy of it."
    elif not policy.is_own_words(row["trust"], row["coverage"]):
        yield "That text was logged without its prompt, so this part may be a quotation: nothing is dropped."


def _filter(verdict: Verdict, found: Decisions) -> tuple[Bools, list[str]]:
    """The tokens that the best retest dropped, and for a list of n-grams why it was applied."""
    if verdict.filtered is None:
        return np.zeros(len(found.evidence.tokens), np.bool_), []
    copies = found.look_up.copies
    if copies and any(source.signature == verdict.filtered.signature for source in verdict.sources or ()):
        return copies.dropped, []
    listed = found.look_up.listed
    assert listed
    index = found.look_up.index
    number = index.ngram_places.tolist().index(index.ids.index(verdict.filtered.signature))
    applied = listed.applied.where(listed.applied.signatures == number)
    if not listed.gate:
        return applied.mask(), []
    reason = (
        f"The text shares {applied.support().max()} n-grams with one passage that the signature was "
        f"learned from; {listed.gate} are needed."
    )
    return applied.mask(), [reason]


def _remarks(verdict: Verdict) -> Iterator[str]:
    for span in verdict.spans or ():
        yield f"A marked span is {_place(span)}, and scores {span.z:.2f}."
    if verdict.reading:
        yield f"Undone before scoring: {', '.join(verdict.reading)}. The tokens below are of the text as read."
    if verdict.note:
        yield f"Note: {verdict.note}."


def _tokens(scorer: Scorer, evidence: Evidence, chosen: Bools, dropped: Bools, copied: Bools) -> list[Token]:
    tokenizer = scorer.tokenizer
    pieces = tokenizer.pieces(evidence.tokens) if tokenizer else [f"{token} " for token in evidence.tokens]
    green = evidence.values > scorer.scheme.null.mean
    colours = np.where(chosen, np.where(green, "green", "red"), "unscored").tolist()
    return [Token(piece, colours[at], bool(dropped[at]), bool(copied[at])) for at, piece in enumerate(pieces)]


def explain(engine: Engine, verdict: Verdict, found: Decisions) -> Explanation:
    """`verdict` and `found` are what the engine gave for a batch of one document."""
    scorer = engine.scorer
    evidence = found.evidence
    chosen = engine.rule.counting.whole(evidence)
    reasons = [_decision(verdict), _counts(verdict)]
    if scorer.profile.decision.mode != "paper":
        reasons.append(
            f"The decision counts {chosen.sum()} tokens, repeats once, and allows for how predictable each was: "
            f"{found.first_score[0]:.2f}. The false-positive budget is {engine.rule.budget:g}."
        )

    copied = np.zeros(len(evidence.tokens), np.bool_)
    if verdict.sources and (copies := found.look_up.copies):
        for source, row in zip(verdict.sources, np.sort(copies.sources, order="start"), strict=True):
            reasons += _recognition(source, row, copies.gate)
            copied[row["start"] : row["end"]] = True

    dropped, why_applied = _filter(verdict, found)
    reasons += why_applied
    if verdict.filtered:
        reasons.append(
            f"Signature {verdict.filtered.signature} drops {(dropped & chosen).sum()} tokens, and its retest keeps "
            f"{verdict.filtered.kept}: z = {verdict.filtered.z:.2f}."
        )
        reasons += _theory(scorer, evidence, chosen, dropped, verdict.threshold)
    else:
        reasons.append("No signature ran, so none of the paper's bounds on filtering is needed.")
    reasons += _remarks(verdict)
    marked = [range(stretch.start, stretch.end) for text in found.windows.values() for stretch in text.stretches]
    return Explanation(verdict, _tokens(scorer, evidence, chosen, dropped, copied), reasons, marked)
