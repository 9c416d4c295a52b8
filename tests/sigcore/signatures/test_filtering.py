from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigcore import Bag, DecisionSettings, Detector, Document, Profile
from sigcore.bags.binding import Binding
from sigcore.detector import engine_of
from sigcore.group import Group
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.signature import SolveReport
from tests.support.texts import random_texts

PAPER = Profile(scheme="unigram", toolkit="markllm", key=3, vocab_size=1000, decision=DecisionSettings(mode="paper"))
DETECTOR = Detector(PAPER)
SCORER = engine_of(DETECTOR).scorer
COLOURS = SCORER.usable_evidence([Document(token_ids=range(1000))]).values
GREEN, RED = np.flatnonzero(COLOURS).tolist(), np.flatnonzero(COLOURS == 0).tolist()


def signature(ngrams):
    report = SolveReport(texts=0, objective=0, bound=0, status="optimal", seconds=0)
    return NgramSignature.of(np.array(ngrams, np.int32), report)


def judged(text, *signatures):
    lists = [signature([[token] for token in tokens]) for tokens in signatures]
    DETECTOR.use(
        Bag(Binding.to(SCORER), groups=tuple(Group(str(n), 0.0, signature=own) for n, own in enumerate(lists)))
    )
    return DETECTOR.detect(text)


TOKENS = st.integers(0, 3)
NGRAM_SETS = st.integers(1, 4).flatmap(lambda order: st.sets(st.tuples(*[TOKENS] * order), min_size=1, max_size=6))


@given(st.lists(st.lists(TOKENS, max_size=15), min_size=1, max_size=4), st.lists(NGRAM_SETS, min_size=1, max_size=4))
def test_a_token_is_kept_only_if_no_ngram_covers_it(texts, ngram_sets):
    evidence = SCORER.usable_evidence([Document(token_ids=text) for text in texts])
    matches = NgramIndex([signature(sorted(ngrams)) for ngrams in ngram_sets]).match(evidence)
    sums, counts = matches.dropped(evidence.counted)
    for row, text in enumerate(texts):
        for column, ngrams in enumerate(ngram_sets):
            hits = [(at, g) for g in ngrams for at in range(len(text)) if tuple(text[at : at + len(g)]) == g]
            covered = {at + step for at, g in hits for step in range(len(g))}
            assert counts[row, column] == len(covered)
            assert sums[row, column] == sum(COLOURS[text[at]] for at in covered)
            own = (matches.texts == row) & (matches.signatures == column)
            assert set(matches.support()[own]) <= {len({g for _, g in hits})}
            assert matches.where(own).mask().sum() == len(covered)


def test_the_second_stage_takes_the_best_signature():
    verdict = judged(GREEN[:40] + RED[:40], RED[:10], RED[:36])
    assert (verdict.stage, verdict.watermarked, verdict.calibrated) == ("signature", True, False)
    assert (verdict.filtered.kept, verdict.filtered.signature) == (44, DETECTOR.bag.groups[1].id)
    assert verdict.score == verdict.filtered.z == pytest.approx((40 - 22) / np.sqrt(11))


def test_the_second_stage_does_not_run_after_a_positive_baseline():
    verdict = judged(GREEN[:60] + RED[:5], RED[:5])
    assert (verdict.stage, verdict.watermarked, verdict.filtered) == ("baseline", True, None)


def test_the_second_stage_needs_min_kept_tokens():
    assert judged(GREEN[:30] + RED[:40], RED[:40]).watermarked
    assert not judged(GREEN[:29] + RED[:40], RED[:40]).watermarked


def test_paper_mode_warns_and_uses_the_papers_thresholds(caplog):
    exp = Detector(replace(PAPER, scheme="exp"))
    assert "no control of the false-positive rate" in caplog.text
    assert exp.detect(random_texts(1, 50, seed=0)[0]).threshold == pytest.approx(3.719, abs=1e-3)
    assert [replace(PAPER, scheme=scheme).order for scheme in ("kgw", "sweet", "unigram", "exp")] == [2, 2, 3, 4]
