"""From the workers' reports to one status."""

import msgspec

from sigcore.hosting import DecoyTally
from stream.status.problems import problem
from stream.status.reports import Board, ProfileReport, Report, status_of

NOW = 1_780_000_000.0


def report(worker, roles=("detector",), time=NOW, problems=(), **figures):
    profiles = {"default": ProfileReport(**figures)}
    return Report(worker=worker, roles=list(roles), time=time, problems=list(problems), profiles=profiles)


def board_of(*reports, is_new=False):
    board = Board()
    for own in reports:
        board.hear(own if isinstance(own, bytes) else msgspec.json.encode(own), NOW, is_new)
    return board


def problems_of(board, now=NOW, own=None):
    return [(found.code, found.since) for found in status_of(board, now, own).problems]


def test_a_problem_of_several_workers_is_told_once_from_its_beginning_and_the_gravest_comes_first():
    first = report("a", problems=[problem("uncalibrated", "", 20, "default")])
    second = report("b", problems=[problem("uncalibrated", "", 10, "default")])
    learner = report("c", ["learner"], problems=[problem("mark_missing", "", 30, "default")])
    assert problems_of(board_of(first, second, learner)) == [("mark_missing", 30), ("uncalibrated", 10)]


def test_the_detectors_figures_are_added_up_and_the_others_are_the_learners():
    busy = {"recent_documents": 1000, "recent_flags": 200, "decoys": DecoyTally(500, 100_000, 400, 400)}
    board = board_of(report("a", **busy), report("b", **busy), report("c", ["learner"], mark=6.5))
    figures = status_of(board, NOW).profiles["default"]
    assert (figures.recent_flags, figures.decoy_fpr.texts, figures.decoy_fpr.estimate) == (400, 1000, 0.004)
    assert (figures.mark, round(figures.expected_false_flags, 1)) == (6.5, 6.4)


def test_a_worker_that_falls_silent_is_gone_and_a_standby_does_not_stand_for_it():
    learner = report("a", ["learner"], time=NOW - 20)
    board = board_of(learner, report("b", ["detector", "standby learner"]))
    assert problems_of(board) == []
    assert problems_of(board, NOW + 15) == [("learner_down", NOW - 20)]
    assert problems_of(board, NOW + 45) == [("service_down", NOW)]


def test_an_absence_dates_from_the_last_report_of_that_role_however_old():
    left = msgspec.structs.replace(report("b", time=NOW - 5), has_left=True)
    board = board_of(report("a", ["learner"], time=NOW - 40_000), left, report("c", ["standby learner"]))
    assert problems_of(board) == [("detector_down", NOW - 5), ("learner_down", NOW - 40_000)]
    assert "not known since when" in status_of(Board(), NOW).problems[0].message


def test_a_worker_with_a_wrong_clock_is_present_for_those_who_hear_it():
    assert problems_of(board_of(report("a", ["detector", "learner"], time=NOW - 7200), is_new=True)) == []


def test_a_worker_that_does_not_hear_itself_does_not_say_that_no_learner_is_there():
    own = report("a")
    assert problems_of(Board(), own=own) == []
    assert problems_of(board_of(own), own=own) == [("learner_down", NOW)]


def test_what_is_no_report_or_one_of_a_later_format_is_passed_over():
    later = msgspec.structs.replace(report("b"), format=2)
    board = board_of(b"\xff", b"{}", later, report("a", ["learner"]))
    assert [own.name for own in status_of(board, NOW).workers] == ["a"]
