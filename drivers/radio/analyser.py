"""A software radio's receiver in the role of an analyser."""

import math
import threading
import time
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError, NoTrigger, StreamFault
from drivers.protocols import Identity, Recording, Settings
from drivers.radio.device import RadioDevice
from drivers.radio.resampling import Decimator

# The radio is tuned this share of its sample rate below the signal, so that its DC offset and its
# IQ image fall outside the band that is kept. That needs a band of at most the same width.
_OFF_CENTRE = 0.25
_CLIPPED = 0.98
# This many zeros in a row are no accident, if fewer than a tenth of the other samples are zero.
_ZERO_RUN = 16
# No more of a stream than this is taken to be on its way. If more is, a burst is found to be late.
_MOST_WAITING_S = 0.1
_MOST_SAMPLES = 16_000_000
# Only a guard, since each radio's own deadline for a piece of its stream comes first.
_SILENT_S = 700.0


class RadioAnalyser:
    """Records a radio's stream, from `arm` until the armed duration has passed after `fetch`.

    A host that is slow to transmit therefore makes the recording longer, and loses nothing. While
    it records, the stream also serves as a clock: *sample time* counts from its first sample.

    Attributes:
        quantisation_db: What the converter's rounding added to the noise of the last recording, or
            NaN if it was too little to see.
    """

    def __init__(
        self, radio: RadioDevice, gain_db: float, full_scale_dbm: float, shared_reference: bool
    ) -> None:
        self._radio, self._gain_db, self._shared = radio, gain_db, shared_reference
        self._scale = np.float32(10 ** (full_scale_dbm / 20))
        self._band: tuple[int, float] | None = None
        self._reader: _StreamReader | None = None
        self._duration_s, self._wants_trigger = 0.0, False
        self.quantisation_db = math.nan

    @property
    def identity(self) -> Identity:
        return self._radio.identity

    def settings(self) -> Settings:
        return {**self._radio.settings(), "gain_db": self._gain_db, "image_free": self._off_centre}

    @property
    def _off_centre(self) -> bool:
        return bool(self._band and self._band[1])

    def close(self) -> None:
        """Discard a recording that is armed. The radio itself is closed by its owner."""
        reader, self._reader, self._wants_trigger = self._reader, None, False
        if reader:
            with suppress(DeviceError):
                reader.finish()

    def configure(self, frequency_hz: float, sample_rate_hz: float, max_level_dbm: float) -> None:
        """The gain is fixed, so `max_level_dbm` has no effect."""
        radio = self._radio
        self.close()
        if not 0 < sample_rate_hz < math.inf:
            raise DeviceError(radio.name, f"{sample_rate_hz} is not a sample rate")
        if self._shared and not radio.reference_locked():
            radio.use_external_reference()
        # A rate that the radio has rounded down a little must not cost a whole step.
        factor = max(int(1.001 * radio.sample_rate_hz / sample_rate_hz), 1)
        centre = _OFF_CENTRE if factor * _OFF_CENTRE >= 1 else 0.0
        self._band = None
        radio.tune_receiver(frequency_hz - centre * radio.sample_rate_hz, self._gain_db)
        self._band = factor, centre

    def arm(self, duration_s: float, triggered: bool = True) -> None:
        radio = self._radio
        self.close()
        if self._band is None:
            raise DeviceError(radio.name, "its receiver has not been tuned")
        if not 0 < duration_s * radio.sample_rate_hz / self._band[0] < _MOST_SAMPLES:
            raise DeviceError(radio.name, f"it cannot record for {duration_s:g} s at this rate")
        self._duration_s, self._wants_trigger, radio.last_burst_s = duration_s, triggered, None
        if not triggered:
            radio.start_stream()
            self._reader = _StreamReader(radio, *self._band)
            self.wait_until(0.0)

    def fetch(self) -> Recording:
        try:
            if self._wants_trigger:
                raise NoTrigger(self._radio.name, "a software radio has no trigger input")
            start_s = self.present_s if self.burst_s is None else self.burst_s
            self.wait_until(start_s + self._duration_s)
            reader, self._reader = self._armed, None
            samples, self.quantisation_db = reader.finish(), reader.quantisation_db
            return Recording(
                samples * self._scale, reader.rate_hz, reader.clipped, self._off_centre
            )
        finally:
            self.close()

    def reference_locked(self) -> bool:
        return self._radio.reference_locked()

    @property
    def received_s(self) -> float:
        """The sample time up to which samples have arrived. What happens now lies after it."""
        return self._armed.received_s

    @property
    def present_s(self) -> float:
        """The sample time now, less the shortest delay with which samples arrive."""
        return self._armed.present_s

    @property
    def burst_s(self) -> float | None:
        """The sample time at which this same radio's last burst starts, if it times its bursts."""
        return self._radio.last_burst_s

    def wait_until(self, time_s: float) -> None:
        """Return when the samples beyond that sample time have arrived."""
        self._armed.wait_until(time_s)

    @property
    def _armed(self) -> "_StreamReader":
        if self._reader is None:
            raise DeviceError(self._radio.name, "no recording is armed")
        return self._reader


