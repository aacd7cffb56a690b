"""A software radio's transmitter in the role of a generator."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.base.waveform import checked
from drivers.errors import DeviceError
from drivers.protocols import Identity, Settings, Waveform
from drivers.radio.device import RadioDevice
from drivers.radio.resampling import resampled

_FIRST_LEVEL_DBFS = -60.0


class RadioGenerator:
    """Sets levels by scaling the samples, since a radio's gain steps are neither fine nor exact.

    The signal lies on the radio's own carrier. Shifting it digitally, away from the carrier's
    leakage, would give each burst a phase that depends on the moment at which it starts.
    """

    def __init__(self, radio: RadioDevice, gain_db: float, full_scale_dbm: float) -> None:
        self._radio, self._gain_db, self._full_scale_dbm = radio, gain_db, full_scale_dbm
        self._level_dbfs = _FIRST_LEVEL_DBFS
        self._samples: NDArray[np.complex64] | None = None
        self._configured = self._scaled = False

    @property
    def identity(self) -> Identity:
        return self._radio.identity

    @property
    def marks_bursts(self) -> bool:
        """Whether a pin of the radio rises at the start of each burst."""
        return self._radio.marks_bursts

    @property
    def ports(self) -> int:
        return self._radio.ports

    def settings(self) -> Settings:
        return {**self._radio.settings(), "gain_db": self._gain_db}

    def close(self) -> None:
        """The radio itself is closed by its owner."""

    def configure(self, frequency_hz: float) -> None:
        self._configured, self._samples = False, None
        self._radio.switch_transmitter(False)
        self._radio.tune_transmitter(frequency_hz, self._gain_db)
        self._configured = True

    def load(self, waveform: Waveform) -> None:
        self.load_ports([waveform])

    def load_ports(self, waveforms: Sequence[Waveform]) -> None:
        radio, rows = self._radio, [checked(self._radio.name, each) for each in waveforms]
        if not 1 <= len(rows) <= radio.ports:
            raise DeviceError(
                radio.name, f"{len(rows)} waveforms do not suit {radio.ports} port(s)"
            )
        if len({(len(each.samples), each.sample_rate_hz) for each in waveforms}) > 1:
            raise DeviceError(radio.name, "its ports need waveforms of one length and rate")
        waveform = waveforms[0]
        radio.switch_transmitter(False)
        if waveform.sample_rate_hz > 1.001 * radio.sample_rate_hz:
            raise DeviceError(
                radio.name,
                f"it runs at {radio.sample_rate_hz:,.0f} samples/s, and the signal needs "
                f"{waveform.sample_rate_hz:,.0f}",
                "Lower signal.symbol_rate_hz, or raise the radio's sample rate.",
            )
        rms = math.sqrt(sum(np.vdot(row, row).real for row in rows) / len(rows[0])) or 1.0
        rows = [
            resampled(row / rms, radio.sample_rate_hz / waveform.sample_rate_hz) for row in rows
        ]
        self._samples = rows[0] if len(rows) == 1 else np.array(rows)
        self._scaled = False

    def set_level(self, level_dbm: float) -> float:
        if not math.isfinite(level_dbm):
            raise DeviceError(self._radio.name, f"{level_dbm} is not a level")
        self._level_dbfs, self._scaled = level_dbm - self._full_scale_dbm, False
        if self._samples is not None:
            self._scale(self._samples)
        return level_dbm

    def set_rf(self, on: bool) -> None:
        if on and not self._configured:
            raise DeviceError(self._radio.name, "its transmitter has not been tuned")
        self._radio.switch_transmitter(on)

    def is_rf_on(self) -> bool:
        return self._radio.is_transmitter_on()

    def trigger(self) -> None:
        if self._samples is None:
            raise DeviceError(self._radio.name, "no waveform is loaded")
        if not self._scaled:
            self._scale(self._samples)
        self._radio.last_burst_s = self._radio.send_burst()

    def _scale(self, samples: NDArray[np.complex64]) -> None:
        scaled = samples * np.float32(10 ** (min(self._level_dbfs, 100) / 20))
        if (peak := float(np.abs(scaled).max())) > 1:
            raise DeviceError(
                self._radio.name,
                f"the signal's peaks would be {20 * math.log10(peak):.1f} dB beyond the full scale "
                "of its converter",
                "Lower the power, and raise the transmit gain to make up for it.",
            )
        self._radio.load_burst(scaled)
        self._scaled = True
