"""Whole runs with an emulated Pluto, and every way out of them."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

import testbed
from testbed.config.toml_io import render

pytestmark = pytest.mark.slow


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def served():
    """The template's emulators, which the file b.toml reaches."""
    testbed.init(".", "pluto")
    with testbed.emulate("bench.toml") as (config, emulators):
        Path("b.toml").write_text(render(config), "utf-8")
        yield emulators


@pytest.mark.timeout(400)
def test_the_template_runs(served):
    shorter = {"calibration.groups": "4x4", "sweep.power_dbm": [-24.0], "sweep.max_symbols": 16_000}
    campaign = testbed.changed(testbed.load_campaign("campaign.toml"), shorter)
    assert testbed.run(campaign, "b.toml").verdict == "match"
    assert not served.truth.rf_on


def test_ris_off_silences_a_pluto_that_has_just_booted(served, ris):
    assert served.truth.rf_on
    assert ris("off", "--bench", "b.toml", "--json").json == {"off": ["RF"]}
    assert not served.truth.rf_on


@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_the_transmitter_goes_off_when_the_program_is_ended(served, end):
    command = [sys.executable, "-m", "testbed", "run", "campaign.toml", "--bench", "b.toml"]
    pluto, truth = served.devices["radio"], served.truth
    push = pluto.push

    def end_during_a_burst(client, data):
        assert truth.rf_on
        pluto.push = push
        getattr(process, end)()
        push(client, data)

    pluto.push = end_during_a_burst
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            process.wait(100)
        finally:
            process.kill()
    assert pluto.push == push
    eventually(lambda: not truth.rf_on)
