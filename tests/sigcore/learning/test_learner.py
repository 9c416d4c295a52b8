import math
import random
import time

import pytest

from sigcore import BagSettings, Document
from sigcore.bags.erasures import Erasure
from sigcore.detection.document_drift import DocumentDrift
from sigcore.detection.rules import rule_for
from sigcore.detector import engine_of
from sigcore.learning.labels import Label
from sigcore.learning.learner import Learner
from sigcore.learning.offline import conclude, feed, numbered, solve_due
from sigcore.stats.drift import Monitor
from tests.support.texts import generate, sample_texts

NEWS, CODE, NATURAL = (sample_texts(name) for name in ("news-watermarked", "code-watermarked", "news-natural"))


class Bench:
    def __init__(self, detector, **bag):
        self.scorer = engine_of(detector).scorer.with_settings(detector.profile.decision, BagSettings(**bag))
        self.learner = Learner(self.scorer, "default")

    def evidence(self, texts):
        return self.scorer.usable_evidence(
            [Document(text=t) if isinstance(t, str) else Document(token_ids=t) for t in texts]
        )

    def give(self, texts, watermarked=True):
        feed(self.learner, self.evidence(texts), numbered(texts, watermarked))

    def events(self, kind):
        return [event for event in self.learner.events if event.event == kind]

    @property
    def keeper(self):
        return self.learner.keeper_at(time.time())

    def flagged(self, texts):
        return rule_for(self.scorer, self.learner.bag).decide(self.evidence(texts)).flagged


def test_a_natural_text_that_comes_again_counts_once_for_the_calibration(detector):
    bench = Bench(detector, calibration_size=400)
    bench.give(NATURAL[:20] * 30, watermarked=False)
    assert bench.learner.bag.calibration is None
    bench.give(NATURAL[20:220] * 2, watermarked=False)
    conclude(bench.learner)
    assert bench.learner.bag.calibration.texts == 200


def test_a_text_is_tested_before_it_is_learned_from(detector):
    bench = Bench(detector, group_size=100)
    bench.give(NATURAL[:250], watermarked=False)
    bench.give(NEWS[:300])
    assert len(bench.learner.bag.signatures) == 3
    assert bench.flagged(NEWS[:300]).all()
    assert 0.45 < bench.learner.scorecard.recall.value < 0.7


