"""The USRP driver against its emulator."""

import os
import signal
import socket
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from drivers import contract
from drivers.errors import DeviceError, StreamFault
from drivers.usrp import Usrp, child, interpreter
from sim.bench.devices.usrp import FAKE_UHD

pytestmark = pytest.mark.slow

CARRIER_HZ = 5.5e9
BURST = 0.5 * np.exp(2j * np.pi * np.random.default_rng(0).random(100)).repeat(5).astype("c8")


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def transmitting(radio, burst=BURST):
    radio.tune_transmitter(CARRIER_HZ, 60)
    radio.tune_receiver(CARRIER_HZ, 55)
    radio.load_burst(burst)
    radio.switch_transmitter(True)
    return radio


def record(radio, bursts=1, length=BURST.size):
    """Return a stream that holds some bursts, and the sample at which each is said to start."""
    radio.start_stream()
    try:
        pieces, starts = [radio.read_stream()], []
        for _ in range(bursts):
            starts.append(round(radio.send_burst() * radio.sample_rate_hz))
            while sum(map(len, pieces)) < starts[-1] + length + 100:
                pieces.append(radio.read_stream())
    finally:
        radio.stop_stream()
    return np.concatenate(pieces), starts


def found(stream, start):
    """Return how many samples after `start` the burst lies, and its complex gain."""
    gains = np.correlate(stream[start - 100 : start + 600] - stream[:100].mean(), BURST)
    best = np.argmax(abs(gains))
    return best - 100, gains[best] / np.vdot(BURST, BURST)


def test_both_roles_keep_the_contract(usrp_bench):
    bench = usrp_bench(noise=True)
    radio = bench.open(sample_rate_hz=2e6)
    assert radio.identity.virtual
    contract.check_generator(radio.as_generator(30))
    contract.check_analyser(radio.as_analyser(40))
    assert bench.truth.switchings[0] == "rf on"
    assert not bench.truth.rf_on


@pytest.mark.parametrize("lo_offset_hz", [0.0, -1.234567e6])
def test_bursts_lie_where_they_are_said_to_and_on_one_carrier(usrp_bench, lo_offset_hz):
    bench = usrp_bench()
    stream, starts = record(transmitting(bench.open(tx_lo_offset_hz=lo_offset_hz)), bursts=4)
    delays, gains = np.transpose([found(stream, start) for start in starts])
    assert abs(bench.usrp.state.mixer_hz) > 1000
    assert delays.real.tolist() == [20] * 4
    assert abs(gains[0]) > 0.01
    np.testing.assert_allclose(gains, gains[0], rtol=0.03)


def test_each_stream_fault_spoils_only_its_recording(usrp_bench):
    bench = usrp_bench()
    radio = transmitting(bench.open())
    for role, fault, shown_as, words in [
        ("analyser", "gap", "overflow", "overflow"),
        ("analyser", "gap", "sequence", "samples were lost .*sequence error"),
        ("analyser", "gap", "time stamps", "time stamps jump"),
        ("generator", "underflow", "underflow", "underflow"),
        ("generator", "underflow", "seq_error_in_packet", "burst was lost .*sequence error"),
        ("generator", "late_burst", "", "burst reached it late"),
    ]:
        bench.usrp.rx.gap_reported_as = bench.usrp.tx.underflow_reported_as = shown_as
        bench.faults.inject(role, fault)
        with pytest.raises(StreamFault, match=words):
            record(radio, bursts=2)
        stream, [start] = record(radio)
        assert found(stream, start)[0] == 20


def test_a_late_start_spoils_only_its_recording(usrp_bench):
    bench = usrp_bench()
    radio, command = transmitting(bench.open()), bench.usrp.rx.command
    bench.usrp.rx.command = lambda mode, at_s: command(mode, at_s and at_s - 10)
    with pytest.raises(StreamFault, match="command to record reached it late"):
        record(radio)
    del bench.usrp.rx.command
    stream, [start] = record(radio)
    assert found(stream, start)[0] == 20


def test_a_radio_that_only_transmits_reports_a_fault_with_the_burst_that_had_it(usrp_bench):
    bench = usrp_bench("generator")
    radio = bench.open()
    radio.tune_transmitter(CARRIER_HZ, 60)
    radio.load_burst(np.tile(BURST, 40))
    radio.switch_transmitter(True)
    for fault in ("late_burst", "underflow"):
        bench.faults.inject("generator", fault)
        with pytest.raises(StreamFault, match=fault.removesuffix("_burst")):
            radio.send_burst()
        assert radio.send_burst() is None
    assert bench.usrp.state.channels[0]["agc"]


