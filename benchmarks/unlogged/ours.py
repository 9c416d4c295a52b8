"""sigstream, set up in the ways that are compared."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy import special

from benchmarks.unlogged.decoding import MODEL
from benchmarks.unlogged.detectors import BUDGET, Detector, Texts
from benchmarks.unlogged.samplers import VOCABULARY, layer_keys
from sigcore import BagSettings, Document, Profile
from sigcore.detection.predicted import scores_under_predictor
from sigcore.hosting import Engine, Tokenizer, offline
from sigcore.scoring.predictor import Predictor

_OPENING = 30  # tokens, by which a text is looked for
_tokenizer = cache(Tokenizer)


def _profile(mark: str, key: int) -> Profile:
    unsolved = BagSettings(batch_size=1, group_size=100_000)  # no answer here is a copy, so no signature would help
    if mark == "gumbel":
        return Profile(scheme="exp", toolkit="vllm", key=key, tokenizer=MODEL, bag=unsolved)
    own_key = layer_keys(key) if mark == "synthid" else key
    return Profile(scheme=mark, toolkit="transformers", key=own_key, tokenizer=MODEL, bag=unsolved)


class _Remembering:
    """A predictor that reads a text once for all keys, and for all its shorter cuts."""

    def __init__(self) -> None:
        self._predictor = Predictor(MODEL, None, VOCABULARY)
        self._read = defaultdict(list)

    def predict(self, texts: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        return tuple(map(np.concatenate, zip(*map(self._rows, texts), strict=True)))

    def _rows(self, text: np.ndarray) -> list[np.ndarray]:
        alike = self._read[text[:_OPENING].tobytes()]
        found = next((rows for read, rows in alike if np.array_equal(read[: len(text)], text)), None)
        if found is None:
            found = self._predictor.predict([text])
            alike.append((text, found))
        return [own[: len(text)] for own in found]


_predictor = cache(_Remembering)


def _documents(texts: Texts) -> list[Document]:
    return [Document(token_ids=text.tokens.tolist()) for text in texts]


def _margins(engine: Engine, texts: Texts) -> np.ndarray:
    ruling = engine.judge(_documents(texts)).decisions.ruling
    return np.where(ruling.sufficient, ruling.score - ruling.threshold, -np.inf)


def of_sigstream(
    mark: str, log: Sequence[Document], natural: Sequence[Document], predicts: bool
) -> dict[str, Detector]:
    """None of them is given a prompt. Each is quickest if all texts are judged under one key before the next."""

    @cache
    def engine(key: int, setup: str) -> Engine:
        made = Engine(_profile(mark, key), cache_mib=64, load_tokenizer=_tokenizer)
        if setup == "predictor":
            made.scorer = made.scorer.with_settings(replace(made.profile.decision, predictor=MODEL), made.profile.bag)
            made.scorer.predictor = _predictor()
        made.use(offline.learn_from_documents(made.scorer, log, natural) if setup == "bag" else None)
        return made

    def with_true_chances(key: int, texts: Texts) -> np.ndarray:
        if texts[0].candidates is None:
            return np.full(len(texts), np.nan)
        scorer = engine(key, "true chances").scorer
        candidates = np.concatenate([text.candidates for text in texts]).astype(np.int32)
        chances = np.concatenate([text.chances for text in texts]).astype(np.float64)
        scorer.predictor = SimpleNamespace(predict=lambda _: (candidates, chances))
        scored = scorer.score(_documents(texts))
        return scores_under_predictor(scorer, scored.batch, scored.evidence) + special.ndtri(BUDGET)

    setups = {"sigstream": "alone", "With a log and a calibration": "bag"}
    setups |= {"With a predictor": "predictor"} if predicts else {}
    detectors: dict[str, Detector] = {
        name: lambda key, texts, setup=setup: _margins(engine(key, setup), texts) for name, setup in setups.items()
    }
    return detectors | {"With the true probabilities": with_true_chances}
