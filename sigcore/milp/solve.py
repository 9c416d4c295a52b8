"""A group of watermarked texts to a signature."""

import time
from dataclasses import replace

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Tokens, owners
from sigcore.errors import SigstreamError
from sigcore.milp.learnable import Group, learnable, wording_of
from sigcore.milp.optimise import Solution, optimise, optimise_apart
from sigcore.milp.program import Goal, Program, calibrated_program, paper_program
from sigcore.recognition.tracing import dropped_from_own_texts
from sigcore.signatures.contribution import Contribution
from sigcore.signatures.layout import Passages, packed_pairs
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import COMMON, DROPPED, RARE, PassageSignature, packed_ids
from sigcore.signatures.signature import Signature
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals

_CONTRIBUTION_SAMPLE = 1000  # texts; more would only raise an estimate that is meant to be low
_FEWEST_HELD_OUT = 4
_EXAMPLES = 100  # n-grams that a signature keeps as tokens, for `bag show`


def _low_estimate(contributions: Floats) -> float:
    if len(contributions) < _FEWEST_HELD_OUT:
        return 0.0
    return max(float(contributions.mean() - contributions.std() / np.sqrt(len(contributions))), 0.0)


def _held_out(count: int) -> Bools:
    """The texts on which a signature of the others shows what contribution to expect."""
    return np.asarray(np.arange(count) % 5 == 4)


def _confirm(program: Program, solution: Solution, evidence: Evidence, dropped: Bools, null: Null, z: float) -> None:
    """`dropped` holds the tokens that the signature, as stored, takes out of its own texts."""
    total, kept = totals(evidence.values, program.counted & ~dropped, evidence.offsets)
    failed = program.rescued(solution.dropped) & ((null.z(total, kept) < z - 1e-4) | (kept < program.min_kept))
    if failed.any():
        raise SigstreamError(f"the filter does not confirm {failed.sum()} texts that the solver counts as rescued")


def _ngrams_of(evidence: Evidence, program: Program, dropped: Bools) -> Tokens:
    ends = np.flatnonzero(np.append(dropped, False)[program.candidate_at])
    # Candidates are numbered by hash, so this order does not spell out the text.
    _, first = np.unique(program.candidate_at[ends], return_index=True)
    return np.asarray(evidence.tokens[ends[first, None] + np.arange(1 - program.order, 1)])


def _as_published(group: Group, null: Null, goal: Goal, deadline: float) -> Signature:
    evidence = group.evidence
    program = paper_program(evidence, null, goal)
    solution = optimise(program, deadline)
    signature = NgramSignature.of(
        _ngrams_of(evidence, program, solution.dropped), solution.report(len(evidence)), group.ids
    )
    _confirm(program, solution, evidence, NgramIndex([signature]).match(evidence).mask(), null, goal.z)

    sample = np.arange(0, len(evidence), max(-(-len(evidence) // _CONTRIBUTION_SAMPLE), 1))
    rest, fresh = (evidence.take(sample[_held_out(len(sample)) == side]) for side in (False, True))
    trial = paper_program(rest, null, goal)
    everything = NgramSignature.of(_ngrams_of(rest, trial, np.ones(trial.candidates, np.bool_)), signature.report)
    return replace(
        signature, report=solution.report(len(evidence), _low_estimate(Contribution.of(everything).to(fresh, null)))
    )


def _examples(evidence: Evidence, roles: Bytes, order: int) -> Tokens:
    """The first dropped n-gram of the first texts, after its text's number."""
    ends = np.flatnonzero(roles[: evidence.offsets[min(_EXAMPLES, len(evidence))]] == DROPPED)
    texts, first = np.unique(np.searchsorted(evidence.offsets, ends, "right") - 1, return_index=True)
    return np.column_stack([texts, evidence.tokens[ends[first, None] + np.arange(1 - order, 1)]]).astype(np.int32)


def _of_passages(group: Group, null: Null, goal: Goal, deadline: float) -> Signature:
    evidence, allowed = group.evidence, learnable(group, null, goal.order)
    program = calibrated_program(evidence, allowed, null, goal)
    solution = optimise_apart(program, deadline)
    chosen = np.append(solution.dropped, False)[program.candidate_at]
    roles = np.where(chosen, DROPPED, np.where(allowed.rare, RARE, COMMON)).astype(np.uint8)

    held_out = _held_out(len(evidence))
    rest = Contribution.of_passages(allowed.fingerprints, roles * ~held_out[owners(evidence.offsets)], goal.order)
    expected = _low_estimate(rest.to(evidence.take(np.flatnonzero(held_out)), null))
    id_offsets, ids = packed_ids(group.ids)
    passages = Passages(
        records=np.searchsorted(allowed.passages, evidence.offsets).astype(np.uint32),
        offsets=allowed.passages.astype(np.uint32),
        id_offsets=id_offsets,
        examples=_examples(evidence, roles, goal.order),
        fingerprints=allowed.fingerprints,
        packed_roles=packed_pairs(roles),
        trust=allowed.trust,
        ids=ids,
    )
    report = solution.report(len(evidence), expected)
    signature = PassageSignature.of(goal.order, passages, wording_of(group, null), group.words is not None, report)
    _confirm(program, solution, evidence, dropped_from_own_texts(evidence, signature), null, goal.z)
    return signature


def learn_signature(group: Group, null: Null, goal: Goal) -> Signature:
    """Solve, and check the result with the filter that detectors run."""
    started = time.monotonic()
    signature = (_as_published if goal.paper else _of_passages)(group, null, goal, started + goal.time_limit)
    seconds = round(time.monotonic() - started, 3)
    return replace(signature, report=msgspec.structs.replace(signature.report, seconds=seconds))
