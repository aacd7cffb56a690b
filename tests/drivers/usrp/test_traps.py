"""The emulated USRP punishes a careless program as a real one does."""

import time

import numpy as np
import pytest

from sim.bench.devices.usrp.fake import uhd

T = uhd.types
RATE_HZ = 250e3


@pytest.fixture
def bench(usrp_bench):
    return usrp_bench()


@pytest.fixture
def usrp(bench):
    usrp = uhd.usrp.MultiUSRP(bench.address)
    usrp.set_rx_rate(RATE_HZ)
    usrp.set_tx_rate(RATE_HZ)
    return usrp


def streamers(usrp):
    arguments = uhd.usrp.StreamArgs("fc32", "sc16")
    return usrp.get_rx_stream(arguments), usrp.get_tx_stream(arguments)


def start(rx, at_s, stream_now=False):
    command = T.StreamCMD(T.StreamMode.start_cont)
    command.time_spec = T.TimeSpec(at_s)
    if not stream_now:
        command.stream_now = False
    rx.issue_stream_cmd(command)


def send(tx, samples, at_s, last=True):
    metadata = T.TXMetadata()
    metadata.has_time_spec, metadata.end_of_burst = at_s is not None, last
    metadata.time_spec = T.TimeSpec(at_s or 0.0)
    return tx.send(samples, metadata, 10)


def event(tx):
    metadata = T.TXAsyncMetadata()
    assert tx.recv_async_msg(metadata, 30)
    return metadata.event_code.name


@pytest.mark.parametrize("address", ["", "type=b200", "virtual"])
def test_the_fake_takes_no_address_but_the_emulators(address):
    with pytest.raises(RuntimeError, match="reaches only the emulator"):
        uhd.usrp.MultiUSRP(address)


def test_rates_gains_and_frequencies_are_changed_in_silence(usrp):
    usrp.set_master_clock_rate(32e6)
    usrp.set_rx_rate(32e6 / 131)
    usrp.set_tx_gain(100)
    usrp.set_rx_freq(T.TuneRequest(7e9))
    assert usrp.get_rx_rate() in (32e6 / 130, 32e6 / 132)
    assert usrp.get_tx_gain() == 89.75
    assert usrp.get_rx_freq() == pytest.approx(6e9, abs=1)


def test_a_receive_gain_is_dropped_until_the_agc_is_off(usrp):
    usrp.set_rx_gain(20)
    assert usrp.get_rx_gain() == 76
    usrp.set_rx_agc(False)
    usrp.set_rx_gain(20)
    assert usrp.get_rx_gain() == 20


def test_a_rate_that_changes_the_master_clock_loses_the_time(usrp):
    usrp.set_time_now(T.TimeSpec(1e6))
    usrp.set_rx_rate(3e6)
    assert abs(usrp.get_time_now().get_real_secs() - 1e6) > 1e5


def test_a_stream_ignores_its_time_unless_told_and_gives_short_pieces(usrp):
    (rx, _), metadata, piece = streamers(usrp), T.RXMetadata(), np.zeros(3000, "c8")
    start(rx, 1e6, stream_now=True)
    assert rx.recv(piece, metadata, 30) == 2040
    assert metadata.time_spec.get_real_secs() < 1e5
    rx.issue_stream_cmd(T.StreamCMD(T.StreamMode.stop_cont))
    start(rx, 1e6)
    assert rx.recv(piece, metadata, 30) == 2040, "the last stream left nothing behind"
    assert metadata.time_spec.get_real_secs() < 1e5
    assert (rx.recv(piece, metadata, 0.01), metadata.error_code.name) == (0, "timeout")


def test_the_wrong_array_is_filled_wrongly_or_not_at_all(usrp):
    (rx, _), metadata = streamers(usrp), T.RXMetadata()
    double, strided = np.zeros(100, "c16"), np.zeros(200, "c8")[::2]
    start(rx, 0, stream_now=True)
    assert rx.recv(double, metadata, 30) == rx.recv(strided, metadata, 30) == 100
    assert double[:50].all()
    assert not double[50:].any()
    assert not strided.any()


def test_late_commands_raise_nothing(usrp):
    (rx, tx), metadata = streamers(usrp), T.RXMetadata()
    start(rx, -1.0)
    assert (rx.recv(np.zeros(9, "c8"), metadata), metadata.error_code.name) == (0, "late")
    assert send(tx, np.ones(9, "c8"), -1.0) == 9
    assert event(tx) == "time_error"


def test_a_slow_host_overflows_and_underflows(usrp, bench):
    bench.truth.change(real_time=True)
    usrp.set_rx_rate(8e6)
    (rx, tx), metadata = streamers(usrp), T.RXMetadata()
    start(rx, 0, stream_now=True)
    send(tx, np.ones(9, "c8"), None, last=False)
    time.sleep(0.02)
    send(tx, np.ones(9, "c8"), None)
    assert (rx.recv(np.zeros(9, "c8"), metadata), metadata.error_code.name) == (0, "overflow")
    message = T.TXAsyncMetadata()
    assert tx.recv_async_msg(message, 30)
    code = message.event_code
    assert code == T.TXMetadataEventCode.underflow
    assert tx.recv_async_msg(message, 30)
    assert code == T.TXMetadataEventCode.burst_ack, "the code is a view of the metadata"


@pytest.mark.slow
def test_the_digital_mixer_starts_each_burst_afresh(usrp):
    usrp.set_rx_freq(T.TuneRequest(5.5e9))
    mixer_hz = usrp.set_tx_freq(T.TuneRequest(5.5e9)).actual_dsp_freq
    usrp.set_tx_gain(50)
    (rx, tx), metadata, stream = streamers(usrp), T.RXMetadata(), np.zeros(4080, "c8")
    at_s = usrp.get_time_now().get_real_secs() + 0.5
    start(rx, at_s)
    for first in (500, 2537):
        send(tx, np.full(500, 0.5, "c8"), at_s + first / RATE_HZ)
    assert rx.recv(stream, metadata, 30) == 4080
    stream -= stream[:400].mean()
    turn = stream[2637:2937].mean() / stream[600:900].mean()
    assert turn == pytest.approx(np.exp(-2j * np.pi * mixer_hz * 2037 / RATE_HZ), abs=0.03)
    assert abs(turn - 1) > 0.3


def test_the_gain_outlasts_its_program(bench):
    usrp = uhd.usrp.MultiUSRP(bench.address)
    usrp.set_tx_gain(50)
    usrp._link._claim.close()
    assert uhd.usrp.MultiUSRP(bench.address).get_tx_gain() == 50
    assert bench.truth.rf_on