def test_a_radio_that_only_receives_leaves_its_transmitter_alone(usrp_bench):
    bench = usrp_bench("analyser", noise=True)
    bench.usrp.state.channels[0]["tx_gain"] = 12.0
    with closing(bench.open()) as radio:
        radio.tune_receiver(CARRIER_HZ, 40)
        assert record(radio, bursts=0)[0].any()
    assert bench.usrp.state.channels[0]["tx_gain"] == 12.0


def test_a_long_burst_is_whole_and_makes_one_marker_edge(usrp_bench):
    bench, edges_s = usrp_bench(), []
    path = bench.usrp._path
    path.on_marker = lambda: edges_s.append(path._edge_s)
    radio = transmitting(bench.open(marker_pin=2), np.tile(BURST, 750))
    stream, [start] = record(radio, length=750 * BURST.size)
    gains = [found(stream, start + n * BURST.size)[1] for n in range(750)]
    np.testing.assert_allclose(gains, gains[0], rtol=0.03)
    assert radio.marks_bursts
    assert edges_s == [pytest.approx(bench.usrp.rx._port.time_s(start), abs=1e-7)]
    assert bench.usrp.state.shared["FP0 DDR"] == 0b100


def test_switching_off_ends_a_long_burst(usrp_bench):
    bench = usrp_bench()
    radio = transmitting(bench.open(), np.tile(BURST, 10_000))
    radio.start_stream()
    radio.read_stream()
    radio.send_burst()
    radio.switch_transmitter(False)
    with pytest.raises(StreamFault, match="switched off during a burst"):
        radio.stop_stream()
    eventually(lambda: not bench.truth.rf_on)


def test_the_lead_follows_the_host_and_forgets_a_stall():
    lead, cost_s = child.Lead(0.005), 0.0
    lead.needed(0.1)
    assert lead.seconds == 0.2
    while lead.seconds > 0.005:
        cost_s += lead.seconds
        lead.needed(0.001)
    assert cost_s < 25
    for _ in range(100):
        lead.missed()
    assert lead.seconds == 0.04


def test_settings_are_those_that_the_radio_took(usrp_bench):
    radio = usrp_bench().open(
        sample_rate_hz=1.9e6, master_clock_hz=32e6, rx_channel=1, rx_antenna="TX/RX"
    )
    settings = transmitting(radio).settings()
    assert radio.sample_rate_hz == settings["sample_rate_hz"] == 32e6 / 17
    assert (settings["rx_gain_db"], settings["rx_antenna"]) == (55, "TX/RX")
    assert settings["tx_frequency_hz"] == pytest.approx(CARRIER_HZ, abs=0.01)


def test_what_the_radio_would_clip_is_refused(usrp_bench):
    bench = usrp_bench()
    radio = bench.open()
    for tune, frequency_hz, gain_db, words in [
        (radio.tune_transmitter, CARRIER_HZ, 95, r"transmit gain of 95 dB.*0 to 89\.75"),
        (radio.tune_receiver, CARRIER_HZ, -1, "receive gain of -1 dB.*0 to 76"),
        (radio.tune_transmitter, 28e9, 10, "6000.* in place of 28000"),
        (radio.tune_receiver, 1e6, 10, r"in place of 1\.000 MHz"),
    ]:
        with pytest.raises(DeviceError, match=words):
            tune(frequency_hz, gain_db)
    assert bench.truth.switchings == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample_rate_hz": "2M"}, "sample_rate_hz cannot be '2M'"),
        ({"tx_channel": 0.5}, "whole number"),
        ({"tx_channel": 2}, "no transmit channel 2"),
        ({"rx_antenna": "RX1"}, "Choose from TX/RX, RX2"),
        ({"clock_source": "gpsdo"}, "Choose from internal, external"),
        ({"marker_pin": 9}, "no pin 9"),
        ({"marker_pin": 0, "tx_channel": 1}, "only transmit channel 0"),
        ({"python": "no-such-python"}, "cannot be started.*option python"),
        ({"uhd_path": None}, "options that its emulator gives"),
    ],
)
def test_a_wrong_option_is_named(usrp_bench, options, words):
    with pytest.raises(DeviceError, match=words):
        transmitting(usrp_bench().open(**options))


