"""Real answers, cut to mixed lengths, under their own key and then with the mark off or under another key."""

import numpy as np
import pytest

from sigcore import Document, Profile
from sigcore.learning.log_health import LogState, LogWatch
from sigcore.scoring.scorer import Scorer
from tests.reference.data import outside
from tests.support.simulated_logs import answers_until, healths


def cuts(evidence, count, chance):
    """A median of 100 tokens, and 15% of one."""
    texts = chance.integers(0, len(evidence), count)
    wanted = np.where(chance.random(count) < 0.15, 1, chance.lognormal(np.log(100), 0.9, count)).astype(np.int64)
    lengths = np.minimum(evidence.lengths[texts], wanted)
    return evidence.between(evidence.offsets[texts] + chance.integers(evidence.lengths[texts] - lengths + 1), lengths)


@pytest.mark.parametrize(("name", "plain"), [("qwen-synthid", "nowm"), ("xsir-mistral", "human")])
def test_a_real_mark_is_missed_only_when_it_has_gone(name, plain):
    settings, records = outside(name)
    other_key = np.add(settings["key"], 2).tolist()
    own, other = Scorer(Profile(**settings)), Scorer(Profile(**settings | {"key": other_key}))
    marked, unmarked = (
        [Document(token_ids=r["token_ids"]) for r in records if r["meta"]["variant"].startswith(variant)]
        for variant in ("wm", plain)
    )
    chance, watch = np.random.default_rng(0), LogWatch(own.scheme.null, LogState())
    healthy = own.usable_evidence(marked)
    assert not any(now.lost_mark for now in healths(watch, cuts(healthy, 10_000, chance), at_once=2))
    for gone in (own.usable_evidence(unmarked), other.usable_evidence(marked)):
        assert answers_until(watch, cuts(gone, 100, chance), lost=True) <= 100
        assert answers_until(watch, cuts(healthy, 20, chance), lost=False) <= 20
        list(healths(watch, cuts(healthy, 100, chance), at_once=100))