def test_a_learner_that_is_far_behind_logs_every_output_and_tests_a_sample_and_every_natural_text(detector):
    bench = Bench(detector, group_size=10_000)
    bench.learner.is_far_behind = True
    for start in range(0, 1200, 50):
        bench.give(NEWS[start : start + 50])
        bench.give(NATURAL[start // 10 : start // 10 + 5], watermarked=False)
    card = bench.learner.scorecard
    assert (card.watermarked, card.recall.trials, card.natural, card.fpr.trials) == (1200, 150, 120, 120)
    assert bench.learner.commit(time.time()).output_count == 1200


def test_only_the_first_b_of_every_g_texts_are_solved_and_all_are_named(detector):
    bench = Bench(detector, batch_size=20, group_size=50)
    bench.give(NATURAL[:250], watermarked=False)
    bench.give(NEWS[:110])
    assert [event.figures["texts"] for event in bench.events("learned")] == [20, 20]
    assert bench.flagged(NEWS[:20] + NEWS[50:70]).all()
    detector.use(bench.learner.commit(time.time()))
    verdicts = detector.detect_many(NEWS[:110])
    assert [verdict.source.id for verdict in verdicts] == list(range(110))
    assert {verdict.stage for verdict in verdicts[20:50] + verdicts[70:]} == {"baseline"}


def test_a_part_filled_group_is_solved_after_the_wait(detector):
    bench = Bench(detector, max_wait=60)
    learner = bench.learner
    learner.observe(bench.evidence(NEWS[:10]), numbered(NEWS[:10], True), now=1000)
    learner.tick(1059)
    learner.tick(1061, idle=False)
    assert list(learner.solves.due(1061)) == []
    learner.tick(1061)
    solve_due(learner)
    assert [(event.reason, event.figures["texts"]) for event in learner.events] == [("the group waited 60 s", 10)]


def test_the_cap_retires_the_oldest_which_stays_retrievable(detector):
    bench = Bench(detector, group_size=20, max_signatures=2, max_retired=1)
    bench.give(NEWS[:80])
    ids = [event.signature for event in bench.events("learned")]
    assert [group.id for group in bench.learner.bag.groups] == ids[2:]
    assert [(e.signature, "max_signatures" in e.reason) for e in bench.events("retired")] == [
        (ids[0], True),
        (ids[1], True),
    ]
    assert bench.learner.bag.retired == (bench.learner.bag.find(ids[1]),)


@pytest.mark.parametrize(("first", "group"), [(1000, 1000), (700, 500), (400, 200)])
def test_a_shift_from_news_to_code_learns_early_and_retires_the_stale_signature(detector, first, group):
    bench = Bench(detector, group_size=group, retire_after_unused=0)
    bench.give(NATURAL[:300], watermarked=False)
    bench.give(NEWS[:first])
    stale = {group.id for group in bench.learner.bag.active}
    assert not bench.events("drift")
    bench.give(CODE[:600])
    misses = next(event for event in bench.events("drift") if event.figures["monitor"] == "misses")
    assert misses.figures["before"] < 0.5 < misses.figures["after"]
    assert misses.figures["after"] - misses.figures["before"] > 0.15
    assert (
        {event.signature for event in bench.events("retired")}
        == stale
        == {group.id for group in bench.learner.bag.groups if group.stale}
    )
    assert any(event.reason.startswith("misses rose") for event in bench.events("learned"))


@pytest.mark.slow
@pytest.mark.parametrize(("texts", "seed"), [(NEWS, 0), (NEWS, 1), (CODE, 2)], ids=["news", "news again", "code"])
def test_a_steady_stream_reports_no_drift(detector, texts, seed):
    bench = Bench(detector, group_size=200)
    stream = [(text, True) for text in texts] + [(text, False) for text in NATURAL]
    random.Random(seed).shuffle(stream)
    feed(
        bench.learner,
        bench.evidence([text for text, _ in stream]),
        [Label(label, n) for n, (_, label) in enumerate(stream)],
    )
    assert {event.event for event in bench.learner.events} == {"learned", "recalibrated"}


def test_a_threshold_raised_by_a_few_natural_texts_is_no_drift(detector):
    bench = Bench(detector)
    high = [text for text in NEWS[900:] if 3.2 < detector.detect(text).score < 3.5][:5]
    bench.give(NEWS[:400])
    bench.give(high + NATURAL[:195], watermarked=False)
    assert bench.events("recalibrated")[-1].figures["threshold_200"] > 3.2
    bench.give(NEWS[400:900])
    assert bench.flagged(NEWS[400:900]).mean() < 0.35
    assert bench.events("drift") == []


def test_an_improvement_is_reported_and_retires_nothing(detector):
    bench = Bench(detector, group_size=400)
    bench.give(NATURAL[:300], watermarked=False)
    bench.give(NEWS[:400])
    bench.give([first + second for first, second in zip(NEWS[400:700], NEWS[700:1000], strict=True)])
    assert {(event.figures["monitor"], event.figures["direction"]) for event in bench.events("drift")} == {
        ("misses", "down")
    }
    assert (len(bench.events("learned")), bench.events("retired")) == (1, [])


def test_false_alarms_over_the_budget_suspend_the_signatures_until_they_stop(detector):
    bench = Bench(detector, group_size=200)
    bench.give(NATURAL[:250], watermarked=False)
    bench.give(NEWS[:200])
    rescued = [
        text for text, plain in zip(NEWS[:200], detector.detect_many(NEWS[:200]), strict=True) if plain.score < 2
    ]
    bench.give(rescued[:8], watermarked=False)
    (alarm,) = bench.events("over_budget")
    assert alarm.figures["suspended"]
    assert alarm.figures["fpr_lower"] > 0.01
    assert not bench.flagged(rescued[8:]).any()
    assert "suspended" in rule_for(bench.scorer, bench.learner.bag).note

    bench.give(NATURAL[250:] + sample_texts("code-natural")[:100], watermarked=False)
    assert len(bench.events("within_budget")) == 1
    assert bench.flagged(rescued[8:]).mean() > 0.9
    assert not bench.flagged(rescued[:8]).any()


def test_false_alarms_of_the_baseline_tighten_the_threshold(detector):
    bench = Bench(detector)
    bench.give(NATURAL, watermarked=False)
    leaning = generate(detector, 300, 200, seed=0, strength=0.5)
    before = bench.flagged(leaning).mean()
    bench.give(leaning, watermarked=False)
    figures = bench.events("over_budget")[0].figures
    assert (figures["suspended"], figures["tightening"] > 0) == (False, True)
    assert bench.flagged(generate(detector, 300, 200, seed=1, strength=0.5)).mean() < before / 5


def test_memory_is_bounded_by_the_settings(detector):
    bench = Bench(detector, batch_size=10, group_size=5000, calibration_size=400)
    bench.give(NEWS)
    bench.give(NATURAL, watermarked=False)
    assert bench.learner.held == (10, 400)


def test_a_monitor_gives_the_means_on_both_sides_and_the_place_of_the_change():
    chance = random.Random(0)
    values = [chance.random() < (0.2 if n < 3000 else 0.6) for n in range(3600)]
    (change, *_) = Monitor("misses").watch(values)
    assert (change.before, change.after) == (pytest.approx(0.2, abs=0.03), pytest.approx(0.6, abs=0.12))
    assert Monitor("misses").watch(chance.random() < 0.4 for _ in range(100_000)) == []


def test_documents_show_drift_without_labels(detector, news_bag):
    scorer, drift = engine_of(detector).scorer, DocumentDrift()

    def observe(texts, bag=news_bag):
        evidence = scorer.usable_evidence([Document(text=text) for text in texts])
        return {(change.monitor, change.rose) for change in drift.observe(rule_for(scorer, bag).decide(evidence))}

    assert observe(NATURAL[:300], news_bag.only(())) | observe(NATURAL[300:]) == set()
    assert observe(sample_texts("code-natural")) == {("dropped_share", False)}
    assert ("score", True) in observe(CODE[:300])


def test_a_signature_that_detectors_use_outlives_its_contribution(detector):
    bench = Bench(detector, group_size=400, retire_after_unused=1000)
    bench.give(NATURAL[:300], watermarked=False)
    bench.give(NEWS[:800])
    used, unused = (group.id for group in bench.learner.bag.active)
    bench.give(CODE[:390])
    assert {used, unused} <= {event.signature for event in bench.events("drift")}
    now = time.time()
    bench.learner.note_use({used: now + 900}, known_until=now + 950)
    bench.learner.tick(now + 5000, idle=False)
    bench.learner.note_use({}, known_until=math.inf)
    for later, retired in ((0, []), (1100, [unused]), (2000, [unused, used])):
        bench.learner.tick(now + later, idle=False)
        assert [event.signature for event in bench.events("retired")] == retired


def test_a_stale_signature_names_its_outputs_but_filters_none_until_it_is_restored(detector):
    bench = Bench(detector, group_size=400, retire_after_unused=0)
    bench.give(NATURAL[:300], watermarked=False)
    bench.give(NEWS[:400])
    (group,) = bench.learner.bag.groups
    bench.give(CODE[:390])
    assert [event.signature for event in bench.events("retired")] == [group.id]

    def named_and_stages():
        detector.use(bench.learner.commit(time.time()))
        verdicts = detector.detect_many(NEWS[:400])
        return [verdict.source and verdict.source.id for verdict in verdicts], {verdict.stage for verdict in verdicts}

    assert named_and_stages() == (list(range(400)), {"baseline"})
    bench.keeper.restore(group, "by hand")
    assert named_and_stages() == (list(range(400)), {"baseline", "signature"})
    bench.keeper.retire(group, "by hand")
    assert named_and_stages() == ([None] * 400, {"baseline"})


def test_a_signature_that_comes_after_the_shift_is_still_tried_on_it(detector):
    bench = Bench(detector, group_size=600, retire_after_unused=0)
    texts = NEWS[:600] + CODE[:500]
    bench.learner.observe(bench.evidence(texts), numbered(texts, True), time.time())
    solve_due(bench.learner)
    assert [event.signature for event in bench.events("retired")] == [bench.events("learned")[0].signature]


def test_an_unused_signature_stays_while_it_contributes(detector):
    bench = Bench(detector, group_size=400, retire_after_unused=0)
    bench.give(NEWS)
    assert (len(bench.learner.bag.signatures), bench.events("retired")) == (3, [])


@pytest.mark.parametrize("limit", [{"max_signatures": 3}, {"capacity": 14_000}], ids=str)
def test_a_full_bag_gives_up_an_unused_signature_first_and_use_survives_a_restart(detector, limit):
    bench = Bench(detector, group_size=20, **limit)
    bench.give(NEWS[:60])
    oldest, second, _ = (group.id for group in bench.learner.bag.groups)
    bench.learner.note_use({oldest: time.time() - 60}, known_until=math.inf)
    bench.learner = Learner(bench.scorer, "default", bench.learner.bag, bench.learner.checkpoint())
    bench.give(NEWS[60:80])
    assert [(event.signature, next(iter(limit)) in event.reason) for event in bench.events("retired")] == [
        (second, True)
    ]
    assert bench.events("retired")[0].figures == {"outputs_removed": 20}
    assert 0.75 < bench.learner.bag.fill(bench.scorer.profile) <= 1


def test_max_age_erases_signatures_in_force_and_retired(detector):
    bench = Bench(detector, group_size=20, max_signatures=2, max_age=500)
    bench.give(NEWS[:60])
    bench.learner.tick(time.time() + 400)
    assert len(bench.learner.bag.all_groups) == 3
    bench.learner.tick(time.time() + 600)
    assert bench.learner.bag.all_groups == ()
    assert sum("max_age" in event.reason for event in bench.events("retired")) == 3


def test_erasing_reaches_the_texts_that_are_still_held(detector):
    bench = Bench(detector, group_size=20)
    labels = [Label(n < 30, f"r{n}") for n in range(280)]
    feed(bench.learner, bench.evidence(NEWS[:30] + NATURAL[:250]), labels)
    ids = ["r1", "r25", "r100", "absent"]
    bench.keeper.erase(ids, Erasure())
    bag = bench.learner.bag
    assert (bag.erasures.among(ids), bag.held_among([*ids, "r2"])) == ({"r1", "r25", "r100"}, {"r2"})
    assert (bench.learner.held, bag.calibration.texts) == ((9, 249), 249)
