"""The two roles of a software radio, on a radio that is no more than a list of samples."""

import socket
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from drivers.contract import check_analyser, check_generator
from drivers.errors import DeviceError, StreamFault
from drivers.protocols import Identity, Waveform
from drivers.radio import SoftwareRadio
from drivers.radio.off_guard import OffGuard
from drivers.radio.resampling import Decimator, resampled

RATE_HZ = 2.4e6


class Bare(SoftwareRadio):
    """Hears `heard(time_s, tuned_hz)` and a little noise, as fast as it is asked."""

    name, identity, sample_rate_hz = "Bare", Identity("A", "B", "VIRTUAL", "1"), RATE_HZ

    def __init__(self, heard=lambda time_s, tuned_hz: 0, noise=1e-4, step=None):
        self.heard, self.noise, self.step, self.on, self.streams = heard, noise, step, False, 0
        self.rng, self.spoil = np.random.default_rng(0), lambda piece: None

    def settings(self):
        return {}

    def close(self):
        pass

    def tune_transmitter(self, frequency_hz, gain_db):
        pass

    def switch_transmitter(self, on):
        self.on = on

    def is_transmitter_on(self):
        return self.on

    def load_burst(self, samples):
        self.burst = samples

    def send_burst(self):
        pass

    def tune_receiver(self, frequency_hz, gain_db):
        self.tuned_hz = frequency_hz

    def start_stream(self):
        self.taken, self.streams = 0, self.streams + 1

    def read_stream(self):
        time_s, self.taken = (self.taken + np.arange(5003)) / RATE_HZ, self.taken + 5003
        values = self.rng.normal(0, self.noise, 2 * len(time_s))
        values = np.rint(values / self.step) * self.step if self.step else values
        piece = (values.view(complex) + self.heard(time_s, self.tuned_hz)).astype("c8")
        if self.taken > 5003:
            self.spoil(piece)
        return piece

    def stop_stream(self):
        self.streams -= 1


def record(radio, rate_hz=400e3, **role):
    analyser = radio.as_analyser(30.0, **role)
    analyser.configure(1e9, rate_hz, 0.0)
    analyser.arm(0.01, triggered=False)
    return analyser.fetch(), analyser


def test_both_roles_keep_the_contract():
    check_generator(Bare().as_generator(0.0))
    check_analyser(Bare().as_analyser(0.0))


@pytest.mark.parametrize("rate_hz", [80e3, 400e3, 450e3])
def test_the_signal_is_kept_and_the_radios_dc_and_image_are_not(rate_hz):
    def heard(time_s, tuned_hz):
        wanted = 0.01 * np.exp(2j * np.pi * (1e9 + 7e3 - tuned_hz) * time_s)
        return wanted + 0.1 * wanted.conj() + 0.2

    recording, _ = record(Bare(heard, noise=1e-6), rate_hz, full_scale_dbm=-20.0)
    assert rate_hz <= recording.sample_rate_hz < 1.2 * rate_hz
    due = 1e-3 * np.exp(2j * np.pi * 7e3 * np.arange(800) / recording.sample_rate_hz)
    assert np.abs(recording.samples[:800] - due)[16:].max() < 1e-5
    assert not recording.overloaded


def test_clipping_outside_the_kept_band_is_an_overload():
    assert record(Bare(lambda time_s, tuned_hz: 0.999))[0].overloaded


@given(st.integers(1, 31), st.lists(st.integers(0, 900), min_size=1, max_size=6))
def test_decimating_in_pieces_is_decimating_at_once(factor, sizes):
    stream = np.random.default_rng(factor).normal(size=2 * sum(sizes)).view(complex).astype("c8")
    decimator = Decimator(factor, 0.25)
    pieces = [decimator(piece) for piece in np.split(stream, np.cumsum(sizes)[:-1])]
    assert np.allclose(np.concatenate(pieces), Decimator(factor, 0.25)(stream), atol=1e-5)


@pytest.mark.parametrize(("up", "down"), [(1, 1), (6, 1), (25, 4), (125, 48)])
def test_interpolation_agrees_with_scipy(up, down):
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=94))
    samples = np.outer(symbols, np.hanning(16)).ravel().astype("c8")
    ours, theirs = resampled(samples, up / down), signal.resample_poly(samples, up, down)
    assert np.abs(ours[: len(theirs)] - theirs).max() < 0.04


def test_a_level_is_the_mean_power_of_the_samples_and_never_clips():
    radio = Bare()
    generator = radio.as_generator(-10.0, full_scale_dbm=-3.0)
    generator.configure(1e9)
    half_silent = np.append(np.hanning(4000), np.zeros(4000)).astype("c8")
    generator.load(Waveform(half_silent, 400e3, np.zeros(8000, bool)))
    generator.set_level(-23.0)
    assert 10 * np.log10(np.mean(np.abs(radio.burst) ** 2)) == pytest.approx(-20, abs=0.01)
    with pytest.raises(DeviceError, match=r"1\.3 dB beyond the full scale"):
        generator.set_level(-9.0)
    with pytest.raises(DeviceError, match="beyond the full scale"):
        generator.trigger()
    with pytest.raises(DeviceError, match=r"Lower signal\.symbol_rate_hz"):
        generator.load(Waveform(half_silent, 3e6, np.zeros(8000, bool)))


def test_zeros_in_a_stream_spoil_that_recording_alone():
    radio = Bare()
    radio.spoil = lambda piece: piece[100:130].fill(0)
    with pytest.raises(StreamFault, match="zeros"):
        record(radio)
    radio.spoil = lambda piece: None
    assert len(record(radio)[0].samples) >= 4000
    assert radio.streams == 0


@pytest.mark.parametrize("steps", [0.7, 1.0, 2.0])
def test_the_cost_of_a_coarse_converter_is_measured(steps):
    _, analyser = record(Bare(noise=steps / 2048, step=1 / 2048))
    assert analyser.quantisation_db == pytest.approx(10 * np.log10(1 + 1 / 12 / steps**2), rel=0.25)
    assert np.isnan(record(Bare())[1].quantisation_db)


@pytest.mark.slow
def test_the_guard_speaks_after_a_kill_and_not_after_a_dismissal():
    with socket.create_server(("127.0.0.1", 0)) as radio:
        radio.settimeout(30)
        port, heard = radio.getsockname()[1], []
        OffGuard("127.0.0.1", port, [b"dismissed"]).dismiss()
        script = (
            "from drivers.radio.off_guard import OffGuard\n"
            f"guard = OffGuard('127.0.0.1', {port}, [b'gain', b'carrier'])\n"
            "print(flush=True); input()"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", script], **pipes) as program:
            program.stdout.readline()
            program.kill()
        for _ in range(2):
            with closing(radio.accept()[0]) as link:
                heard.append(link.recv(100))
    assert heard == [b"gain", b"carrier"]
