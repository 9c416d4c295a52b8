"""An output is in the log before it is solved, whatever becomes of the solve, and only once."""

import time

import pytest

from sigcore import BagSettings, DecisionSettings, Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.errors import SolverError
from sigcore.hosting import Engine, Erasure, Label, Learner, offline, stored
from sigcore.learning import grouping
from sigcore.milp import solve
from tests.support.commands import TOY_PROFILE
from tests.support.loads import weak_documents
from tests.support.texts import random_texts

OUTPUTS = [Document(token_ids=record["token_ids"], id=record["id"]) for record in weak_documents(60)]
IDS = [output.id for output in OUTPUTS]
NATURAL = [Document(token_ids=text, id=f"natural-{n}!") for n, text in enumerate(random_texts(250, 150, seed=1))]


class Bench:
    def __init__(self, mode="calibrated", natural=NATURAL, **bag):
        self.profile = Profile(**TOY_PROFILE, decision=DecisionSettings(mode=mode), bag=BagSettings(**bag))
        self.scorer = Engine(self.profile).scorer
        self.learner = Learner(self.scorer, "default")
        self.give(natural, watermarked=False)
        self.learner.tick(10.0)

    def give(self, documents, watermarked=True, now=0.0):
        labels = [offline.label_of(document, watermarked, 0) for document in documents]
        return self.learner.observe(self.scorer.usable_evidence(documents, logged=True), labels, now)

    def solve(self, task, now=0.0):
        self.learner.adopt(task, solve.learn_signature(task.outputs, self.scorer.scheme.null, task.goal), now)

    def solve_all(self, now=0.0):
        for task in self.learner.solves.due(now):
            self.solve(task, now)

    def restart(self):
        listing, blobs = stored.dismantle(bag := self.learner.commit(0.0))
        self.learner = Learner(
            self.scorer, "default", listing.assemble(blobs.get, bag.storage), self.learner.checkpoint()
        )

    def verdicts(self, documents=OUTPUTS):
        return Detector(self.profile, self.learner.commit(0.0)).detect_many(documents)

    def named(self, documents=OUTPUTS):
        return [verdict.source and verdict.source.id for verdict in self.verdicts(documents)]


def test_an_output_is_named_before_its_solve_and_under_the_id_that_its_signature_will_have():
    bench = Bench(group_size=60)
    for start in range(0, 50, 7):
        bench.give(OUTPUTS[start : start + 7])
        assert bench.named() == IDS[: start + 7] + [None] * (53 - start)
    before = bench.verdicts(OUTPUTS[:56])
    assert {(verdict.stage, verdict.filtered) for verdict in before} == {("baseline", None)}

    bench.give(OUTPUTS[56:])
    bench.solve_all()
    (learned,) = (event for event in bench.learner.events if event.event == "learned")
    after = bench.verdicts()
    assert all(verdict.watermarked for verdict in after)
    assert {verdict.source.signature for verdict in before + after} == {learned.signature}


def test_how_the_outputs_came_in_changes_no_verdict():
    whole, in_pieces = Bench(group_size=60), Bench(group_size=60)
    whole.give(OUTPUTS)
    for start in range(0, 60, 7):
        in_pieces.give(OUTPUTS[start : start + 7])
        in_pieces.restart()
    found = []
    for bench in (whole, in_pieces):
        bench.solve_all()
        found.append([(own.score, own.threshold, own.source) for own in bench.verdicts()])
    assert found[0] == found[1]


def test_an_output_that_a_natural_text_copies_is_muted_before_anyone_sees_it():
    bench = Bench(natural=[Document(token_ids=OUTPUTS[1].token_ids, id="pasted"), *NATURAL])
    bench.give(OUTPUTS[:3])
    assert bench.named(OUTPUTS[:3]) == [IDS[0], None, IDS[2]]


def test_a_failed_solve_is_tried_again_ever_more_slowly_and_holds_no_other_up():
    bench = Bench(group_size=30)
    solves = bench.learner.solves
    bench.give(OUTPUTS)
    failing, other = solves.due(0.0)
    solves.fail(failing, "it crashed", 0.0)
    solves.fail(failing, "it crashed", 1.0)
    assert [[task.group for task in solves.due(now)] for now in (2.9, 3.0)] == [
        [other.group],
        [other.group, failing.group],
    ]
    bench.solve(other)
    assert (bench.named(), bench.learner.held.watermarked) == (IDS, 30)

    bench.restart()
    bench.solve_all()
    assert all(verdict.watermarked for verdict in bench.verdicts())


