"""A solve as bytes, so that another process can do it. A job holds evidence, never the key."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sigcore.errors import SolverError
from sigcore.learning.solves import Task
from sigcore.log.scored_texts import ScoredTexts
from sigcore.milp.program import Goal
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import PassageSignature, SignatureOutline
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.stats.nulls import Binomial, Gamma, Null
from sigcore.storage.array_blob import ArrayBlob
from sigcore.storage.blob import Blob
from sigcore.watermarks.evidence import Evidence

_NULLS: dict[str, type[Null]] = {kind.__name__: kind for kind in (Binomial, Gamma)}


_Arrays = dict[str, tuple[str, bytes]]  # by name, the type and the content


class _Job(msgspec.Struct):
    goal: Goal
    null_kind: str
    null_settings: dict[str, float | int]
    evidence: _Arrays
    per_output: _Arrays
    ids: list[str]  # as JSON, since MessagePack has no room for every integer


class _Solved(msgspec.Struct):
    blob: bytes
    report: SolveReport
    outline: SignatureOutline | None  # a list of n-grams has none


def _as_bytes(arrays: Mapping[str, NDArray[Any] | None]) -> _Arrays:
    return {name: (array.dtype.str, array.tobytes()) for name, array in arrays.items() if array is not None}


def _from_bytes(arrays: _Arrays) -> dict[str, NDArray[Any]]:
    return {name: np.frombuffer(content, kind).copy() for name, (kind, content) in arrays.items()}


def job_for(task: Task, null: Null) -> bytes:
    outputs = task.outputs
    settings = {setting.name: getattr(null, setting.name) for setting in fields(null)}  # type: ignore[arg-type]
    job = _Job(
        goal=task.goal,
        null_kind=type(null).__name__,
        null_settings=settings,
        evidence=_as_bytes(vars(outputs.evidence)),
        per_output=_as_bytes({name: getattr(outputs, name) for name in ("prompted", "logged_at", "digests")}),
        ids=list(map(json.dumps, outputs.ids)),
    )
    return msgspec.msgpack.encode(job)


def answer_to(encoded: bytes) -> bytes:
    from sigcore.milp.solve import learn_signature  # HiGHS is slow to import

    job = msgspec.msgpack.decode(encoded, type=_Job)
    evidence = Evidence(**_from_bytes(job.evidence))
    outputs = ScoredTexts(evidence, list(map(json.loads, job.ids)), **_from_bytes(job.per_output))
    signature = learn_signature(outputs, _NULLS[job.null_kind](**job.null_settings), job.goal)
    outline = signature.outline if isinstance(signature, PassageSignature) else None
    return msgspec.msgpack.encode(_Solved(bytes(signature.blob.data), signature.report, outline))


def signature_in(encoded: bytes) -> Signature:
    try:
        answer = msgspec.msgpack.decode(encoded, type=_Solved)
    except msgspec.MsgspecError:
        raise SolverError("the solver's answer is unreadable") from None
    if answer.outline is None:
        return NgramSignature(packed=Blob(answer.blob), report=answer.report)
    return PassageSignature(stored=ArrayBlob(Blob(answer.blob)), outline=answer.outline, report=answer.report)
