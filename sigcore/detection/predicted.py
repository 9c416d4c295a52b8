"""The score of a text when each token is centred on what a language model expected in its place."""

import numpy as np

from sigcore.base.arrays import Floats, Ints, owners
from sigcore.base.ngrams import first_positions
from sigcore.batch import Batch
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence

LONGEST_PREDICTED = 20_000  # tokens. A longer text would hold a worker up for minutes, and hardly needs the help.
_LONGEST_PROMPT = 512
_TOKENS_AT_ONCE = 16_384
_DECIMALS = 3  # a model's last bits depend on what else is in its batch


def _scores(scorer: Scorer, batch: Batch, texts: Evidence) -> Floats:
    assert scorer.predictor
    likely, chances = scorer.predictor.predict(np.split(batch.tokens, batch.offsets[1:-1]))
    values, draws = scorer.scheme.rivals(batch, likely)
    own = batch.text_positions
    coefficients = np.column_stack([np.ones(len(own)), -chances[own]]) * (texts.draws != 0)[:, None]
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
    scores = [_scores(scorer, batch.take(part, _LONGEST_PROMPT), evidence.take(part)) for part in parts]
    return np.concatenate([np.empty(0), *scores]).round(_DECIMALS)