def test_a_group_that_fails_offline_is_named_and_is_solved_by_the_next_learner(monkeypatch, tmp_path, caplog):
    def fail(*_):
        raise SolverError("it went wrong")

    detector = Detector(Profile(**TOY_PROFILE))
    with monkeypatch.context() as patch:
        patch.setattr(solve, "learn_signature", fail)
        save_bags(tmp_path / "bag", {"default": learn(detector, OUTPUTS, NATURAL)})
    detector.use(load_bags(tmp_path / "bag")["default"])
    assert ("it went wrong" in caplog.text, [own.source.id for own in detector.detect_many(OUTPUTS)]) == (True, IDS)
    detector.use(offline.conclude(Learner(Engine(detector.profile).scorer, "", detector.bag, streaming=False)))
    assert all(verdict.watermarked for verdict in detector.detect_many(OUTPUTS))


@pytest.mark.parametrize("mode", ["calibrated", "paper"])
def test_a_result_is_dropped_if_one_of_its_outputs_was_erased_meanwhile(mode):
    bench = Bench(mode, group_size=10, time_limit=0.1)
    bench.give(OUTPUTS[:10])
    (task,) = bench.learner.solves.due(0.0)
    bench.learner.keeper_at(0.0).erase([IDS[3]], Erasure())
    bench.solve(task)
    assert bench.learner.bag.signatures == []
    bench.solve_all()
    assert [signature.report.texts for signature in bench.learner.bag.signatures] == [9]


@pytest.mark.parametrize("mode", ["calibrated", "paper"])
def test_an_output_that_is_sent_again_is_skipped_wherever_the_first_one_is(mode):
    bench = Bench(mode, group_size=10, time_limit=0.1)
    bench.give(OUTPUTS[:10])
    bench.solve_all()
    bench.give(OUTPUTS[10:25])
    bench.restart()
    taken = bench.give(OUTPUTS[:28] * 2)
    assert ([label.id for label in taken.new], taken.repeats) == (IDS[25:28], 53)
    assert bench.learner.scorecard.watermarked == 28


def test_outputs_that_paper_mode_has_learned_are_logged_when_they_are_sent_again_in_calibrated_mode():
    bench = Bench(natural=[], order=3)
    bench.learner = Learner(
        bench.scorer, "default", learn(Detector(Bench("paper", [], order=3).profile), OUTPUTS[:3], [])
    )
    bench.give(OUTPUTS[:3])
    assert bench.named(OUTPUTS[:3]) == IDS[:3]


def test_only_the_same_id_with_the_same_text_and_prompt_is_a_repeat():
    bench = Bench()
    text = OUTPUTS[0].token_ids
    bench.give([Document(token_ids=text, id="a")])
    bench.restart()
    others = [
        Document(token_ids=text, id="b"),
        Document(token_ids=text[1:], id="a"),
        Document(token_ids=text, id="a", prompt=text[:50]),
    ]
    assert (bench.give(others).repeats, bench.give(NATURAL[:5], watermarked=False).repeats) == (0, 5)


@pytest.mark.parametrize("mode", ["calibrated", "paper"])
def test_an_import_adds_what_is_new_of_a_group_that_only_starts_alike(mode):
    detector = Detector(Bench(mode, natural=[], time_limit=0.1).profile)
    ours = learn(detector, OUTPUTS[:10], [])
    ours = ours.erasing([IDS[3]]) if mode == "calibrated" else ours
    both = ours.importing(theirs := learn(detector, [OUTPUTS[0], *OUTPUTS[10:20]], []))
    assert ours.groups[0].id == theirs.groups[0].id != both.groups[1].id
    assert both.held_among(IDS) == {*ours.held_among(IDS), *IDS[10:20]}
    assert (both.output_count, len(both.importing(theirs).groups)) == (19 * (mode == "calibrated"), 2)


def test_in_a_large_bag_a_slow_stream_grows_one_signature_and_each_output_still_gets_its_help(monkeypatch):
    monkeypatch.setattr(grouping, "_FEWEST_FOR_GROWING", 5)
    bench = Bench(group_size=40)
    for number, output in enumerate(OUTPUTS):
        bench.give([output], now=30.0 * number)
        bench.learner.tick(30.0 * number + 30)
        bench.solve_all()
        if number % 20 == 7:
            assert bench.verdicts([output])[0].watermarked
            bench.restart()
    bag = bench.learner.bag
    assert [group.output_count for group in bag.groups] == [1] * 5 + [40, 15]
    assert ([signature.report.texts for signature in bag.signatures], bench.named()) == ([1] * 5 + [40, 15], IDS)
    assert all(verdict.watermarked for verdict in bench.verdicts())


