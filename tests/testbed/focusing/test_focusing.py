"""`testbed.focus` and `ris focus`, judged by the hidden truth of the virtual bench."""

import socket
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.focusing.notation import notation

pytestmark = pytest.mark.slow
SMALL = {"rows": 4, "columns": 6, "noise_dbm_hz": -165.0, "static_share": 0.3}
PASSIVE = {"amplifiers": {"driver": "none"}}
VNA = {
    "generator": None,
    "analyser": None,
    "vna": {"driver": "keysight-pna", "resource": "virtual"},
}
NEAR = {"tx_to_ris_m": 1.5, "ris_to_rx_m": 2.0, "vna_loss_db": 0.0, "impairments": False}
FRAME = {
    "rows": 3,
    "columns": 4,
    "states": 4,
    "prefix": "P",
    "line_end": "\n",
    "acknowledgement": "K",
}
DESCRIBED = PASSIVE | {"surface": {"driver": "described", "frame": FRAME}}


def true_db(truth, states, amplified=False):
    states = np.atleast_2d(states).astype(np.uint8)
    return 20 * np.log10(np.abs(truth.field(states, np.full(states.shape, amplified))))


def best_db(truth, states, amplified=False):
    """Line the true responses up on each of many phases."""
    count = len(truth.states)
    one = np.eye(count, dtype=np.uint8)[:, None] * np.arange(states, dtype=np.uint8)[:, None]
    one = one.reshape(-1, count)
    fields = truth.field(one, np.full(one.shape, amplified)).reshape(count, states)
    turns = np.exp(1j * np.radians(np.arange(0, 360, 0.5)))[:, None, None]
    return true_db(truth, (fields * turns).real.argmax(axis=2), amplified).max()


@pytest.mark.parametrize(
    ("devices", "scene", "changes", "states"),
    [
        pytest.param({}, {}, {}, 9, id="clocked"),
        pytest.param({}, SMALL, {"modulation.mode": "active"}, 9, id="active"),
        pytest.param(DESCRIBED, SMALL, {"signal.symbol_rate_hz": 100e3}, 4, id="stepped"),
        pytest.param(VNA, SMALL | NEAR, {}, 9, id="vna"),
        pytest.param(VNA, SMALL | NEAR, {"calibration.method": "power"}, 9, id="power"),
    ],
)
def test_the_focus_is_near_the_best_and_stays(start_bench, devices, scene, changes, states):
    config, truth = start_bench(devices, **scene)
    campaign = testbed.changed(testbed.load_campaign(), changes)
    result, amplified = testbed.focus(campaign, config), campaign.modulation.amplified
    assert truth.states.tolist() == result.states.ravel().tolist()
    assert not truth.rf_on
    assert not truth.amplifiers_on
    [level_db] = true_db(truth, truth.states, amplified)
    assert level_db > best_db(truth, states, amplified) - 0.2
    assert result.level_db == pytest.approx(level_db, abs=0.2)
    assert result.predicted_db == pytest.approx(level_db, abs=0.3)
    random = np.random.default_rng(0).integers(states, size=(2000, result.states.size))
    mean_db = 10 * np.log10(np.mean(10 ** (true_db(truth, random, amplified) / 10)))
    assert result.gain_db == pytest.approx(level_db - mean_db, abs=1.5)


COUPLED = {"rows": 16, "columns": 16, "phase_states": 2, "off_state": False, "coupling": 0.1}


def test_a_null_on_a_coupled_one_bit_panel(start_bench):
    config, truth = start_bench(**COUPLED, noise_dbm_hz=-145.0)
    result = testbed.focus(None, config, null=True)
    assert result.focus_db - true_db(truth, truth.states) > 55
    assert result.focus_db == pytest.approx(best_db(truth, 2), abs=0.5)
    assert result.limited_by == "goal"


@pytest.mark.parametrize(
    ("scene", "limit"), [({"noise_dbm_hz": -125.0}, "noise"), ({"static_share": 3.0}, "surface")]
)
def test_a_shallow_null_says_why(start_bench, scene, limit):
    config, truth = start_bench(**SMALL | scene)
    campaign = testbed.changed(testbed.load_campaign(), {"calibration.max_symbols": 20_000})
    result = testbed.focus(campaign, config, null=True)
    assert result.limited_by == limit
    assert true_db(truth, truth.states) < result.level_db + (10 if limit == "noise" else 0.1)


@pytest.mark.parametrize(("drift_deg", "given_up"), [(30, False), (180, True)])
def test_a_calibration_that_has_aged(start_bench, drift_deg, given_up):
    config, truth = start_bench(**SMALL)
    calibration, events = testbed.calibrate(None, config), []
    truth.drift(drift_deg, np.random.default_rng(0))
    testbed.focus(None, config, calibration=calibration, listeners=[events.append])
    assert true_db(truth, truth.states) > best_db(truth, 9) - 0.2
    assert any("no longer describes" in getattr(e, "text", "") for e in events) == given_up


def test_a_stop_leaves_everything_off(start_bench):
    config, truth = start_bench(**SMALL)
    control = testbed.Control()

    def stop_while_improving(event):
        if "improving" in getattr(event, "text", ""):
            control.stop()

    campaign = testbed.changed(testbed.load_campaign(), {"modulation.mode": "active"})
    with pytest.raises(testbed.Stopped):
        testbed.focus(
            campaign, config, out="p.csv", listeners=[stop_while_improving], control=control
        )
    assert (truth.rf_on, truth.amplifiers_on, Path("p.csv").exists()) == (False, False, False)
    assert list(Path().glob("calibration-*.h5"))


def test_the_command_saves_a_table_and_overwrites_nothing(ris):
    result = ris("focus", "--json").json
    assert np.loadtxt(result["file"], int, delimiter=",").tolist() == result["states"]
    assert result["gain_db"] == pytest.approx(result["level_db"] - result["random_db"])
    before, refused = Path(result["file"]).read_bytes(), ris("focus", "--out", result["file"])
    assert (refused.status, "RF ON" in refused.err) == (2, False)
    assert Path(result["file"]).read_bytes() == before


@pytest.mark.parametrize(
    ("surface", "reply"),
    [
        ({"driver": "open-source-ris"}, b"#OK\n"),
        ({"driver": "openris"}, b"a"),
        ({"driver": "described", "frame": FRAME | {"encoding": "packed"}}, b"K"),
    ],
)
def test_the_saved_messages_set_the_same_pattern(start_bench, surface, reply):
    panels = [[{"port": "virtual"}, {"port": "virtual", "rotation_deg": 180}]]
    config, truth = start_bench(PASSIVE | {"surface": surface | {"port": None, "panels": panels}})
    with testbed.connect(config) as bench:
        panel = bench.surface.panel
        states = np.random.default_rng(0).integers(panel.states, size=panel.elements, dtype="u1")
        saved = notation(bench, states)
    half = len(saved) // 2
    for each, message in zip(config.surface.grid[0], (saved[:half], saved[-half:]), strict=True):
        with socket.create_connection(("127.0.0.1", each.port.rpartition(":")[2]), 30) as board:
            board.sendall(message)
            assert board.recv(9) == reply
    assert truth.states.tolist() == states.tolist()
