"""From logged outputs to their signature."""

import time
from dataclasses import replace

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Tokens, owners
from sigcore.errors import SolverError
from sigcore.group import Group
from sigcore.log.part import LogPart
from sigcore.log.scored_texts import ScoredTexts
from sigcore.milp.learnable import learnable
from sigcore.milp.optimise import Solution, optimise, optimise_apart
from sigcore.milp.program import Goal, Program, calibrated_program, paper_program
from sigcore.recognition.tracing import dropped_from_own_outputs
from sigcore.signatures.contribution import Contribution
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import COMMON, DROPPED, EXAMPLES, RARE, PassageSignature
from sigcore.signatures.signature import Signature
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals

_CONTRIBUTION_SAMPLE = 1000  # texts; more would only raise an estimate that is meant to be low
_FEWEST_HELD_OUT = 4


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
        raise SolverError(f"the filter does not confirm {failed.sum()} texts that the solver counts as rescued")


def _ngrams_of(evidence: Evidence, program: Program, dropped: Bools) -> Tokens:
    ends = np.flatnonzero(np.append(dropped, False)[program.candidate_at])
    # Candidates are numbered by hash, so this order does not spell out the text.
    _, first = np.unique(program.candidate_at[ends], return_index=True)
    return np.asarray(evidence.tokens[ends[first, None] + np.arange(1 - program.order, 1)])


def _as_published(outputs: ScoredTexts, null: Null, goal: Goal, deadline: float) -> Signature:
    evidence = outputs.evidence
    program = paper_program(evidence, null, goal)
    solution = optimise(program, deadline)
    ngrams = _ngrams_of(evidence, program, solution.dropped)
    signature = NgramSignature.of(ngrams, solution.report(len(evidence)), outputs.ids, outputs.digests.tolist())
    _confirm(program, solution, evidence, NgramIndex([signature]).match(evidence).mask(), null, goal.z)

    sample = np.arange(0, len(evidence), max(-(-len(evidence) // _CONTRIBUTION_SAMPLE), 1))
    rest, fresh = (evidence.take(sample[_held_out(len(sample)) == side]) for side in (False, True))
    trial = paper_program(rest, null, goal)
    everything = NgramSignature.of(_ngrams_of(rest, trial, np.ones(trial.candidates, np.bool_)), signature.report)
    expected = _low_estimate(Contribution.of_list(everything).to(fresh, null))
    return replace(signature, report=solution.report(len(evidence), expected))


def _examples(evidence: Evidence, roles: Bytes, order: int) -> Tokens:
    """The first dropped n-gram of the first texts, after its text's number."""
    ends = np.flatnonzero(roles[: evidence.offsets[min(EXAMPLES, len(evidence))]] == DROPPED)
    texts, first = np.unique(np.searchsorted(evidence.offsets, ends, "right") - 1, return_index=True)
    return np.column_stack([texts, evidence.tokens[ends[first, None] + np.arange(1 - order, 1)]]).astype(np.int32)


def _of_passages(outputs: ScoredTexts, null: Null, goal: Goal, deadline: float) -> Signature:
    evidence, allowed = outputs.evidence, learnable(outputs, null, goal.order)
    program = calibrated_program(evidence, allowed, null, goal)
    solution = optimise_apart(program, deadline)
    chosen = np.append(solution.dropped, False)[program.candidate_at]
    roles = np.where(chosen, DROPPED, np.where(allowed.rare, RARE, COMMON)).astype(np.uint8)

    held_out = _held_out(len(evidence))
    rest = Contribution.of_passages(allowed.fingerprints, roles * ~held_out[owners(evidence.offsets)], goal.order)
    expected = _low_estimate(rest.to(evidence.take(np.flatnonzero(held_out)), null))
    report = solution.report(len(evidence), expected)
    signature = PassageSignature.of(roles, allowed.faint, _examples(evidence, roles, goal.order), report)
    as_logged = Group("", 0.0, (LogPart.without_words(outputs, goal.order),), signature)
    _confirm(program, solution, evidence, dropped_from_own_outputs(as_logged), null, goal.z)
    return signature


def learn_signature(outputs: ScoredTexts, null: Null, goal: Goal) -> Signature:
    """Solve, and check the result with the filter that detectors run."""
    started = time.monotonic()
    signature = (_as_published if goal.paper else _of_passages)(outputs, null, goal, started + goal.time_limit)
    seconds = round(time.monotonic() - started, 3)
    return replace(signature, report=msgspec.structs.replace(signature.report, seconds=seconds))