def test_the_external_reference_must_lock(usrp_bench):
    bench = usrp_bench()
    radio = bench.open()
    assert not radio.reference_locked()
    radio.use_external_reference()
    assert radio.reference_locked()
    bench.truth.change(unplugged=["reference"])
    assert not radio.reference_locked()
    with pytest.raises(DeviceError, match="10 MHz cable"):
        radio.use_external_reference()


def test_a_virtual_address_never_reaches_another_uhd(usrp_bench, tmp_path):
    (tmp_path / "uhd.py").touch()
    with pytest.raises(DeviceError, match="does not hold the emulator's UHD"):
        usrp_bench().open(uhd_path=str(tmp_path))


def test_an_interpreter_is_found_by_importing_alone(usrp_bench, monkeypatch, tmp_path):
    monkeypatch.setattr(interpreter, "candidates", lambda: ["no-such-python", sys.executable])
    assert usrp_bench().open(python=None).identity.model == "B210"
    (tmp_path / "uhd").mkdir()
    for text in ("raise ImportError", "import sys; print('_ARRAY_API not found', file=sys.stderr)"):
        (tmp_path / "uhd/usrp.py").write_text(text)
        (tmp_path / "uhd/__init__.py").touch()
        with pytest.raises(DeviceError, match=r"no-such-python.*apt install python3-uhd"):
            interpreter.find_python("USRP", [str(tmp_path)])


def test_an_interpreter_without_uhd_is_named(usrp_bench, tmp_path):
    (tmp_path / "uhd.py").write_text("import a_missing_library")
    with pytest.raises(DeviceError, match=r"a_missing_library.*Correct the option python"):
        usrp_bench().open(uhd_path=str(tmp_path))


def test_a_radio_that_is_held_or_silent_at_the_start_is_reported(usrp_bench):
    bench = usrp_bench()
    bench.open()
    with pytest.raises(DeviceError, match=r"No devices found.*no other program holds it"):
        bench.open()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"virtual=127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(DeviceError, match="did not answer within 1 s"):
            Usrp(address, python=sys.executable, uhd_path=str(FAKE_UHD), open_timeout_s=1)


def test_a_stream_that_dries_up_is_reported_and_the_driver_works_again(usrp_bench):
    bench = usrp_bench()
    radio = transmitting(bench.open(timeout_s=1))
    bench.usrp.rx.command = lambda mode, at_s: None
    with pytest.raises(DeviceError, match=r"no samples arrive|did not answer"):
        record(radio)
    del bench.usrp.rx.command
    assert not bench.truth.rf_on
    radio.switch_transmitter(True)
    stream, [start] = record(radio)
    assert found(stream, start)[0] == 20


def test_a_killed_child_is_reported_and_a_new_one_switches_off(usrp_bench):
    bench = usrp_bench()
    radio = transmitting(bench.open())
    os.kill(radio._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    eventually(lambda: not bench.truth.rf_on)
    for call in (radio.send_burst, radio.is_transmitter_on):
        with pytest.raises(DeviceError, match=r"process that holds UHD ended.*switched off"):
            call()
    assert bench.truth.switchings == ["rf on", "rf off"]
    radio.switch_transmitter(True)
    stream, [start] = record(radio)
    assert found(stream, start)[0] == 20


def test_off_is_not_confirmed_for_a_radio_that_has_gone(usrp_bench):
    bench = usrp_bench()
    radio = transmitting(bench.open(timeout_s=1))
    bench.faults.inject("radio", "drop", times=1000)
    with pytest.raises(DeviceError, match="UHD failed"):
        radio.switch_transmitter(False)
    assert bench.truth.rf_on
    bench.faults.inject("radio", "drop", times=0)
    radio.switch_transmitter(False)
    assert not bench.truth.rf_on


def test_closing_switches_off_and_leaves_no_process(usrp_bench):
    bench = usrp_bench()
    radio = transmitting(bench.open())
    process = radio._process
    radio.close()
    assert process.ended.is_set()
    assert not bench.truth.rf_on
    with pytest.raises(DeviceError, match="closed"):
        radio.switch_transmitter(True)
