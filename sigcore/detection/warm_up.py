"""Running, once, the kernels that only a bag or a long text needs. Else verdicts would pause for them later."""

import math

import numpy as np

from sigcore.batch import Batch
from sigcore.calibration.expectations import Expectations
from sigcore.calibration.first_test import FirstTest
from sigcore.calibration.weighing import Weighing
from sigcore.detection.stretches import marked
from sigcore.detection.windows import Excess, Pool, WindowTest
from sigcore.group import Group
from sigcore.log.part import LogPart
from sigcore.log.scored_texts import ScoredTexts
from sigcore.recognition.recogniser import Recogniser
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.scoring.scorer import Scorer
from sigcore.stats.nulls import Null
from sigcore.storage.disks import Disk
from sigcore.watermarks.evidence import Evidence

_LENGTH = 64
_ORDER = 3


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
    _load_windows(texts, null)

    outputs = ScoredTexts.numbered(texts, _ORDER)
    each_alone = [outputs.take([number]) for number in range(len(outputs))]
    parts = [LogPart.of_outputs(output, _ORDER, scorer.spelling, null) for output in each_alone]
    groups = [Group(part.outline.name, 0.0, (part,)) for part in parts]
    expectations = Expectations.fit(texts, np.zeros(2, np.int64), context, null)
    FirstTest(null, context, expectations, Weighing.of(scorer, groups)).scores(texts)
    pool = SegmentPool(Disk())
    Recogniser(groups[:1], (), scorer.spelling, pool)
    recogniser = Recogniser(groups, (), scorer.spelling, pool)  # which merges their segments
    recogniser.filter_of(texts, recogniser.sources(texts, gate=-math.inf).rows)
