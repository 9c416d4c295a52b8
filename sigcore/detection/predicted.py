"""The score of a text when each token is centred on what a language model expected in its place."""

import numpy as np
from scipy import special

from sigcore.base.arrays import Bools, Floats, Ints, owners
from sigcore.base.ngrams import first_positions
from sigcore.batch import Batch
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence

LONGEST_PREDICTED = 20_000  # tokens. A longer text would hold a worker up for minutes, and hardly needs the help.
_LONGEST_PROMPT = 512
_TOKENS_AT_ONCE = 16_384
_TEMPERATURES = (0.4, 0.55, 0.75, 1.0)
_LEAST_CHANCE = 1e-3  # of a token, since the model sees no prompt or is not the one that wrote
_DECIMALS = 3  # a model's last bits depend on what else is in its batch


def _at_temperature(chances: Floats, temperature: float) -> Floats:
    """The tokens that are not listed are taken to be as likely as the last that is."""
    sharper = chances ** (1 / temperature)
    unlisted = np.maximum(1 - chances.sum(axis=1), 0) * chances[:, -1] ** (1 / temperature - 1)
    return np.asarray(sharper / np.maximum(sharper.sum(axis=1) + unlisted, 1e-300)[:, None])


def _as_sampled(chances: Floats, is_taken: Bools, offsets: Ints) -> Floats:
    """The chances at the temperatures that fit each text, weighted by how well they do. No key has a part in that."""
    text_of = owners(offsets)
    by_temperature = np.array([_at_temperature(chances, own) for own in _TEMPERATURES])
    log_chances = np.log((by_temperature * is_taken).sum(axis=2) + _LEAST_CHANCE)
    fits = np.array([np.bincount(text_of, own, len(offsets) - 1) for own in log_chances], np.float64)
    return np.asarray((special.softmax(fits, axis=0)[:, text_of, None] * by_temperature).sum(axis=0))


def scores_under_predictor(scorer: Scorer, batch: Batch, texts: Evidence) -> Floats:
    assert scorer.predictor
    likely, chances = scorer.predictor.predict(np.split(batch.tokens, batch.offsets[1:-1]))
    values, draws = scorer.scheme.rivals(batch, likely)
    own = batch.text_positions
    chances = _as_sampled(chances[own], likely[own] == texts.tokens[:, None], texts.offsets)
    coefficients = np.column_stack([np.ones(len(own)), -chances]) * (texts.draws != 0)[:, None]
    excess = np.column_stack([texts.sharpest, values[own]]).ravel() - scorer.scheme.null.mean
    # Repeats need not be left out: the coefficients of one draw are added up before they are squared.
    offsets = texts.offsets * coefficients.shape[1]
    first = first_positions(np.column_stack([texts.draws, draws[own]]).ravel(), offsets)
    summed = np.bincount(first, coefficients.ravel(), len(first))
    terms = (coefficients.ravel() * excess, summed**2, summed**3)
    text_of = owners(offsets)
    sums = [np.bincount(text_of, term, len(texts)).astype(np.float64) for term in terms]
    return scorer.scheme.null.normal_score(*sums)


def predicted_scores(scorer: Scorer, evidence: Evidence, batch: Batch | None, texts: Ints) -> Floats:
    """Of some of the `evidence`'s texts. The `batch` that it came from supplies their prompts."""
    batch = batch or Batch(evidence.tokens, evidence.offsets, np.zeros(len(evidence), np.int64))
    turns = np.cumsum(evidence.lengths[texts]) // _TOKENS_AT_ONCE
    parts = [texts[turns == turn] for turn in np.unique(turns)]
    scores = [scores_under_predictor(scorer, batch.take(part, _LONGEST_PROMPT), evidence.take(part)) for part in parts]
    return np.concatenate([np.empty(0), *scores]).round(_DECIMALS)
