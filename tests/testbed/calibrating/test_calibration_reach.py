"""Coherent calibration through the drivers and the receiver, against the virtual bench's truth."""

import numpy as np
import pytest

import testbed
from sim.common.units import from_db, to_db

pytestmark = pytest.mark.slow

POWER_DBM = 15.0


def true_response(truth, board):
    """Each element alone in each reflecting state, less the field with all OFF; (N, states - 1)."""
    alone = np.eye(board.elements, dtype=bool)
    plain = np.zeros_like(alone)

    def fields(state):
        return truth.field(np.where(alone, state, board.off_state).astype(np.uint8), plain)

    return np.column_stack([fields(s) - fields(board.off_state) for s in range(board.off_state)])


def noise_of_a_reading(truth, board, campaign):
    dark = np.full((1, board.elements), board.off_state, dtype=np.uint8)
    density = truth.noise_mw_hz(dark, np.zeros(dark.shape, dtype=bool))[0]
    return density * campaign.signal.symbol_rate_hz / from_db(POWER_DBM)


@pytest.mark.parametrize(
    ("rows", "columns", "benches"), [(8, 8, 4), (10, 10, 3), (16, 16, 2), (32, 32, 1)]
)
def test_near_the_cramer_rao_bound_with_honest_intervals(
    start_bench, campaign, rows, columns, benches
):
    chosen = campaign(calibration={"power_dbm": POWER_DBM})
    ratios, covered = [], []
    for seed in range(benches):
        bench, truth = start_bench(rows=rows, columns=columns, seed=seed)
        with testbed.connect(bench) as connected:
            # The controller of the largest surface cannot do the default symbol rate.
            chosen = testbed.plan(chosen, connected).campaign
            estimate = testbed.calibrate(chosen, connected).estimate
        board = estimate.model.board
        true, found = true_response(truth, board), estimate.model.response[:, :-1, 0]
        true = true * np.exp(1j * np.angle(np.vdot(true, found)))
        # An element read in all n symbols has |c|²·var(φ) ≥ σ²/2n.
        bound = noise_of_a_reading(truth, board, chosen) / (2 * estimate.symbols)
        ratios.append(np.mean(np.abs(true) ** 2 * np.angle(found / true) ** 2) / bound)
        radius = np.sqrt(-np.log(0.05)) * estimate.uncertainty[:, :-1, 0]
        covered.append(np.mean(np.abs(found - true) < radius))
        assert estimate.check.linear
    # So few benches can only show a ratio above 1.15 by more than twice its sampling error.
    sampling_error = np.sqrt(0.5 / (rows * columns * benches))
    assert 0.9 < np.sqrt(np.mean(ratios)) < 1.15 + 2 * sampling_error
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("mode", ["passive", "active"])
def test_five_stuck_elements_are_found_and_no_others(start_bench, campaign, mode):
    stuck = [0, 17, 38, 90, 127]
    chosen = campaign(modulation={"mode": mode}, calibration={"power_dbm": POWER_DBM})
    bench, truth = start_bench(stuck_elements=stuck)
    estimate = testbed.calibrate(chosen, bench).estimate
    assert list(estimate.dead) == stuck
    assert "row 3, column 7" in estimate.notes[0]
    assert estimate.check.linear

    board = estimate.model.board
    power = np.mean(np.abs(true_response(truth, board)) ** 2)
    assert to_db(power / noise_of_a_reading(truth, board, chosen)) == pytest.approx(-16.5, abs=1)


def test_a_deep_fade_is_not_called_dead(start_bench, campaign):
    bench, truth = start_bench(seed=5)
    estimate = testbed.calibrate(campaign(calibration={"power_dbm": POWER_DBM}), bench).estimate
    magnitudes = np.abs(true_response(truth, estimate.model.board)).mean(axis=1)
    assert magnitudes.min() < 0.15 * magnitudes.mean()
    assert estimate.dead == ()


def test_the_built_in_bench_raises_no_alarm(calibration):
    estimate = calibration.estimate
    assert (estimate.notes, estimate.dead) == ((), ())
    assert estimate.check.linear
    assert estimate.check.r2 > 0.99


@pytest.mark.parametrize("mode", ["passive", "active"])
def test_mutual_coupling_is_noticed(start_bench, campaign, mode):
    limits = {"power_dbm": 20.0, "max_symbols": 40_000}
    chosen = campaign(modulation={"mode": mode}, calibration=limits)
    estimate = testbed.calibrate(chosen, start_bench(coupling=0.05)[0]).estimate
    assert not estimate.check.linear
    assert "linear model does not hold" in estimate.notes[-1]
