"""Running, once, the kernels that only a bag or a long text needs. Else verdicts would pause for them later."""

import math

import numpy as np

from sigcore.batch import Batch
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.first_test import FirstTest
from sigcore.detection.stretches import marked
from sigcore.detection.windows import Excess, Pool, WindowTest
from sigcore.milp.learnable import Group, wording_of
from sigcore.recognition.recogniser import Recogniser
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.layout import Passages, packed_pairs
from sigcore.signatures.passage_signature import RARE, PassageSignature, fingerprints_of, packed_ids
from sigcore.signatures.signature import SolveReport
from sigcore.stats.nulls import Null
from sigcore.storage.disks import Disk
from sigcore.text.words import words_of
from sigcore.watermarks.evidence import Evidence

_LENGTH = 64


def _load_windows(texts: Evidence, null: Null) -> None:
    excess = Excess.of(texts, np.arange(len(texts)), null)
    budgets = np.full(len(texts), 0.5)
    WindowTest(null, 1, budgets, allowance=np.zeros(_LENGTH + 1), raised=np.zeros(len(texts))).passed(excess)
    if excess.offsets[1]:
        marked(excess, 0, Pool(0, 0, excess.offsets[:1], excess.offsets[1:2]), null)


def load_kernels(scorer: Scorer) -> None:
    tokens = np.random.default_rng(0).integers(0, min(scorer.watermark.vocab_size or _LENGTH, _LENGTH), _LENGTH)
    texts = scorer.scheme.evidence(Batch.of([tokens.astype(np.int32)] * 2, np.full(2 * _LENGTH, np.inf)))
    null = scorer.scheme.null
    context = scorer.scheme.keying.context
    expectations = Expectations.fit(texts, np.zeros(2, np.int64), context, null)
    FirstTest(null, context, expectations).scores(texts)
    _load_windows(texts, null)

    id_offsets, ids = packed_ids([0, 1])
    passages = Passages(
        records=np.arange(3, dtype=np.uint32),
        offsets=texts.offsets.astype(np.uint32),
        id_offsets=id_offsets,
        examples=np.empty((0, 4), np.int32),
        fingerprints=fingerprints_of(texts.tokens, texts.offsets, 3),
        packed_roles=packed_pairs(np.full(2 * _LENGTH, RARE, np.uint8)),
        trust=np.zeros(2, np.uint8),
        ids=ids,
    )
    report = SolveReport(texts=2, objective=0, bound=0, status="optimal", seconds=0)
    signature = PassageSignature.of(3, passages, wording_of(Group.of(texts), null), False, report)
    pool = SegmentPool(Disk())
    Recogniser({0: signature}, (), None, pool)
    twin = PassageSignature.of(
        3, passages._replace(trust=np.ones(2, np.uint8)), signature.contents.wording, False, report
    )
    recogniser = Recogniser({0: signature, 1: twin}, (), None, pool)  # which merges their segments
    recogniser.filter_of(texts, recogniser.sources(texts, gate=-math.inf).rows)
    words_of(texts.tokens, texts.offsets, scorer.spelling)
