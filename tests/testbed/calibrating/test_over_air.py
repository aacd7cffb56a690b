from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from calibration.measure import Readings
from calibration.model import Patterns
from testbed import events
from testbed.calibrating.over_air import calibrate_over_air
from testbed.calibrating.saving import CalibrationSaver
from testbed.radio.estimators.noise import Noise

pytestmark = pytest.mark.slow

SMALL = {"rows": 4, "columns": 8, "noise_dbm_hz": -135.0}


def error_of(calibration, truth):
    """The model's RMS error on random patterns, over their RMS field, up to a common phase."""
    model, rng = calibration.estimate.model, np.random.default_rng(5)
    board = model.board
    member = np.array(board.groups or range(board.elements))
    states = rng.integers(board.states, size=(200, board.elements))[:, member]
    patterns = Patterns.passive(states)
    true = truth.field(patterns.states, patterns.amplifiers, calibration.frequency_hz)
    guess = model.field(patterns)
    turn = np.exp(1j * np.angle(np.vdot(guess, true)))
    return np.linalg.norm(true - turn * guess) / np.linalg.norm(true)


@pytest.mark.parametrize(
    ("scene", "settings"),
    [
        ({"element_state_error_deg": 15.0}, {"states": "per-element"}),
        ({}, {"groups": "columns"}),
        ({"phase_states": 4, "off_state": False}, {"method": "power"}),
        ({"phase_states": 2, "off_state": False}, {"method": "power"}),
    ],
    ids=str,
)
def test_ways_to_calibrate(start_bench, campaign, scene, settings):
    config, truth = start_bench(**SMALL | scene)
    calibration = testbed.calibrate(campaign(calibration=settings), config)
    testbed.save_calibration(calibration, "cal.h5")
    loaded = testbed.load_calibration("cal.h5")
    assert error_of(loaded, truth) < 0.06
    assert loaded.estimate.check == calibration.estimate.check
    assert (loaded.estimate.check.linear, loaded.estimate.ambiguous_mirror) == (True, False)


@pytest.mark.parametrize("given", [False, True], ids=["learnt", "from the file"])
@pytest.mark.parametrize("name", ["fara_varactor_lut.txt", "zhang_16state_digitised.csv"])
def test_real_state_tables_work_as_boards(start_bench, campaign, samples, name, given):
    path = str(samples / "calibration" / name)
    config, truth = start_bench(state_file=path, state_frequency_hz=3.6e9, off_state=False)
    chosen = campaign(
        [8.0],
        30_000,
        frequency_hz=3.6e9,
        modulation={"synthesis": "total"},
        calibration={"states": path if given else "shared", "power_dbm": 20.0, "accuracy_deg": 1.5},
    )
    result = testbed.run(chosen, config)
    assert error_of(testbed.load_calibration(result.file), truth) < 0.06
    assert result.verdict == "match"


def test_a_time_budget_is_spent_and_kept(ris):
    short, long = (ris("calibrate", "--duration", s, "--json").json for s in (3, 12))
    assert 0.7 * 120_000 < long["symbols"] < 120_000
    assert short["phase_error_deg"] / long["phase_error_deg"] == pytest.approx(2, rel=0.25)
    assert not any("asked for" in note for note in long["notes"])


def test_coupling_is_reported_and_dead_elements_are_placed(start_bench):
    assert not testbed.calibrate(None, start_bench(coupling=0.08)[0]).estimate.check.linear
    calibration = testbed.calibrate(None, start_bench(stuck_elements=[0, 38])[0])
    testbed.save_calibration(calibration, "cal.h5")
    assert testbed.info("cal.h5")["dead"] == ["row 1, column 1", "row 3, column 7"]


def test_a_table_of_real_measurements(ris, samples):
    fit, check = (samples / f"calibration/poznan_{part}.csv" for part in ("fit", "check"))
    facts = ris("calibrate", "--from", fit, "--check", check, "--json").json
    assert facts["check"]["r2"] >= 0.96
    assert facts["check"]["rms_db"] <= 0.6
    assert ris("info", facts["file"], "--json").json["check"] == facts["check"]
    assert ris("calibrate", "--check", check).status == 2


@pytest.mark.parametrize("moment", [events.Connected, events.PointDone])
@pytest.mark.parametrize("action", ["warn", "recalibrate"])
def test_drift_before_and_during_a_run(start_bench, campaign, calibration, action, moment):
    config, truth = start_bench()
    heard = []

    def drift_once(event):
        if isinstance(event, moment) and not any(isinstance(e, moment) for e in heard):
            truth.drift(40, np.random.default_rng(0))
        heard.append(event)

    chosen = campaign([6.0, 6.5, 7.0], drift={"action": action})
    result = testbed.run(chosen, config, calibration=calibration, listeners=[drift_once])
    (warning,) = (e.text for e in heard if isinstance(e, events.Warned) and "% from" in e.text)
    with testbed.Capture(result.file) as capture:
        used = capture.rows["calibration"].tolist()
    if action == "warn":
        # Drift before the sweep is in the measured points, so the prediction shares it.
        verdict = "inconclusive" if moment is events.Connected else "mismatch"
        assert (used, result.verdict, "run goes on" in warning) == ([0, 0, 0], verdict, True)
        assert result.causes[0].flaw == "stale calibration"
    else:
        assert used == ([1, 1, 1] if moment is events.Connected else [0, 0, 1])
        assert abs(result.points[2].loss.db) < 0.5


