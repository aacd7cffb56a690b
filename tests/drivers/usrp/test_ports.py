"""Several transmit channels of an emulated USRP."""

import numpy as np
import pytest

import testbed
from calibration.model import Patterns
from drivers import contract
from drivers.errors import DeviceError
from drivers.protocols import Waveform
from tests.drivers.usrp.test_program import BENCH, CAMPAIGN

pytestmark = pytest.mark.slow
CARRIER_HZ, RATE_HZ = 5.5e9, 50e3


def heard(generator, analyser, weights):
    """Send a carrier with each row of weights in turn. Return what arrives, against the first."""
    rows = np.repeat(np.transpose(weights), 1000, axis=1).astype(np.complex64)
    generator.load_ports([Waveform(row, RATE_HZ, np.zeros(row.size, bool)) for row in rows])
    generator.set_level(-10.0)
    generator.set_rf(True)
    analyser.arm(rows.shape[1] / RATE_HZ + 0.01, triggered=False)
    generator.trigger()
    first = round(analyser.burst_s * RATE_HZ)
    parts = analyser.fetch().samples[first:][: rows.shape[1]].reshape(-1, 1000)
    means = parts[:, 100:-100].mean(axis=1)
    return means / means[0]


@pytest.mark.parametrize("ports", [2, 4])
def test_the_ports_keep_their_phases_until_a_retune(usrp_bench, ports):
    bench = usrp_bench(usrp_channels=ports, gain_db=0.0, tx_to_ris_m=0.5, ris_to_rx_m=0.5)
    radio = bench.open(tx_ports=ports, lead_s=0.4)
    generator, analyser = radio.as_generator(60.0), radio.as_analyser(10.0)
    analyser.configure(CARRIER_HZ, RATE_HZ, 0.0)
    held, found = (bench.truth.states[None], np.zeros((1, 128), bool)), []
    for _ in range(2):
        generator.configure(CARRIER_HZ)
        true = np.array([bench.truth.field(*held, CARRIER_HZ, k)[0] for k in range(ports)])
        found.append(heard(generator, analyser, np.eye(ports)))
        assert found[-1] == pytest.approx(true / true[0], abs=0.06)
    assert np.abs(found[1] - found[0]).max() > 0.3


def test_only_the_ports_in_use_have_gain_and_all_switch_off(usrp_bench):
    bench = usrp_bench(usrp_channels=4)
    generator = bench.open(tx_ports=4, sample_rate_hz=1e6).as_generator(40.0)
    contract.check_generator(generator)
    carrier = Waveform(np.ones(100, np.complex64), RATE_HZ, np.zeros(100, bool))
    for used in (3, 1):
        generator.load_ports([carrier] * used)
        generator.set_level(-10.0)
        generator.set_rf(True)
        gains = [own["tx_gain"] for own in bench.usrp.state.channels]
        assert gains == [40.0] * used + [0.0] * (4 - used)
    generator.set_rf(False)
    bench.usrp.state.channels[3]["tx_gain"] = 5.0
    assert generator.is_rf_on()
    generator.set_rf(False)
    assert not generator.is_rf_on()


def test_more_ports_than_channels_are_refused(usrp_bench):
    with pytest.raises(DeviceError, match="no transmit channel 3"):
        usrp_bench().open(tx_ports=4)


def test_a_campaign_with_antennas_and_no_bench_runs_on_the_templates(tmp_path):
    assert testbed.plan(testbed.changed(testbed.load_campaign(), {"antennas": 4})).most.symbols
    campaign = testbed.load_campaign(testbed.init(tmp_path, "miso")[1])
    assert campaign.antennas == 2
    campaign = testbed.changed(campaign, {"sweep.power_dbm": [3.0], "capture.retries": 8})
    assert testbed.run(campaign, out=tmp_path / "run.h5").verdict == "match"


def test_two_ports_work_in_stepped_timing(tmp_path):
    (tmp_path / "bench.toml").write_text(BENCH.replace("options = {", "options = {tx_ports = 2, "))
    (tmp_path / "campaign.toml").write_text(f"antennas = 2\n{CAMPAIGN}")
    with testbed.emulate(tmp_path / "bench.toml") as (live, served):
        result = testbed.run(tmp_path / "campaign.toml", live, out=tmp_path / "run.h5")
        states, off = np.zeros((1, 16), np.uint8), np.zeros((1, 16), bool)
        true = np.array([served.truth.field(states, off, CARRIER_HZ, k)[0] for k in range(2)])
    assert result.points[0].measured.symbols == 2000
    [modelled] = testbed.load_calibration(result.file).antennas.model.fields(Patterns(states, off))
    assert modelled[1] / modelled[0] == pytest.approx(true[1] / true[0], rel=0.15)
