"""The decoys' rate for some traffic, and the truth that it estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sigcore import Document, Profile
from sigcore.bags.bag import Bag
from sigcore.base.arrays import offsets_of
from sigcore.batch import Batch
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.measurement import measure_first_test
from sigcore.calibration.weighing import Weighing
from sigcore.hosting import DecoyRate, Decoys, Engine, empty_bag
from sigcore.watermarks.evidence import Evidence


def documents_of(texts) -> list[Document]:
    return [Document(token_ids=list(map(int, text)), entropies=[2.0] * len(text)) for text in texts]


def evidence_of(engine: Engine, texts: Sequence) -> Evidence:
    tokens = np.concatenate(texts).astype(np.int32)
    offsets = offsets_of([len(text) for text in texts])
    batch = Batch(tokens, offsets, np.zeros(len(texts), np.int64), np.full(len(tokens), 2.0))
    return engine.scorer.scheme.evidence(batch)


def calibrated_bag(engine: Engine, natural: Sequence) -> Bag:
    """What `learn` makes of natural texts alone, in a part of the time."""
    scheme = engine.scorer.scheme
    weighing = Weighing.of(engine.scorer, ())
    measured = measure_first_test(evidence_of(engine, natural), scheme.null, scheme.keying.context, weighing)
    return replace(empty_bag(engine.scorer), calibration=Calibration(*measured))


def with_key(profile: Profile, seed: int) -> Profile:
    chance = np.random.default_rng(seed)
    keys = chance.integers(1, 2**31, np.size(profile.key)).tolist()
    return replace(profile, key=keys if np.ndim(profile.key) else keys[0], tokenizer=None)


def first_test_flags(engine: Engine, evidence: Evidence) -> np.ndarray:
    """1 or 0 for each text by the rule's own decision, and NaN if it is too short. Windows do not count."""
    decisions = engine.rule.decide(evidence)
    return np.where(decisions.ruling.sufficient, decisions.flagged & (decisions.ruling.stage == 0), np.nan)


def flags_by_key(profile: Profile, keys: int, texts: Sequence, natural: Sequence | None = None) -> np.ndarray:
    """A row for each real key, which is calibrated anew on `natural`."""
    flags = []
    for seed in range(1, keys + 1):
        engine = Engine(with_key(profile, seed))
        if natural is not None:
            engine.use(calibrated_bag(engine, natural))
        flags.append(first_test_flags(engine, evidence_of(engine, texts)))
    return np.array(flags)


def error_of_mean(by_key: np.ndarray) -> float:
    return float(by_key.std(ddof=1) / np.sqrt(len(by_key)))


def agrees(rate: DecoyRate, by_key: np.ndarray, widening: float = 1.0) -> bool:
    """Whether the interval covers the real keys' mean rate, allowing for that mean's own error."""
    gap = by_key.mean() - rate.estimate
    reach = rate.upper - rate.estimate if gap > 0 else rate.estimate - rate.lower
    return bool(abs(gap) <= widening * np.hypot(reach, 1.96 * error_of_mean(by_key)))


def finish(decoys: Decoys, engine: Engine) -> Decoys:
    while decoys.work(engine):
        pass
    return decoys


def replayed(engine: Engine, documents: Sequence[Document], seed: int, batch: int = 50) -> Decoys:
    decoys = Decoys(seed)
    for start in range(0, len(documents), batch):
        decoys.offer(engine.judge(documents[start : start + batch]).decisions)
    return finish(decoys, engine)