def test_a_steady_bench_gets_no_warning(campaign, calibration):
    heard = []
    testbed.run(campaign([-8.0, 0.0, 25.0]), calibration=calibration, listeners=[heard.append])
    assert [event for event in heard if isinstance(event, events.Warned)] == []


def test_a_dry_run_gives_the_distance_of_each_synthesis(ris, calibration):
    testbed.save_calibration(calibration, "cal.h5")
    distance = ris("run", "--calibration", "cal.h5", "--dry-run", "--json").json["min_distances"]
    assert 1 < distance["total"] / distance["paper"] < 1.3


@pytest.mark.parametrize(
    "modulation",
    [
        {"scheme": "psk"},
        {"scheme": "star-qam-1"},
        {"scheme": "star-qam-2", "psk": 1},
        {"scheme": "nm"},
        {"scheme": "hrm", "mode": "active"},
        {"scheme": "search", "labelling": "best"},
        {"scheme": "free", "rings": "64", "psk": 8, "synthesis": "total"},
    ],
    ids=str,
)
def test_baselines_and_other_constellations_run_on_the_bench(campaign, calibration, modulation):
    active = modulation.get("mode") == "active"
    chosen = campaign([-14.0 if active else 6.0], 48_000, modulation=modulation)
    result = testbed.run(chosen, calibration=None if active else calibration)
    assert result.verdict == "match"


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_power_table_runs_a_campaign(start_bench, campaign, mirrored):
    config, truth = start_bench(
        rows=4, columns=8, phase_states=2, off_state=False, noise_dbm_hz=-135.0
    )
    states = np.random.default_rng(0).integers(2, size=(600, 32))
    states[:, 5] = 1
    levels_dbm = 20 * np.log10(np.abs(truth.field(states, states < 0)))
    rows = (
        f"{' '.join(map(str, row))},{dbm:.3f}" for row, dbm in zip(states, levels_dbm, strict=True)
    )
    Path("t.csv").write_text("pattern,power_dbm\n" + "\n".join(rows))
    calibration = testbed.calibrate_from_table("t.csv", rows=4, columns=8)
    if mirrored:
        estimate, model = calibration.estimate, calibration.estimate.model
        model = replace(model, static=np.conj(model.static), response=model.response.conj())
        calibration = replace(calibration, estimate=replace(estimate, model=model))
    chosen = campaign([4.0], 30_000, modulation={"synthesis": "total"})
    result = testbed.run(chosen, config, calibration=calibration)
    with testbed.Capture(result.file) as capture:
        assert capture.codebooks[0].pattern_set.patterns.states[:, 5].all()
    assert result.verdict == "match"


class OtherMeter:
    """Reads fields directly, as a network analyser does."""

    least_repeats, symbol_s, noise_per_hz, phase_noise_rad = 1, 1e-3, Noise(0), 0.0

    def __init__(self, truth):
        self.truth, self.rng = truth, np.random.default_rng(0)

    def fields(self, patterns, reference, repeats):
        true, zero = (self.truth.field(p.states, p.amplifiers) for p in (patterns, reference))
        variance = np.full(len(true), 1e-12 / repeats)
        noise = self.rng.normal(size=2 * len(true)).view(complex) * np.sqrt(variance / 2)
        return Readings(true * np.exp(-1j * np.angle(zero[0])) + noise, variance, abs(zero[0]))

    def gains(self, patterns):
        return np.abs(self.fields(patterns, patterns[0], 256).fields) ** 2


@pytest.mark.parametrize("method", ["coherent", "power"])
def test_a_calibration_takes_any_meter(start_bench, campaign, method):
    config, truth = start_bench(**SMALL)
    chosen, emit = campaign(calibration={"method": method}), events.broadcast()
    with testbed.connect(config) as bench, CalibrationSaver(None, emit) as saver:
        calibration = calibrate_over_air(OtherMeter(truth), bench, chosen, emit, saver)
    assert error_of(calibration, truth) < 0.05
    assert "rf on" not in truth.switchings


@pytest.mark.slow
def test_a_state_table_is_accounted_for(ris, tmp_path):
    rows = "".join(f"{3 * code},1,{45 * code}\n" for code in reversed(range(8)))
    (tmp_path / "s.csv").write_text(f"Ctrl,mag,phase_deg\n{rows}")
    words = ("calibrate", "--groups", "columns", "--accuracy", 8, "--states", "s.csv")
    assert '"voltage=Ctrl"' in ris(*words).err
    assert "'Ctrl' as the voltage" in ris(*words, "--states-header", "voltage=Ctrl").out
