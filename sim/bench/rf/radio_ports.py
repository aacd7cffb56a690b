"""The two RF ports of an emulated software radio: converters, mixers and their defects.

Samples have a full scale of 1 in each of I and Q. Times are those of `SignalPath.now_s`. The sizes
of the defects are illustrative, and typical of a direct-conversion radio that has tuned itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sim.bench.rf.render import Emission, StreamNoise, Window, render, sample_step_s
from sim.bench.rf.scene import ANTENNAS
from sim.bench.rf.signal_path import SignalPath
from sim.common.units import from_db

Samples = NDArray[np.complex64]

_BITS, _OVERLAP = 12, 16
# Against full scale: the carrier that leaks from the transmitter, and the receiver's DC offset.
_LEAKAGE_DBFS, _DC_DBFS = -55.0, -40.0
# Against the signal, for both ports.
_IMAGE_DB = -40.0
# What reaches the receiver of the same radio without leaving the box.
_ISOLATION_DB = 65.0
# This much of a stream counts as one recording, for the chance of a fault.
_FAULT_SPAN_S = 0.25
# The scene's clock waits for a stream that is this far behind.
_MOST_BEHIND_S = 0.02


class TransmitPort:
    """The transmitter of one of the scene's antennas. One that is not `wired` sends nothing."""

    def __init__(self, signal_path: SignalPath, wired: bool, antenna: int = 0) -> None:
        self._signal_path, self._wired, self._antenna = signal_path, wired, antenna
        self._frequency_hz, self._amplitude = 0.0, 0.0
        self._playing: list[Emission] = []
        image, leakage = signal_path.scene.modulator_phasors[antenna]
        self._image = np.complex64(from_db(_IMAGE_DB / 2) * image)
        self._leakage = np.full(1, from_db(_LEAKAGE_DBFS / 2) * leakage, np.complex64)

    @property
    def busy_until_s(self) -> float:
        """When all that has been handed to `play` will have been sent."""
        return max((_end_s(each) for each in self._playing), default=-math.inf)

    def set(self, frequency_hz: float, full_scale_dbm: float, on: bool) -> None:
        """Set the carrier, and the output power of a full-scale tone.

        `on` says whether that counts as transmitting. The carrier leaks at any finite power.
        """
        with self._signal_path.lock:
            self._frequency_hz, self._amplitude = frequency_hz, from_db(full_scale_dbm / 2)
            if self._wired and not self._antenna:
                self._signal_path.switch("rf", on)
                if on:
                    self._signal_path.radio_full_scale_dbm = full_scale_dbm
            self._update(self._signal_path.now_s)

    def play(
        self, samples: Samples, rate_hz: float, at_s: float | None = None, repeats: bool = False
    ) -> float:
        """Send samples at `at_s`, or else after those that wait already. Return their start."""
        samples = _rounded(samples)
        samples = samples + self._image * samples.conj() + self._leakage
        with self._signal_path.lock:
            # A start that was still to come when the caller chose it must not be cut off.
            now_s = min(self._signal_path.now_s, math.inf if at_s is None else at_s)
            if at_s is None:
                soonest_s = self._signal_path.play(np.zeros(0)) if self._wired else now_s
                at_s = max(soonest_s, self.busy_until_s)
            new = Emission(samples, rate_hz, 0.0, repeats, at_s, start_s=at_s)
            if self._playing and math.isclose(at_s, self.busy_until_s, abs_tol=0.1 / rate_hz):
                # It takes over within the end of the one before, so that there is no seam.
                end = self._playing[-1].samples[-_OVERLAP:]
                new.samples, new.origin_s = np.append(end, samples), at_s - len(end) / rate_hz
                new.start_s = (new.origin_s + at_s) / 2
            self._playing = [*(each for each in self._playing if _end_s(each) > now_s), new]
            self._emit(new, now_s)
            return at_s

    def stop(self) -> None:
        """Drop all that is being sent or waits to be. The carrier goes on leaking."""
        with self._signal_path.lock:
            self._playing = []
            self._update(self._signal_path.now_s)

    def _update(self, now_s: float) -> None:
        self._emit(Emission(self._leakage, 1.0, 0.0, True, -math.inf), now_s)
        for each in self._playing:
            if _end_s(each) > now_s:
                self._emit(each, now_s)

    def _emit(self, baseband: Emission, now_s: float) -> None:
        """Put samples on the air, and after them the carrier that leaks."""
        if not self._wired:
            return
        if not self._amplitude:
            self._signal_path.emit(None, now_s, self._antenna)
            return
        samples = baseband.samples * np.float32(self._amplitude)
        emission = replace(baseband, samples=samples, frequency_hz=self._frequency_hz)
        self._signal_path.emit(emission, max(baseband.start_s, now_s), self._antenna)
        if not baseband.repeats:
            self._emit(Emission(self._leakage, 1.0, 0.0, True, -math.inf), _end_s(baseband))


