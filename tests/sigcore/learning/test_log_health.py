from functools import cache

import msgspec
import numpy as np
import pytest

from sigcore import BagSettings, DecisionSettings, Detector, Document, Profile
from sigcore.bags import stored
from sigcore.detector import engine_of
from sigcore.learning.labels import Label
from sigcore.learning.learner import Checkpoint, Learner
from sigcore.learning.log_health import LogHealth, LogState, LogWatch
from sigcore.learning.mark import LostMark
from sigcore.watermarks.evidence import Evidence
from tests.support.simulated_logs import NULLS, SUBJECTS, Model, answers_until, healths
from tests.support.texts import generate, random_texts, sample_texts

HOUR, DAY = 3600, 86_400


@cache
def toy(key, vocab_size=1000):
    return Detector(Profile(scheme="kgw", toolkit="transformers", key=key, vocab_size=vocab_size))


def scorer_of(key, vocab_size=1000):
    return engine_of(toy(key, vocab_size)).scorer


@cache
def marked(key, seed=0):
    return generate(toy(key), 200, 100, seed=100 * key + seed)


def unmarked(count, seed=0):
    return random_texts(count, 100, seed)


class Log:
    """A learner under key 1, which is handed outputs as the service hands them."""

    def __init__(self, others=None, mode="calibrated"):
        self.scorer = scorer_of(1).with_settings(DecisionSettings(mode=mode), BagSettings(group_size=100_000))
        self.learner = Learner(self.scorer, "default")
        self.others = others or {}
        self.sent = 0

    def send(self, texts, at_once=100, times=None, gap=None):
        for start in range(0, len(texts), at_once):
            documents = [Document(token_ids=text) for text in texts[start : start + at_once]]
            numbers = range(self.sent, self.sent + len(documents))
            own_times = times[start : start + at_once] if times else numbers
            labels = [Label(True, n, logged_at=float(at), gap=gap) for n, at in zip(numbers, own_times, strict=True)]
            self.learner.observe(self.scorer.usable_evidence(documents), labels, now=100.0 * DAY)
            self.learner.log_watch.look_for_other_marks(dict(zip(labels, documents, strict=True)), self.others)
            self.sent += len(documents)
        return self.learner.log_health

    def restart(self):
        bag = self.learner.commit(100.0 * DAY)
        saved = stored.unpack(stored.pack(self.learner.checkpoint()), Checkpoint, "it")
        assert msgspec.json.decode(msgspec.json.encode(saved), type=Checkpoint) == saved
        self.learner = Learner(self.scorer, "default", bag, saved)
        return self.learner.log_health


def used_to(model, subject="prose"):
    watch = LogWatch(model.null, LogState())
    list(healths(watch, model.answers(subject, 100), at_once=100))
    return watch


@pytest.mark.parametrize(("scheme", "count"), [("kgw", 100_000), ("synthid", 20_000), ("gumbel", 20_000)])
def test_healthy_answers_raise_nothing(scheme, count):
    model = Model(scheme, seed=0)
    watch = LogWatch(model.null, LogState())
    assert not any(now.lost_mark for run in model.healthy_runs(count) for now in healths(watch, run, at_once=10))


@pytest.mark.parametrize("scheme", NULLS)
def test_a_switched_off_mark_is_missed_within_100_answers_and_soon_found_again(scheme):
    model = Model(scheme, seed=1)
    for subject in (name for name, own in SUBJECTS.items() if own.free):
        watch = used_to(model, subject)
        assert 60 < answers_until(watch, model.answers(subject, 100, marked=False), lost=True) <= 100
        assert answers_until(watch, model.answers("prose", 20), lost=False) <= 20


def test_stock_phrases_that_lean_green_do_not_hide_the_loss():
    model = Model("kgw", seed=2)
    watch, answers = used_to(model), model.answers("code", 100, marked=False)
    answers.values[(answers.draws < 10**6) & (answers.draws % 10 == 0)] = 1
    assert answers_until(watch, answers, lost=True) <= 100
    assert watch.health.mark > 0.7


