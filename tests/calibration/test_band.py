"""Calibration across a band, on surfaces whose physics is written here."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from calibration.band.codes import Code
from calibration.band.states import state_curves
from calibration.band.survey import BandSurvey
from calibration.groups import group_elements
from calibration.model import Board, CalibrationError, Patterns, SurfaceModel

CENTRE_HZ = 5.5e9
ONE_BIT, WITH_OFF = Board(8, 8, 2), Board(4, 8, 5, off_state=4)


@dataclass
class Room:
    """Resonant elements behind paths of their own lengths, read by a noisy, drifting VNA."""

    board: Board
    noise: float = 0.3
    static: float = 10.0
    delay_s: float = 30e-9
    echo_s: float = 12e-9
    drift_rad: float = 0.0
    coupling: float = 0.0
    uneven: float = 0.0
    stuck: tuple[int, ...] = ()
    seed: int = 0
    sweeps: int = field(default=0, init=False)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        count = self.board.elements
        self.gains = rng.uniform(0.7, 1.3, count) * np.exp(2j * np.pi * rng.random(count))
        self.delays_s = self.delay_s + rng.uniform(0, 1e-9, count)
        self.own = np.exp(1j * self.uneven * rng.normal(size=(count, self.board.states)))

    def table(self, hertz):
        count = self.board.states - (self.board.off_state is not None)
        tuned = np.tan(np.pi * ((np.arange(count) + 0.5) / count - 0.5))
        table = np.exp(-2j * np.arctan((hertz[:, None] - CENTRE_HZ) / 100e6 + tuned))
        return table if self.board.off_state is None else np.insert(table, count, 0, axis=1)

    def truth(self, hertz):
        hertz = np.atleast_1d(hertz)
        paths = self.gains * np.exp(-2j * np.pi * np.outer(hertz, self.delays_s))
        response = paths[..., None] * self.table(hertz)[:, None] * self.own
        response[:, self.stuck] = response[:, self.stuck, :1]
        static = self.static * np.exp(-2j * np.pi * hertz * (self.delay_s - 5e-9))
        static *= 1 + 0.3 * np.exp(-2j * np.pi * hertz * self.echo_s)
        return static, response[..., None] * np.array([1, 4j])[: self.board.layers]

    def model(self, hertz):
        static, response = self.truth(hertz)
        return SurfaceModel(self.board, static[0], response[0])

    def __call__(self, patterns, hertz):
        static, response = self.truth(hertz)
        each = response[:, range(self.board.elements), patterns.states, 1 * patterns.amplifiers]
        each = each * (1 + self.coupling * np.roll(self.table(hertz)[:, patterns.states], 1, -1))
        fields = static + each.sum(axis=2).T
        times = self.sweeps + np.c_[: len(patterns)]
        self.sweeps += len(patterns)
        fields *= np.exp(self.drift_rad * np.sin(times / 100) * (0.3 + 1j * hertz / CENTRE_HZ))
        return fields + self.noise * self.rng.normal(size=(*fields.shape, 2)) @ [1, 1j] / 2**0.5


def survey(room, points=21, span_hz=100e6, measure=None, **options):
    hertz = CENTRE_HZ + np.linspace(-0.5, 0.5, points) * span_hz * (points > 1)
    rng = np.random.default_rng(room.seed + 1)
    return BandSurvey(measure or room, room.board, hertz, CENTRE_HZ, rng, **options)


def calibrate(room, accuracy_deg=2.0, max_sweeps=20_000, **options):
    return survey(room, **options).run(accuracy_deg, max_sweeps)


def errors(room, band):
    true, off = room.truth(band.frequencies_hz)[1], room.board.off_state
    return (
        band.response - true + (true.mean(2, keepdims=True) if off is None else true[:, :, [off]])
    )


def field_miss(room, estimate, hertz):
    """The rms miss of random patterns, as a share of what the surface adds to them."""
    rng, shape = np.random.default_rng(9), (200, room.board.elements)
    lines = np.array(room.board.amplifier_groups or np.zeros(shape[1], int))
    on = (rng.random(shape) < 0.5)[:, lines] & (room.board.layers == 2)
    patterns = Patterns(rng.integers(room.board.states, size=shape, dtype=np.uint8), on)
    true = room.model(hertz).field(patterns)
    return np.sqrt(np.mean(np.abs(estimate.model.field(patterns) - true) ** 2)) / true.std()


@pytest.mark.parametrize(("switches", "states"), [(1, 2), (30, 2), (7, 3), (20, 6), (9, 17)])
def test_a_code_is_solved_as_plain_least_squares_would(switches, states):
    rng = np.random.default_rng(0)
    true = rng.normal(size=(switches, states, 2)) @ [1, 1j]
    code = Code(switches, states, rng)
    found = code.decode(5 + true[range(switches), code.states].sum(axis=1)[:, None])
    assert found.responses[0] == pytest.approx(true - true.mean(axis=1, keepdims=True), abs=1e-5)
    assert found.scatter == pytest.approx(0, abs=1e-12)
    noise = rng.normal(size=(len(code.states), 400, 2)) @ [1, 1j] / 2**0.5
    # Each state is read K/S times, and taking out the mean leaves 1 - 1/S of that variance.
    least = (states - 1) / len(noise)
    assert 0.9 < np.mean(np.abs(code.decode(noise).responses) ** 2) / least < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("board", [ONE_BIT, WITH_OFF, Board(4, 8, 4)])
def test_the_uncertainties_are_honest_at_every_frequency(board, shared):
    inside = []
    for seed in range(4):
        room = Room(board, noise=0.6, seed=seed)
        band = calibrate(room, shared=shared)
        known = band.uncertainty > 0
        inside.append(np.mean(np.abs(errors(room, band)[known]) < 1.73 * band.uncertainty[known]))
        assert band.at(CENTRE_HZ).phase_error_deg <= 2
        assert all(check.linear for check in band.checks)
        assert (band.notes, band.dead, band.sweeps) == ((), (), room.sweeps)
    assert 0.93 < np.mean(inside) < 0.97


def test_one_state_table_is_used_only_where_the_elements_are_alike():
    def rms(uneven, shared):
        room = Room(Board(4, 8, 8), uneven=uneven)
        return errors(room, calibrate(room, 45, points=5, shared=shared)).std()

    assert rms(0, True) < 0.5 * rms(0, False)
    assert rms(0.3, True) < 1.1 * rms(0.3, False)


def test_the_sweeps_follow_the_accuracy_or_the_budget():
    coarse, fine = (calibrate(Room(ONE_BIT, noise=2), deg, points=3) for deg in (4, 2))
    assert 3 < fine.sweeps / coarse.sweeps < 5
    assert 1700 < calibrate(Room(ONE_BIT), None, 2000, points=3).sweeps <= 2000
    short = calibrate(Room(ONE_BIT, noise=2), 0.5, 1000, points=3)
    assert short.sweeps <= 1000
    assert "not the 0.5° asked for" in short.notes[0]


@pytest.mark.parametrize(("points", "static"), [(21, 100), (21, 0), (1, 100)])
def test_drift_is_taken_out(points, static):
    steady, drifting = (Room(ONE_BIT, 0.05, static, drift_rad=rad) for rad in (0, 0.1))
    bands = [
        calibrate(room, None, 600, points=points, span_hz=300e6) for room in (steady, drifting)
    ]
    # The gain at the start is not the drift's mean, so one factor at each frequency is left.
    true = bands[1].response - errors(drifting, bands[1])
    factor = np.sum(true.conj() * bands[1].response, (1, 2, 3)) / np.sum(abs(true) ** 2, (1, 2, 3))
    left = bands[1].response / factor[:, None, None, None] - true
    assert left.std() < 1.5 * errors(steady, bands[0]).std()
    assert all(check.linear for check in bands[1].checks)


def test_coupling_fails_the_check_and_the_uncertainty_covers_it():
    room = Room(Board(8, 8, 4), noise=0.02, coupling=0.1)
    band = calibrate(room, 5)
    assert not any(check.linear for check in band.checks)
    assert "does not hold" in band.at(CENTRE_HZ).notes[-1]
    assert band.interpolation_error.max() < 0.01
    table = np.abs(room.table(band.frequencies_hz).mean(axis=1))
    # Only at the centre do the states average to 0, so that coupling has no linear part.
    assert table[10] < 1e-9
    assert errors(room, band)[10].std() < 1.5 * np.sqrt(np.mean(band.uncertainty[10] ** 2))


@pytest.mark.parametrize("off_state", [None, 4])
def test_amplifiers_and_stuck_elements(off_state):
    board = Board(4, 8, 4 + bool(off_state), off_state, tuple(np.arange(32) // 2))
    room = Room(board, noise=0.1, stuck=(3, 20))
    band = calibrate(room, 1, points=5, span_hz=10e6)
    assert band.dead == (3, 20)
    assert all(check.linear for check in band.checks)
    assert field_miss(room, band.at(CENTRE_HZ), CENTRE_HZ) < 0.02


def test_groups_switch_as_one():
    room = Room(replace(ONE_BIT, groups=group_elements(ONE_BIT, "columns")), noise=0.1)
    band = calibrate(room, points=5)
    patterns = Patterns.passive(np.tile(np.random.default_rng(0).integers(2, size=(9, 8)), 8))
    true = room.model(CENTRE_HZ).field(patterns)
    assert band.at(CENTRE_HZ).model.field(patterns) == pytest.approx(true, abs=0.2)


@pytest.mark.parametrize("delay_s", [0, 90e-9, 730e-9])
def test_interpolation_follows_any_delay(delay_s):
    room = Room(WITH_OFF, noise=0.05, delay_s=delay_s)
    band = calibrate(room)
    for hertz in (5.451e9, 5.5025e9, 5.5489e9):
        assert field_miss(room, band.at(hertz), hertz) < 0.02
        assert "interpolated between" in band.at(hertz).notes[0]


@pytest.mark.parametrize("drift_rad", [-0.2, 0.2])
def test_drift_before_the_held_out_frequencies_is_not_taken_for_a_delay(drift_rad):
    room = Room(ONE_BIT, noise=0.05, static=0.3, echo_s=0)

    def measure(patterns, hertz):
        return room(patterns, hertz) * np.exp(1j * drift_rad * (len(hertz) == 20))

    band = calibrate(room, measure=measure)
    assert band.interpolation_error.max() < 0.01
    assert field_miss(room, band.at(5.5025e9), 5.5025e9) < 0.01


def test_the_error_of_interpolating_is_found_and_added():
    room, hertz = Room(ONE_BIT, noise=0.01, echo_s=50e-9), 5.5025e9
    band = calibrate(room)
    missed, between = field_miss(room, band.at(hertz), hertz), band.at(hertz)
    assert 0.004 < missed < 0.03
    assert 0.5 < band.interpolation_error[10] / missed < 1.5
    assert between.uncertainty.mean() > 3 * band.uncertainty.mean()


@pytest.mark.parametrize("echo_s", [90e-9, 200e-9])
def test_a_sweep_that_is_too_coarse_is_refused_between_its_points(echo_s):
    # An echo of 200 ns turns once in each step, so the points themselves look smooth.
    room = Room(ONE_BIT, noise=0.1, echo_s=echo_s)
    band = calibrate(room)
    assert field_miss(room, band.at(5.505e9), 5.505e9) < 0.02
    with pytest.raises(CalibrationError, match=r"between .* 5\.5 and 5\.505 GHz.*more points"):
        band.at(5.502e9)


@pytest.mark.parametrize("hertz", [5.44e9, 5.56e9, float("nan")])
def test_a_frequency_outside_the_band_is_refused(hertz):
    with pytest.raises(CalibrationError, match=r"covers 5\.45 to 5\.55 GHz"):
        calibrate(Room(Board(2, 2, 2)), points=3).at(hertz)


def test_the_usable_band_and_the_state_curves():
    room = Room(ONE_BIT, noise=0.05, echo_s=0)
    band = calibrate(room, points=81, span_hz=800e6)
    # The states differ by 2/√(1 + x⁴/4) for x = offset/100 MHz, which is 3 dB down at x = √2.
    assert band.usable_hz == pytest.approx((5.36e9, 5.64e9))
    room = Room(WITH_OFF, noise=0.05)
    band = calibrate(room, span_hz=300e6)
    curves, table = state_curves(band.response[..., 0], (10, 0)), room.table(band.frequencies_hz)
    assert curves / curves[:, :1] == pytest.approx(table / table[:, :1], abs=0.01)
    assert np.abs(curves[:, :4]) == pytest.approx(np.sqrt(np.mean(abs(room.gains) ** 2)), abs=0.01)


def test_a_surface_that_does_not_show_has_no_usable_band():
    room = Room(ONE_BIT, noise=1000)
    band = calibrate(room, max_sweeps=1)
    assert band.usable_hz is None


def test_whole_passes_survive_a_failure():
    room = Room(ONE_BIT)

    def failing(patterns, hertz):
        return room(patterns, hertz) * (np.nan if room.sweeps > 300 else 1)

    cut = survey(room, measure=failing)
    assert cut.result() is None
    with pytest.raises(CalibrationError, match="finite"):
        cut.run(0.1, 20_000)
    band = cut.result()
    assert field_miss(room, band.at(CENTRE_HZ), CENTRE_HZ) < 0.05
    assert band.at(CENTRE_HZ).check is None
    with pytest.raises(CalibrationError, match="was not tested"):
        band.at(5.501e9)
