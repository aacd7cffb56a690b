"""The files in data/. The HDF5 ones are never made again, and these figures never change."""

import shutil
import socket
from pathlib import Path

import h5py
import numpy as np
import pytest

import testbed
from testbed.common.levels import Levels
from testbed.files.hdf5 import VERSIONS

DATA = Path(__file__).parents[3] / "data"


def test_every_format_version_has_its_file():
    kept = {f"{kind}-v{n + 1}.h5" for kind, last in VERSIONS.items() for n in range(last)}
    assert {path.name for path in DATA.glob("*.h5")} == kept


def test_a_capture_of_version_1_reads_whole():
    path = DATA / "capture-v1.h5"
    facts = testbed.info(path)
    wanted = {"complete": True, "warnings": [], "symbols": 600, "iq_samples": 11_682}
    assert {key: facts[key] for key in wanted} == wanted
    for tallies in (
        [point.measured for point in testbed.compare(path).points],
        testbed.redetect(path).points,
    ):
        assert [(t.power_dbm, t.counts.symbol_errors.overall) for t in tallies] == [
            (0, 83),
            (12, 0),
        ]
    assert testbed.recover_file(path, "active") == b"Never lose a capture."
    # The receiver may improve, but it must still know this frame.
    again = testbed.redetect(path, receive=True)
    assert ([point.symbols for point in again.points], again.changed < 10) == ([300, 300], True)


@pytest.mark.slow
def test_an_unfinished_capture_of_version_1_is_resumed_as_version_2(tmp_path):
    path = shutil.copy(DATA / "capture-v1.h5", tmp_path / "old.h5")
    with h5py.File(path, "r+") as file:
        first, count = file["symbols"][:300], len(file["blocks"])
        file["progress"][()] = np.array((1, 0), file["progress"].dtype)
    result = testbed.resume(path)
    assert (result.complete, [p.measured.symbols for p in result.points]) == (True, [300, 300])
    with testbed.Capture(path) as capture:
        assert (capture.format_version, capture.verify(), len(capture.rows)) == (2, (), count)
        assert np.array_equal(next(capture.blocks()).symbols, first)


def test_a_capture_of_version_2_reads_whole():
    path = DATA / "capture-v2.h5"
    with testbed.Capture(path) as capture:
        assert (capture.complete, capture.verify()) == (True, ())
        assert capture.rows["pattern_lag_symbols"].tolist()[-1] == 1
    result = testbed.compare(path)
    assert {each.name for each in result.health.impairments} >= {"dc offset", "lost samples"}
    again = testbed.redetect(path, receive=True)
    assert ([point.symbols for point in again.points], again.changed < 10) == ([300, 300], True)


def test_a_calibration_of_version_1_reads_whole():
    calibration = testbed.load_calibration(DATA / "calibration-v1.h5")
    estimate = calibration.estimate
    assert estimate.model.response.shape == estimate.uncertainty.shape == (16, 9, 2)
    assert estimate.model.board.amplifier_groups == tuple(n // 2 for n in range(16))
    assert estimate.model.static == pytest.approx(1.730103e-05 - 1.334506e-06j, rel=1e-6)
    assert abs(estimate.model.response).sum() == pytest.approx(0.002709171)
    assert calibration.noise_per_hz.floor_mw * 1e15 == pytest.approx(9.26172)
    assert (estimate.method, estimate.check.patterns, estimate.dead) == ("coherent", 32, ())
    assert calibration.levels == Levels("dBm", "dBm", "")


def test_a_calibration_of_version_2_reads_whole():
    calibration = testbed.load_calibration(DATA / "calibration-v2.h5")
    chain = "pluto transmit gain -30 dB; pluto receive gain 50 dB"
    assert calibration.levels == Levels("dBFS", "dBFS", chain)
    assert calibration.estimate.model.response.shape == (16, 9, 1)


def test_the_real_lab_takes_the_active_campaign_within_its_limits(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a plan must not connect"))
    bench = testbed.load_bench(DATA / "keysight-lab.toml")
    campaign = testbed.load_campaign(DATA / "active-campaign.toml")
    for instrument in (bench.generator, bench.analyser, bench.amplifiers.supply):
        assert instrument.resource.startswith("TCPIP::192.0.2.")
    assert testbed.plan(campaign, bench).most.symbols == 800_000
    with pytest.raises(testbed.InputError, match=r"limits\.generator_dbm"):
        testbed.plan(testbed.changed(campaign, {"sweep": {"power_dbm": [11]}}), bench)


@pytest.mark.slow
def test_the_active_campaign_runs(ris):
    words = ("run", DATA / "active-campaign.toml", "--power=-17", "--symbols", 16_000, "--json")
    assert ris(*words).json["verdict"] == "match"


def test_the_tiled_bench_is_one_surface():
    with testbed.connect(DATA / "virtual-tiled.toml") as bench:
        assert (bench.surface.panel.rows, bench.surface.panel.columns) == (16, 32)
