"""The whole program on an emulated USRP."""

import os
import signal
import subprocess
import sys
import time

import pytest

import testbed
from testbed.config import toml_io
from testbed.config.bench import BenchConfig

pytestmark = pytest.mark.slow

BENCH = """
[surface]
driver = "controller"
timing = "stepped"
port = "virtual"
[radio]
driver = "usrp"
resource = "virtual"
tx_gain_db = 32.0
rx_gain_db = 55.0
options = {sample_rate_hz = 400e3, lead_s = 0.03}
[virtual]
rows = 4
columns = 4
tx_to_ris_m = 0.5
ris_to_rx_m = 0.75
static_share = 0.3
noise_dbm_hz = -168.0
"""
CAMPAIGN = """
frequency_hz = 5.5e9
[modulation]
rings = "4"
psk = 2
[signal]
symbol_rate_hz = 20_000
[calibration]
power_dbm = -3.0
groups = "2x2"
[sweep]
power_dbm = [-20.0]
max_symbols = 2000
[capture]
retries = 8
"""


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The running emulators, with the two files that reach them in the working folder."""
    monkeypatch.chdir(tmp_path)
    with testbed.emulate(toml_io.parse(BenchConfig, BENCH, "bench")) as (config, emulators):
        (tmp_path / "bench.toml").write_text(toml_io.render(config))
        (tmp_path / "campaign.toml").write_text(CAMPAIGN)
        yield emulators


def ris(*arguments):
    command = [sys.executable, "-m", "testbed", *arguments, "--bench", "bench.toml"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_signal_to_the_programs_whole_group_leaves_the_transmitter_off(served, name):
    with ris("run", "campaign.toml") as program:
        try:
            eventually(lambda: served.truth.rf_on or program.poll() is not None)
            assert program.returncode is None
        finally:
            os.killpg(program.pid, getattr(signal, name))
    eventually(lambda: not served.devices["radio"].claim.locked())
    assert not served.truth.rf_on


def test_off_turns_down_a_gain_that_another_program_left(served):
    served.devices["radio"].state.set_gain("tx", 50, 0)
    assert served.truth.rf_on
    assert "RF" in testbed.switch_off("bench.toml")
    assert not served.truth.rf_on


@pytest.mark.timeout(600)
def test_a_run_with_faults_is_completed(served):
    served.faults.inject("generator", "late_burst", after=20)
    served.faults.inject("generator", "underflow", after=30)
    result = testbed.run("campaign.toml", bench="bench.toml", out="capture.h5")
    counts = result.points[0].measured.counts
    assert result.complete
    assert (counts.symbols, counts.symbol_errors.overall) == (2000, 0)
    assert "lost samples" in " ".join(result.warnings)
    assert served.faults.occurred["late_burst"] == served.faults.occurred["underflow"] == 1
    assert not served.truth.rf_on
