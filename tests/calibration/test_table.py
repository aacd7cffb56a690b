import numpy as np
import pytest

from calibration.model import Board, CalibrationError, Patterns
from calibration.table import calibrate

RNG = np.random.default_rng
BOARD = Board(3, 4, 2)
GAINS = np.exp(7j * RNG(0).normal(size=12))
BIT = np.array([1, -1])


def fields(states, table=BIT, noise=0.03):
    return 2 + table[states] @ GAINS + RNG(5).normal(0, noise, 2 * len(states)).view(complex)


def random(count, codes=2):
    return RNG(count).integers(codes, size=(count, 12), dtype=np.uint8)


def fit(states, readings, board=BOARD, **options):
    return calibrate(
        (states, readings), board, RNG(1), write=lambda row: "".join(map(str, row)), **options
    )


def note(estimate, start):
    return next((text for text in estimate.notes if text.startswith(start)), None)


def suggested(text):
    return np.array([list(row) for row in text.rsplit(": ")[-1].split(", ")], dtype=np.uint8)


def test_complex_readings_give_the_true_phases_and_an_uneven_table():
    table = np.array([0.9j, 0, 1, -0.7 - 0.2j, 0.3 - 0.8j])
    states = random(120, 5)
    estimate = fit(states, fields(states, table), Board(3, 4, 5, off_state=1))
    assert estimate.model.response[:, :, 0] == pytest.approx(np.outer(GAINS, table), abs=0.03)
    assert estimate.model.static == pytest.approx(2, abs=0.05)
    assert (estimate.method, estimate.ambiguous_mirror) == ("table-complex", False)
    assert (estimate.check.patterns, estimate.check.linear, estimate.notes) == (24, True, ())


def test_one_element_at_a_time_is_enough_with_phases_but_cannot_be_checked():
    states = np.eye(13, 12, dtype=np.uint8)
    estimate = fit(states, fields(states, noise=0))
    assert estimate.model.response[:, 0, 0] == pytest.approx(GAINS, abs=1e-4)
    assert estimate.check is None
    assert np.isnan(estimate.phase_error_deg)
    assert note(estimate, "The model is unchecked")
    with pytest.raises(CalibrationError, match=r"13 different patterns.*at least 27"):
        fit(states, np.abs(fields(states)) ** 2)


def test_groups_and_unswitched_elements_are_found():
    states = random(100)
    states[:, [4, 8]] = states[:, :1]
    states[:, 6] = 1
    estimate = fit(states, fields(states))
    assert estimate.model.board.groups == (0, 1, 2, 3, 0, 4, 9, 5, 0, 6, 7, 8)
    assert estimate.model.response[[0, 4, 8], 0].sum() == pytest.approx(GAINS[::4].sum(), abs=0.02)
    assert "known: column 1." in note(estimate, "1 group")
    assert "row 2, column 3" in note(estimate, "Never switched")
    assert estimate.uncertainty[6, 1] == 0 < estimate.uncertainty[6, 0]

    more = np.r_[states, suggested(note(estimate, "Never switched"))]
    assert fit(more, fields(more)).model.response[6, 0, 0] == pytest.approx(GAINS[6], abs=0.1)


def test_elements_that_always_oppose_are_not_identifiable():
    states = random(100)
    states[:, 1] = 1 - states[:, 0]
    estimate = fit(states, fields(states))
    assert "row 1, column 1; row 1, column 2." in note(estimate, "Not identifiable")
    assert estimate.uncertainty[:2].min() > 0.5 > 0.02 > estimate.uncertainty[2:].max()
    assert estimate.dead == ()
    more = np.r_[states, suggested(note(estimate, "Not identifiable"))]
    assert fit(more, fields(more)).model.response[:, 0, 0] == pytest.approx(GAINS, abs=0.1)


def test_the_suggested_patterns_settle_a_second_solution():
    states = random(150)
    states[:, 3] = 0
    states[:2, 3] = 1
    estimate = fit(states, np.abs(fields(states)) ** 2)
    barely = note(estimate, "Barely identified: row 1, column 4 switches in only 2 of 150")
    assert "second solution" in barely
    assert estimate.uncertainty[3].min() > 0.3

    more = np.r_[states, suggested(barely)]
    settled = fit(more, np.abs(fields(more)) ** 2)
    assert "second solution" not in " ".join(settled.notes)
    fresh = random(60)
    predicted = settled.model.field(Patterns.passive(fresh))
    assert np.abs(predicted) == pytest.approx(np.abs(fields(fresh, noise=0)), abs=0.15)


def test_the_check_is_never_fitted_and_can_fail():
    states, other = random(100), random(30)
    good = fit(states, fields(states), other=(other, fields(other)))
    bad = fit(states, fields(states), other=(other, fields(other) + 1))
    assert np.array_equal(good.model.response, bad.model.response)
    assert (good.check.linear, bad.check.linear) == (True, False)
    assert bad.check.r2 < 0.9 < 0.99 < good.check.r2


def test_repeated_patterns_tell_coupling_from_noise():
    states = np.tile(random(150), (2, 1))
    coupling = 0.2 * np.sum(BIT[states[:, 1:]] * BIT[states[:, :-1]], axis=1)
    assert fit(states, fields(states, noise=0.5)).check.linear
    assert not fit(states, fields(states) + coupling).check.linear


def test_readings_that_ignore_the_patterns_fail_the_check():
    assert not fit(random(200), RNG(0).uniform(1, 2, 200)).check.linear


def test_check_rows_that_the_fit_cannot_predict_are_left_out():
    states, other = random(100), random(30)
    states[:, 0] = 0
    estimate = fit(states, fields(states), other=(other, fields(other)))
    assert estimate.check.patterns == np.sum(other[:, 0] == 0)
    assert "(row 1, column 1)" in note(estimate, f"{other[:, 0].sum()} row(s) are left out")
