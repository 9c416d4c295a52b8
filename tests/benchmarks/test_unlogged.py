"""The comparison with the toolkits' detectors, without a model."""

import numpy as np
import pytest


@pytest.fixture(scope="module")
def answers():
    pytest.importorskip("torch", reason="needs the `model` extra")
    from benchmarks.unlogged import answers

    return answers


def test_no_question_serves_both_for_tuning_and_for_measuring(answers):
    questions = [f"What is {number} squared?" for number in range(50)] * 2
    tuning = answers.part_of(questions, tuning=True)
    measuring = answers.part_of(questions, tuning=False)
    assert min(len(tuning), len(measuring)) > 10
    assert sorted(tuning + measuring) == sorted(set(questions))


def test_a_detector_that_flags_everything_gains_nothing_at_an_equal_rate_of_false_positives(answers):
    from benchmarks.unlogged.__main__ import row

    def texts(strengths):
        return [answers.Answer("", 1, np.full(100, strength), None, None) for strength in strengths]

    def figures(threshold):
        def detector(key, cuts):
            return np.array([cut.tokens[0] - threshold for cut in cuts], float)

        return row(detector, marked=texts([50, 150, 150, 150]), unmarked=texts(range(100)), peoples=texts([0]))

    assert figures(threshold=99) == ["75", "75", "", "", "0.00", "1.00", "75"]
    assert figures(threshold=0) == ["100", "100", "", "", "100.00", "100.00", "75"]
