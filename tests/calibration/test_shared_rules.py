"""Every method fills `Check` and `Estimate.dead` with the same meaning."""

from dataclasses import replace

import numpy as np
import pytest

from calibration import coherent, power_only, table
from calibration.common.holdout import check_predictions
from calibration.model import Patterns

METHODS = ("coherent", "power", "table-complex", "table-power")
RNG = np.random.default_rng
ELEMENT = 1e-7
"""The size of a typical response of the `faded` surface."""


def run(method, measure):
    """Calibrate a `Bench`. The tables hold every pattern twice, which shows the noise."""
    board, rng = measure.truth.board, RNG(1)
    if method == "coherent":
        return coherent.calibrate(measure, board, rng, accuracy_deg=0.5)

    def fields(patterns):
        return measure(patterns, Patterns.passive(np.zeros(board.elements)), 1).fields

    if method == "power":
        return power_only.calibrate(lambda patterns: np.abs(fields(patterns)) ** 2, board, rng)
    states = np.tile(rng.integers(board.states, size=(300, board.elements), dtype=np.uint8), (2, 1))
    readings = fields(Patterns.passive(states))
    if method == "table-power":
        readings = np.abs(readings) ** 2
    return table.calibrate((states, readings), board, rng)


def normal(seed, count, rms):
    return RNG(seed).normal(0, rms / np.sqrt(2), 2 * count).view(complex)


@pytest.mark.parametrize("kind", [np.asarray, np.abs])
@pytest.mark.parametrize(("miss", "linear"), [(0, True), (0.015, True), (0.03, False)])
def test_fields_and_amplitudes_give_the_same_excess(kind, miss, linear):
    predicted = np.exp(2j * np.pi * RNG(0).random(4000))
    measured = predicted + normal(1, 4000, 0.01) + normal(2, 4000, miss)
    variance = np.full(4000, 1e-4 if kind is np.asarray else 0.5e-4)
    check = check_predictions(kind(measured), kind(predicted), variance)
    assert check.excess == pytest.approx(miss, abs=0.002)
    assert check.linear == linear


def test_a_miss_that_uncertain_noise_could_explain_passes():
    arguments = np.full(32, 1.2 + 0j), np.ones(32, complex), np.full(32, 0.01)
    assert not check_predictions(*arguments).linear
    assert check_predictions(*arguments, noise_freedom=8).linear


@pytest.mark.parametrize("method", METHODS)
def test_every_method_names_the_same_dead_elements(faded, bench, method):
    truth = faded(32, stuck=(0, 9, 30), phases=4, off=False)
    estimate = run(method, bench(truth, snr_db=20))
    assert (estimate.dead, estimate.check.linear) == ((0, 9, 30), True)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_no_method_takes_rayleigh_fading_for_dead_elements(faded, bench, method):
    for seed in range(3):
        truth = faded(32, rician_k=0, phases=4, off=False, seed=seed)
        assert run(method, bench(truth, snr_db=5, lock_snr=0, seed=seed)).dead == ()


def test_an_element_that_may_be_dead_is_still_named_in_a_note(faded, bench):
    truth = faded(32, stuck=(9,), phases=4, off=False)
    estimate = run("table-complex", bench(truth, snr_db=-12, lock_snr=0))
    assert estimate.dead == ()
    assert any("perhaps dead" in note and "column 10" in note for note in estimate.notes)


def test_a_barely_identified_element_does_not_hide_a_dead_one(faded):
    truth = faded(32, stuck=(9,), phases=2, off=False)
    states = RNG(0).integers(2, size=(400, 32), dtype=np.uint8)
    states[:, 3] = np.arange(400) < 2
    readings = truth.field(Patterns.passive(states)) + normal(1, 400, 0.5 * ELEMENT)
    assert table.calibrate((states, readings), truth.board, RNG(1)).dead == (9,)


def test_a_miss_that_a_strong_static_path_hides_gets_a_note(faded):
    truth = replace(faded(32, phases=2, off=False), static=100 * ELEMENT)
    states = np.tile(RNG(0).integers(2, size=(150, 32), dtype=np.uint8), (2, 1))
    coupling = 0.3 * np.sum(states[:, 1:] ^ states[:, :-1], axis=1)
    readings = truth.field(Patterns.passive(states)) + ELEMENT * (coupling + normal(1, 300, 0.1))
    estimate = table.calibrate((states, readings), truth.board, RNG(1))
    assert estimate.check.linear
    assert 0 < estimate.check.excess < 0.02
    assert any("only because the static path is strong" in note for note in estimate.notes)