class _StreamReader:
    """Reads and decimates a running stream, in a thread of its own."""

    def __init__(self, radio: RadioDevice, factor: int, centre: float) -> None:
        self._radio, self._decimator = radio, Decimator(factor, centre)
        self.rate_hz, self.clipped = radio.sample_rate_hz / factor, False
        self._pieces: list[NDArray[np.complex64]] = []
        self._count, self._first_sample_at, self._arrived_at = 0, radio.stream_began_by, 0.0
        self._noisy: bool | None = None
        self.quantisation_db = math.nan
        self._error: Exception | None = None
        self._arrived, self._wanted = threading.Condition(), True
        self._thread = threading.Thread(target=self._read, name="radio stream", daemon=True)
        self._thread.start()

    @property
    def received_s(self) -> float:
        return self._count / self.rate_hz

    @property
    def present_s(self) -> float:
        waiting_s = time.perf_counter() - self._first_sample_at - self.received_s
        return self.received_s + min(max(waiting_s, 0), _MOST_WAITING_S)

    def wait_until(self, time_s: float) -> None:
        deadline_s = max(time_s - self.received_s, 0) + _SILENT_S
        with self._arrived:
            self._arrived.wait_for(lambda: self._error or self.received_s > time_s, deadline_s)
        if self._error:
            raise self._error
        if self.received_s <= time_s:
            raise DeviceError(self._radio.name, "its samples have stopped arriving")

    def finish(self) -> NDArray[np.complex64]:
        self._wanted = False
        self._thread.join(_SILENT_S)
        if self._error:
            raise self._error
        return np.concatenate(self._pieces)

    def _read(self) -> None:
        try:
            try:
                while self._wanted:
                    self._take(self._radio.read_stream())
            except DeviceError:
                with suppress(DeviceError):
                    self._radio.stop_stream()
                raise
            self._radio.stop_stream()
        except Exception as error:
            with self._arrived:
                self._error = error
                self._arrived.notify_all()

    def _take(self, piece: NDArray[np.complex64]) -> None:
        arrived_at, values = time.perf_counter(), piece.view(np.float32)
        self.clipped |= bool(max(values.max(initial=0), -values.min(initial=0)) >= _CLIPPED)
        if self._noisy is None and len(piece) > 10 * _ZERO_RUN:
            # Nothing is sent until the stream runs, so its first piece holds only noise.
            self._noisy = bool(np.mean(piece == 0) < 0.1)
            self.quantisation_db = _quantisation_db(piece)
        self._check_zeros(piece)
        self._pieces.append(self._decimator(piece))
        with self._arrived:
            self._count += len(self._pieces[-1])
            # The piece that came soonest dates the stream best, whatever held the others up.
            # The date may also move later, slowly, since a flowgraph can run slower than time.
            since_s = min(arrived_at - self._arrived_at, len(piece) / self._radio.sample_rate_hz)
            self._first_sample_at = min(
                self._first_sample_at + since_s / 2, arrived_at - self.received_s
            )
            self._arrived_at = arrived_at
            self._arrived.notify_all()
        if self._count > _MOST_SAMPLES:
            raise DeviceError(self._radio.name, "the recording has grown too long to hold")

    def _check_zeros(self, piece: NDArray[np.complex64]) -> None:
        """Notice zeros in place of lost samples, which decimating would hide."""
        zeros = np.flatnonzero(piece == 0)
        if self._noisy and (zeros[_ZERO_RUN:] - zeros[:-_ZERO_RUN] == _ZERO_RUN).any():
            raise StreamFault(self._radio.name, "it sent zeros in place of samples")


def _quantisation_db(noise: NDArray[np.complex64]) -> float:
    """Return what rounding adds to this noise, whatever the converter's number of bits.

    Two values of Gaussian noise of σ steps are equal with the probability p = 1 / (2σ√π). Rounding
    adds 1/12 of a squared step, which is the share π·p²/3 of σ².
    """
    equal = float(np.mean(noise.real[3:] == noise.real[:-3]))
    share = min(math.pi * equal**2 / 3, 0.9)
    return -10 * math.log10(1 - share) if 0.03 < equal < 1 else math.nan
