"""Keysight MXG and EXG vector signal generators."""

import numpy as np

from drivers.arb import quantise, rms_and_peak
from drivers.errors import DeviceError
from drivers.protocols import Identity, Settings, Waveform
from drivers.scpi import Scpi

_NAME = "RIS_TESTBED"
_SCALING_PERCENT = 70  # Headroom for the overshoot of the instrument's interpolator.


class KeysightMxg:
    """Plays its waveform once per bus trigger, with marker 1 on the EVENT 1 connector."""

    def __init__(self, resource: str, *, visa_library: str = "@py", timeout_s: float = 10) -> None:
        self._scpi = Scpi("Generator", resource, visa_library=visa_library, timeout_s=timeout_s)
        self._identity = self._scpi.identify("N5182[AB]|N5172B", "Keysight MXG or EXG")
        self._rf_paused = False  # Outlives a failed load, so that the next one restores RF.
        self._loaded = False

    @property
    def identity(self) -> Identity:
        return self._identity

    def settings(self) -> Settings:
        scpi = self._scpi
        return {
            "frequency_hz": scpi.number(":FREQ?"),
            "level_dbm": scpi.number(":POW?"),
            "rf_on": self.is_rf_on(),
            "alc_on": scpi.flag(":POW:ALC?"),
            "sample_rate_hz": scpi.number(":RAD:ARB:SCL:RATE?"),
            "scaling_percent": scpi.number(":RAD:ARB:RSC?"),
            "reference": scpi.keyword(":ROSC:SOUR?", "INT|EXT|BBG"),
        }

    def configure(self, frequency_hz: float) -> None:
        scpi = self._scpi
        self._loaded = False
        scpi.reset()
        self.set_rf(False)  # A user preset may have RF on.
        scpi.command(":ROSC:SOUR:AUTO ON", ":FREQ:MODE CW", ":POW:MODE FIX", ":UNIT:POW DBM")
        scpi.set_number(":FREQ", frequency_hz, tolerance=1.0)
        scpi.set_choice(":POW:ALC", "OFF")  # The loop would flatten a slow envelope.
        scpi.set_choice(":RAD:ARB:TRIG:TYPE", "SING")
        scpi.set_choice(":RAD:ARB:TRIG", "BUS")
        scpi.command(":RAD:ARB:RETR OFF", ":ROUT:CONN:EVENT1 M1")

    def load(self, waveform: Waveform) -> None:
        scpi, rate_hz = self._scpi, waveform.sample_rate_hz
        iq = quantise(scpi.name, waveform)
        if len(iq) < 60 or len(iq) % 4:
            raise DeviceError(
                scpi.name, f"a waveform needs 60 samples or more, in fours, not {len(iq)}"
            )
        markers = waveform.marker.astype(bool).astype(np.uint8).tobytes()
        self._loaded = False
        # With the ARB stopped, the output would be a bare carrier.
        if self.is_rf_on():
            self._rf_paused = True
            self._switch(False)
        scpi.command(":RAD:ARB:STAT OFF")
        scpi.send_block(f':MMEM:DATA "WFM1:{_NAME}"', iq.astype(">i2").tobytes())
        scpi.send_block(f':MMEM:DATA "MKR1:{_NAME}"', markers)  # The IQ upload wipes them.
        # Left to itself, the instrument leaves runs of zeros out of the RMS.
        scpi.command(f':RAD:ARB:HEAD:RMS "WFM1:{_NAME}",{rms_and_peak(iq)[0]:.9g}')
        scpi.command(f':RAD:ARB:WAV "WFM1:{_NAME}"')
        # A fresh waveform inherits these from whatever played before.
        scpi.set_number(":RAD:ARB:SCL:RATE", rate_hz, tolerance=1e-3 + 1e-9 * rate_hz)
        scpi.set_number(":RAD:ARB:RSC", _SCALING_PERCENT, tolerance=0.1)
        scpi.command(":RAD:ARB:MDES:PULS NONE", ":RAD:ARB:MDES:ALCH NONE")
        scpi.set_choice(":RAD:ARB:STAT", "ON")
        scpi.set_choice(":OUTP:MOD", "ON")
        scpi.wait()
        self._loaded = True
        if self._rf_paused:
            self.set_rf(True)

    def set_level(self, level_dbm: float) -> float:
        actual_dbm = self._scpi.set_number(":POW", level_dbm, tolerance=0.05)
        if self.is_rf_on():
            self._search_level()
        return actual_dbm

    def set_rf(self, on: bool) -> None:
        self._rf_paused = self._rf_paused and on
        self._switch(on)
        if on:
            self._search_level()
            self._rf_paused = False

    def is_rf_on(self) -> bool:
        return self._scpi.flag(":OUTP?")

    def trigger(self) -> None:
        if not self._loaded:
            raise DeviceError(self._scpi.name, "there is no waveform to play", "Load one first.")
        self._scpi.command("*TRG")

    def close(self) -> None:
        self._scpi.close()

    def _switch(self, on: bool) -> None:
        command = f":OUTP {'ON' if on else 'OFF'}"
        self._scpi.switch("RF", on, lambda: self._scpi.write(command), self.is_rf_on)

    def _search_level(self) -> None:
        """With ALC off only a search makes the level right. It needs RF and a waveform."""
        if self._loaded:
            self._scpi.command(":POW:ALC:SEAR ONCE")
            self._scpi.wait()
