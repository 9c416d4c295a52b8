"""A solve as bytes, so that another process can do it. A job holds evidence, never the key."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sigcore.bags.stored import signature_of
from sigcore.errors import SigstreamError
from sigcore.learning.learner import Learner
from sigcore.milp.learnable import Group
from sigcore.milp.program import Goal
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.stats.nulls import Binomial, Gamma, Null
from sigcore.storage.blob import Blob
from sigcore.text.words import TextWords
from sigcore.watermarks.evidence import Evidence

_NULLS: dict[str, type[Null]] = {kind.__name__: kind for kind in (Binomial, Gamma)}


_Arrays = dict[str, tuple[str, bytes]]  # by name, the type and the content


class SolverError(SigstreamError):
    """The solver's process crashed or overran."""


class _Job(msgspec.Struct):
    goal: Goal
    null_kind: str
    null_settings: dict[str, float | int]
    evidence: _Arrays
    words: _Arrays | None
    ids: list[str]  # as JSON, since MessagePack has no room for every integer
    prompted: list[bool]


class _Solved(msgspec.Struct):
    blob: bytes
    report: SolveReport


def _as_bytes(arrays: Mapping[str, NDArray[Any] | None]) -> _Arrays:
    return {name: (array.dtype.str, array.tobytes()) for name, array in arrays.items() if array is not None}


def _from_bytes(arrays: _Arrays) -> dict[str, NDArray[Any]]:
    return {name: np.frombuffer(content, kind).copy() for name, (kind, content) in arrays.items()}


def job_for(learner: Learner) -> bytes:
    """For the group that is due."""
    null = learner.null
    group = learner.due
    assert group is not None
    settings = {setting.name: getattr(null, setting.name) for setting in fields(null)}  # type: ignore[arg-type]
    job = _Job(
        goal=learner.goal,
        null_kind=type(null).__name__,
        null_settings=settings,
        evidence=_as_bytes(vars(group.evidence)),
        words=_as_bytes(group.words._asdict()) if group.words else None,
        ids=list(map(json.dumps, group.ids)),
        prompted=list(group.prompted),
    )
    return msgspec.msgpack.encode(job)


def answer_to(encoded: bytes) -> bytes:
    from sigcore.milp.solve import learn_signature  # HiGHS is slow to import

    job = msgspec.msgpack.decode(encoded, type=_Job)
    evidence = Evidence(**_from_bytes(job.evidence))
    words = TextWords(**_from_bytes(job.words)) if job.words else None
    group = Group(evidence, list(map(json.loads, job.ids)), job.prompted, words)
    null = _NULLS[job.null_kind](**job.null_settings)
    signature = learn_signature(group, null, job.goal)
    return msgspec.msgpack.encode(_Solved(bytes(signature.blob.data), signature.report))


def signature_in(encoded: bytes) -> Signature:
    try:
        answer = msgspec.msgpack.decode(encoded, type=_Solved)
    except msgspec.MsgspecError:
        raise SolverError("the solver's answer is unreadable") from None
    return signature_of(Blob(answer.blob), answer.report)