@dataclass(frozen=True)
class StreamPiece:
    """Samples of a stream. `lost` is how many the fault `gap` has dropped just before them."""

    samples: Samples
    lost: int


class ReceivePort:
    """The receiver, which gives one stream at a time. If it is not `wired`, it hears nothing.

    Attributes:
        position: How many samples of the stream have been taken, skipped or lost.
    """

    def __init__(self, signal_path: SignalPath, wired: bool) -> None:
        self._signal_path, self._wired = signal_path, wired
        self._rng = np.random.default_rng([signal_path.settings.seed, wired])
        self._noise = StreamNoise(self._rng)
        self._start_s, self._rate_hz, self.position = 0.0, 1.0, 0
        self._faults_drawn_to = 0
        self._due: dict[str, int] = {}

    def start(self, rate_hz: float, at_s: float | None = None) -> None:
        """Begin a stream, whose first sample is taken at `at_s` or else now."""
        with self._signal_path.lock:
            self._start_s = self._signal_path.now_s if at_s is None else at_s
            self._rate_hz, self.position, self._faults_drawn_to, self._due = rate_hz, 0, 0, {}
            if self._wired:
                self._signal_path.stream(True)

    def stop(self) -> None:
        if self._wired:
            with self._signal_path.lock:
                self._signal_path.stream(False)

    def time_s(self, sample: int) -> float:
        """Return when the stream's sample with that number is taken."""
        return self._start_s + sample * sample_step_s(self._rate_hz, self._signal_path.settings)

    def skip(self, count: int) -> None:
        """Lose samples, as when every buffer is full."""
        self.position += count

    def take(self, count: int, frequency_hz: float, full_scale_dbm: float) -> StreamPiece:
        """Return the next samples, after waiting until the last of them has been taken."""
        path, settings = self._signal_path, self._signal_path.settings
        due = self._faults_due(count)
        lost = settings.gap_samples * ("gap" in due)
        first, self.position = self.position + lost, self.position + lost + count
        path.hold_clock(self.time_s(self.position) + _MOST_BEHIND_S)
        path.sleep_until(self.time_s(self.position))
        iq = np.zeros(count, np.complex64)
        if self._wired:
            with path.lock:
                span_s = (self.time_s(each) - settings.delay_s for each in (first, self.position))
                history = path.streamed(*span_s)
            window = Window(
                self._start_s, self._rate_hz, count, frequency_hz, from_db(full_scale_dbm / 2)
            )
            window = replace(window, stream=self._noise, first_sample=first)
            iq = render(history, window, path.scene, settings, self._rng)
        image, dc = path.scene.analyser_phasors
        iq *= np.float32(from_db(-full_scale_dbm / 2))
        iq += np.complex64(from_db(_IMAGE_DB / 2) * image) * iq.conj()
        iq += np.complex64(from_db(_DC_DBFS / 2) * dc)
        iq[: settings.gap_samples * ("zeros" in due)] = 0
        iq[: 100 * ("overload" in due)] += 2
        return StreamPiece(_rounded(iq), lost)

    def _faults_due(self, count: int) -> list[str]:
        """Return the faults that strike the next `count` samples."""
        span, faults = round(_FAULT_SPAN_S * self._rate_hz), self._signal_path.faults
        if self.position >= self._faults_drawn_to:
            self._faults_drawn_to = self.position + span
            for fault in ("gap", "zeros", "overload"):
                if faults.occurs("analyser", fault):
                    self._due.setdefault(fault, self.position + int(self._rng.integers(span)))
        due = [fault for fault, at in self._due.items() if at < self.position + count]
        self._due = {fault: at for fault, at in self._due.items() if fault not in due}
        return due


class RadioPorts:
    """Both ports of one radio. `role` is "radio", or "generator" or "analyser" if it is only that.

    In one radio, both ports run from one crystal, and some of the output leaks into the input.
    """

    def __init__(self, signal_path: SignalPath, role: str) -> None:
        self.signal_path, self.role = signal_path, role
        if role == "radio":
            errors = ("reference_error_ppm", "clock_offset_ppm", "frequency_offset_hz")
            same = {**dict.fromkeys(errors, 0.0), "oscillator_dbc_hz": None}
            signal_path.settings = signal_path.settings.model_copy(update=same)
            signal_path.scene.add_static_path(from_db(-_ISOLATION_DB / 2))
        self.transmits = [TransmitPort(signal_path, role != "analyser", k) for k in range(ANTENNAS)]
        self.transmit = self.transmits[0]
        self.receive = ReceivePort(signal_path, role != "generator")


def _end_s(emission: Emission) -> float:
    length_s = math.inf if emission.repeats else len(emission.samples) / emission.rate_hz
    return emission.origin_s + length_s


def _rounded(samples: Samples) -> Samples:
    """Round and clip I and Q as a converter does."""
    steps = np.float32(2 ** (_BITS - 1))
    values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.asarray(np.clip(np.rint(values * steps), -steps, steps - 1) / steps).view("c8")