def test_a_marked_answer_from_a_cache_does_not_hide_the_loss():
    log = Log()
    log.send(marked(1))
    assert log.send([text if n % 5 else marked(1)[-1] for n, text in enumerate(unmarked(100))]).lost_mark


def test_thousands_of_refusals_do_not_add_to_a_short_recital():
    model = Model("kgw", seed=3)
    answers = Evidence.join([model.answers("refusal", 2000), model.answers("recited", 50)])
    assert not any(now.lost_mark for now in healths(used_to(model), answers))


def test_weak_marks_raise_nothing(detector):
    samples = [Document(text) for name in ("news", "code") for text in sample_texts(f"{name}-watermarked")[:400]]
    faint = [Document(token_ids=text) for text in generate(toy(1), 1000, 100, seed=5, strength=0.15)]
    for scorer, documents in ((engine_of(detector).scorer, samples), (scorer_of(1), faint)):
        watch = LogWatch(scorer.scheme.null, LogState())
        assert not any(now.lost_mark for now in healths(watch, scorer.usable_evidence(documents), at_once=4))
        assert 0.5 < watch.health.mark < 3


def test_a_log_that_never_had_the_mark():
    log = Log()
    assert log.send(unmarked(10)).mark is None
    assert log.send(unmarked(90, seed=1)).lost_mark == (0, 100, None, None)


@pytest.mark.parametrize(
    ("at_once", "is_far_behind", "mode"), [(1, False, "calibrated"), (512, True, "calibrated"), (100, False, "paper")]
)
def test_the_loss_is_the_same_however_the_outputs_come(at_once, is_far_behind, mode):
    log = Log(mode=mode)
    log.learner.is_far_behind = is_far_behind
    health = log.send(marked(1) + unmarked(100), at_once)
    assert health.lost_mark == (200, 100, pytest.approx(6, abs=0.5), None)  # 7 in 16 are green, and not 4
    assert abs(health.mark) < 0.5


def test_a_loss_outlasts_a_restart_and_is_not_taken_for_the_usual_strength():
    log = Log()
    assert not log.send(marked(1) + unmarked(60)).lost_mark
    log.restart()
    lost = log.send(unmarked(500, seed=1)).lost_mark
    assert (lost.since, lost.outputs, log.restart().lost_mark) == (200, 560, lost)
    assert log.send(marked(1, seed=1)[:1]).lost_mark
    assert not log.send(marked(1, seed=1)[1:20]).lost_mark
    assert log.send(unmarked(100, seed=2)).lost_mark.usual == pytest.approx(lost.usual, abs=0.2)


def test_an_older_checkpoint_opens():
    older = msgspec.msgpack.encode({"scorecard": {"watermarked": 5}, "last_used": []})
    health = Learner(scorer_of(1), "default", saved=msgspec.msgpack.decode(older, type=Checkpoint)).log_health
    assert (health.mark, health.lost_mark, health.partial_prompts, health.stopped_since(DAY)) == (None, None, {}, None)


@pytest.mark.parametrize("at_once", [1, 100])
def test_the_other_profile_is_named_with_the_loss_and_follows_later_changes(at_once):
    log = Log({"small": scorer_of(2, vocab_size=50), "second": scorer_of(2), "third": scorer_of(3)})
    log.send(marked(1))
    named = [log.send(marked(2)[start : start + at_once]).lost_mark for start in range(0, 100, at_once)]
    assert {lost.other_profile for lost in named if lost} == {"second"}
    assert log.restart().lost_mark.other_profile == "second"
    assert log.send(marked(3)[:100], at_once).lost_mark.other_profile == "third"
    assert log.send(unmarked(100), at_once).lost_mark.other_profile is None
    assert log.send(marked(2)[100:], at_once).lost_mark.other_profile == "second"


