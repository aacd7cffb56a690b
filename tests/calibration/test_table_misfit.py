"""Fits of tables that the model misses, or that leave several solutions open."""

import numpy as np
import pytest
from scipy.stats import nakagami, rice
from threadpoolctl import threadpool_info, threadpool_limits

import testbed
from benchmarks.dead_elements import METHODS, drawn_fit
from calibration.model import Board
from calibration.table import calibrate, dead
from calibration.table.fit import Parameters, TableData
from calibration.table.progress import ignore
from calibration.table.search import reweighted_fit
from calibration.table.smoothing import smoothed

RNG = np.random.default_rng
EVEN = 1j ** np.arange(4)
PLACES = np.array(np.divmod(np.arange(36), 6))


def normal(rng, count, rms=1):
    return rng.normal(0, rms / np.sqrt(2), 2 * count).view(complex)


def fit_of(states, values, gains):
    data = TableData(states, values, np.ones(len(gains), int), 4, EVEN)
    return reweighted_fit(data, Parameters(1, gains, EVEN))


def test_the_probability_of_death_is_that_of_a_numerical_integral(monkeypatch):
    for name, grid in {"SHAPES": 2, "SCATTERED": 0, "POWERS": 1, "DEAD_SHARES": 0.1}.items():
        monkeypatch.setattr(dead, f"_{name}", np.array([grid]))
    monkeypatch.setattr(dead, "_DEAD_PRIOR", np.ones(1))
    power, sigma = np.array([0.01, 0.05, 0.14, 3.8]), np.sqrt((0.02 + 0.01**2) / 2)
    true = np.linspace(0, 4, 4001)[:, None]
    density = rice.pdf(np.sqrt(power), true / sigma, scale=sigma)
    healthy = np.trapezoid(density * nakagami.pdf(true, 2), true, axis=0)
    expected = 0.1 * density[0] / (0.1 * density[0] + 0.9 * healthy)
    assert dead.dead_probability(power, np.full(4, 0.02)) == pytest.approx(expected, abs=1e-4)


def test_a_small_gain_is_dead_among_even_gains_but_not_among_faded_ones():
    variance, even = np.full(64, 0.02), np.abs(1 + normal(RNG(0), 64, 0.2)) ** 2
    faded = RNG(0).exponential(size=64)
    even[0] = faded[0] = 0.01
    assert dead.dead_probability(even, variance)[0] > 0.95
    assert dead.dead_probability(faded, variance).max() < 0.5


def test_repeating_a_pattern_averages_out_noise_but_not_misfit():
    rng = RNG(0)
    states, gains = rng.integers(4, size=(100, 8), dtype=np.uint8).repeat(9, 0), normal(rng, 8)
    clean = 1 + EVEN[states] @ gains
    for error, ratio in ((normal(rng, 900, 0.2), 1), (normal(rng, 100, 0.2).repeat(9), 3)):
        fit = fit_of(states, clean + error, gains)
        assert np.mean(dead.misfit_errors(fit) / fit.gain_errors) == pytest.approx(ratio, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("coupling", [0, 0.1])
def test_dead_elements_are_found_and_faded_ones_are_not_named(method, coupling):
    estimate, truth = drawn_fit(method, 100, coupling, 3, RNG(1))
    assert set(estimate.dead) == truth
    assert drawn_fit(method, 0, coupling, 0, RNG(1))[0].dead == ()


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [True, False])
def test_smoothing_helps_a_plane_wave_and_spares_scattered_gains(smooth):
    rng = RNG(2)
    gains = np.exp(1j * np.array([0.7, -2]) @ PLACES) / 6 if smooth else normal(rng, 36, 1 / 6)
    states = rng.integers(4, size=(300, 36), dtype=np.uint8)
    fit = fit_of(states, 1 + EVEN[states] @ gains + normal(rng, 300, 1), gains)
    after = smoothed(fit, PLACES, np.arange(300) < 60, rng, ignore)
    before, now = (np.linalg.norm(each.parameters.gains - gains) for each in (fit, after))
    assert now < (0.6 if smooth else 1.1) * before


def test_a_small_fit_keeps_to_one_thread_and_then_gives_the_others_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    states, seen = RNG(0).integers(2, size=(20, 3), dtype=np.uint8), []
    measured = states, 1 + states @ normal(RNG(0), 3)
    with threadpool_limits(2, "blas"):
        before = threads()
        calibrate(measured, Board(1, 3, 2), RNG(0), progress=lambda _: seen.append(threads()))
        assert seen[0] <= {1}
        assert threads() == before


@pytest.mark.slow
@pytest.mark.parametrize(("name", "unsettled"), [("nec_bf100", True), ("nec_tx20_rx-24", False)])
def test_no_element_of_a_real_panel_is_blamed_for_the_misfit(samples, name, unsettled):
    fitted, other = (samples / f"calibration/{name}_{part}.csv" for part in ("fit", "check"))
    estimate = testbed.calibrate_from_table(fitted, check=other).estimate
    notes = " ".join(estimate.notes)
    assert estimate.check.r2 > 0.925
    assert (estimate.dead, "perhaps dead" in notes) == ((), False)
    assert ("Quite different responses" in notes) == unsettled