def test_a_slow_stream_is_solved_whole_even_where_a_full_group_would_not_be(monkeypatch):
    monkeypatch.setattr(grouping, "_FEWEST_FOR_GROWING", 0)
    bench = Bench(batch_size=4, group_size=50)
    for number, output in enumerate(OUTPUTS[:10]):
        bench.give([output], now=60.0 * number)
        bench.learner.tick(60.0 * number + 30)
        bench.solve_all()
    assert [signature.report.texts for signature in bench.learner.bag.signatures] == [4, 4, 2]


def test_a_group_that_waits_longer_than_max_age_does_not_take_its_new_outputs_with_it():
    bench = Bench(max_age=1000, max_wait=86_400)
    for output, now in zip(OUTPUTS, (0, 990), strict=False):
        bench.give([output], now=now)
        bench.learner.commit(now)
    bench.learner.tick(1001)
    assert bench.named(OUTPUTS[:2]) == [None, IDS[1]]


def test_a_growing_group_is_closed_in_time_for_max_age(monkeypatch):
    monkeypatch.setattr(grouping, "_FEWEST_FOR_GROWING", 0)
    bench = Bench(max_age=100_000)
    for output, now in zip(OUTPUTS, (0, 500, 2000), strict=False):
        bench.give([output], now=now)
        bench.learner.tick(now + 30)
        bench.solve_all(now + 30)
    bench.learner.tick(101_000)
    assert bench.named(OUTPUTS[:3]) == [None, None, IDS[2]]


@pytest.mark.parametrize(("natural", "left"), [(250, 249), (200, None)])
def test_no_calibration_rests_on_an_erased_natural_text(natural, left):
    bench = Bench(natural=NATURAL[:natural])
    bench.restart()
    before = bench.learner.bag.calibration
    bench.learner.keeper_at(0.0).erase(["natural-7!"], Erasure())
    bag = bench.learner.commit(0.0)
    _, blobs = stored.dismantle(bag)
    assert (bag.calibration and bag.calibration.texts, before.table.name in blobs) == (left, False)
    assert not any(b"natural-7!" in bytes(blob.data) for blob in blobs.values())
    assert bench.learner.held.natural == natural - 1


def test_a_natural_text_that_has_left_the_window_can_be_erased_while_the_calibration_rests_on_it():
    bench = Bench(natural=[], calibration_size=400)
    many = [Document(token_ids=text, id=n) for n, text in enumerate(random_texts(410, 100, seed=2))]
    bench.give(many[:400], watermarked=False)
    bench.learner.keeper_at(0.0).calibrate("for the test")
    bench.give(many[400:], watermarked=False)
    before = bench.learner.commit(0.0).calibration
    bench.learner.keeper_at(0.0).erase(["0"], Erasure())
    assert (0 in before.natural.ids, bench.learner.bag.calibration.natural.ids) == (True, list(range(10, 410)))


@pytest.mark.parametrize(
    "watermark",
    [
        {"scheme": "sweet", "toolkit": "markllm"},
        {"scheme": "exp", "toolkit": "vllm"},
        {"scheme": "synthid", "toolkit": "transformers", "key": [1, 2, 3]},
        {"decoder_start_token_id": 2},
    ],
    ids=str,
)
def test_stored_texts_score_as_they_did_and_hold_no_evidence(watermark):
    scorer = Engine(Profile(**TOY_PROFILE | watermark)).scorer
    texts = [[5, 5, 5, 5, 5, *text, *text[:20]] for text in random_texts(300, 60, seed=0)]
    documents = [Document(token_ids=text, entropies=[token % 3 for token in text]) for text in texts]
    evidence = scorer.usable_evidence(documents, logged=True)
    learner = Learner(scorer, "", streaming=False)
    learner.observe(evidence, [Label(True, n) for n in range(300)], time.time())
    listing, blobs = stored.dismantle(learner.commit(time.time()))
    (kept,) = listing.assemble(blobs.get, learner.bag.storage).groups[0].unsolved
    again = kept.scored(scorer).evidence
    for name in ("tokens", "values", "draws", "unique", "quoted"):
        assert getattr(again, name).tolist() == getattr(evidence, name).tolist(), name
    assert not any(evidence.draws[10:11].tobytes() in bytes(blob.data) for blob in blobs.values() if evidence.draws[10])