def test_100_other_profiles_cost_nothing_while_all_is_well_and_little_afterwards(monkeypatch):
    other, scored = scorer_of(2), []
    evidence = other.evidence
    monkeypatch.setattr(other, "evidence", lambda documents: scored.extend(documents) or evidence(documents))
    log = Log({f"other-{number}": other for number in range(100)})
    log.send(marked(1), at_once=10)
    assert not scored
    assert log.send(unmarked(2000), at_once=20).lost_mark.other_profile is None
    assert 1200 <= len(scored) <= 1200 + 2000 / 4


def test_the_share_of_partial_prompts_fades():
    log = Log()
    assert log.send(unmarked(19), gap="cut").partial_prompts == {}
    assert log.send(unmarked(19, seed=1)).partial_prompts == {"cut": pytest.approx(0.5, abs=0.03)}
    assert log.send(unmarked(1200, seed=2)).partial_prompts == {}


def office_hours(days):
    return [day * DAY + hour * HOUR for day in range(days) if day % 7 < 5 for hour in range(9, 18)]


@pytest.mark.parametrize(
    ("times", "patience"),
    [
        ([n * 60 for n in range(10)], HOUR),
        (office_hours(3), 32 * HOUR),
        (office_hours(9), 4 * DAY),
        ([0] + [3 * DAY + n * 1800 for n in range(15 * 48)], HOUR),  # the long pause has been forgotten
    ],
)
@pytest.mark.parametrize("at_once", [7, 512])
def test_a_stream_has_stopped_after_an_unusual_silence(times, patience, at_once):
    log = Log()
    log.send(random_texts(len(times), 5, seed=0), at_once, times)
    health = log.restart()
    assert health.stopped_since(times[-1] + patience - 1) is None
    assert health.stopped_since(times[-1] + patience + 1) == times[-1]


def test_an_import_is_no_stream():
    assert Log().send(unmarked(500), times=np.linspace(0, 480, 500).tolist()).stopped_since(50 * DAY) is None


def test_resent_outputs_change_nothing():
    log, texts = Log(), unmarked(50)
    before = log.send(texts, times=[n * 60 for n in range(50)])
    log.sent = 0
    assert log.send(texts, times=[DAY] * 50) == before


def test_an_old_log_that_is_sent_later_neither_loses_the_mark_nor_brings_it_back():
    scorer = scorer_of(1)
    watch = LogWatch(scorer.scheme.null, LogState())

    def is_lost_after(texts, days_ago):
        labels = [Label(True, number, made_at=(100 - days_ago) * DAY) for number in range(len(texts))]
        evidence = scorer.usable_evidence([Document(token_ids=text) for text in texts])
        watch.add(evidence, range(len(texts)), labels, now=100 * DAY)
        return watch.health.lost_mark is not None

    assert not is_lost_after(marked(1), days_ago=0.5)
    assert not is_lost_after(unmarked(200), days_ago=90)
    assert is_lost_after(unmarked(200, seed=1), days_ago=0)
    assert is_lost_after(marked(1, seed=1), days_ago=2)


@pytest.mark.parametrize(
    ("other_began", "other_last", "carried", "now", "has_moved"),
    [
        pytest.param(99.9, 100.5, None, 100.5, True, id="a rotation"),
        pytest.param(99.9, 100.001, None, 100.5, False, id="a rotation, and then both stop"),
        pytest.param(1, 100.5, None, 100.5, False, id="another tenant goes on"),
        pytest.param(1, 108, None, 108, True, id="another tenant goes on for a week"),
        pytest.param(1, 100, None, 108, False, id="all stop for a week"),
        pytest.param(1, 100.01, "other", 100.01, True, id="the outputs are logged under the key that they carry"),
    ],
)
def test_a_log_is_not_missed_once_its_outputs_go_to_another_profile(other_began, other_last, carried, now, has_moved):
    lost = LostMark(99 * DAY, 100, None, carried) if carried else None
    own = LogHealth(lost_mark=lost, first_output=DAY, last_output=100 * DAY)
    other = LogHealth(first_output=other_began * DAY, last_output=other_last * DAY)
    assert own.has_moved({"own": own, "other": other}, now * DAY) == has_moved
