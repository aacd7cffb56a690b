"""Keysight X-series signal analysers, in IQ Analyzer mode."""

import math

import numpy as np

from drivers.errors import DeviceError
from drivers.protocols import Recording, Settings
from drivers.scpi import CommandRefused
from drivers.scpi_device import ScpiAnalyser

_SWEEPING, _WAITING_FOR_TRIGGER = 1 << 3, 1 << 5
_OVERLOAD, _STALE = 1 << 4 | 1 << 5, 1 << 12
_MIXER_LEVEL_DBM = -10.0
_ATTENUATOR_STEP_DB = 2
_RATE_PER_BANDWIDTH = 1.25
_TRIGGER_LEVEL_V = 1.2


class KeysightXSeries(ScpiAnalyser):
    """Captures IQ from a rising edge at TRIGGER 1 IN, where the generator's marker goes."""

    FAMILY = "Keysight X-series analyser"
    MODELS = r"N90[0-4]\d[AB]"
    TRIGGER_INPUT = "TRIGGER 1 IN"
    MW_PER_SQUARED_VOLT = 1000 / (2 * 50)  # The samples are peak volts across 50 Ω.

    _asked_rate_hz: float | None = None
    _true_rate_hz: float | None = None
    _armed_s: float | None = None

    def settings(self) -> Settings:
        scpi = self._scpi
        settings: dict[str, str | float] = {
            "frequency_hz": scpi.number(":FREQ:CENT?"),
            "attenuation_db": scpi.number(":POW:RF:ATT?"),
            "reference": self._reference(),
        }
        # Only a capture tells the true rate: :WAV:SRAT? misleads.
        if self._true_rate_hz is not None:
            settings["sample_rate_hz"] = self._true_rate_hz
        return settings

    def configure(self, frequency_hz: float, sample_rate_hz: float, max_level_dbm: float) -> None:
        scpi = self._scpi
        self._check_setup(sample_rate_hz, max_level_dbm)
        self._asked_rate_hz = self._true_rate_hz = self._armed_s = None
        scpi.reset()
        self._may_be_running = False
        scpi.set_choice(":INST:SEL", "BASIC")
        scpi.command(":CONF:WAV")
        scpi.set_choice(":INIT:CONT", "OFF")
        scpi.command(":ROSC:SOUR:TYPE SENS", ":WAV:AVER:STAT OFF", ":WAV:DIF:FILT:TYPE FLAT")
        scpi.set_number(":FREQ:CENT", frequency_hz, tolerance=1.0)
        try:
            scpi.command(f":WAV:SRAT {sample_rate_hz:.15g}")
        except CommandRefused:  # Older firmware takes only a bandwidth.
            scpi.command(f":WAV:DIF:BAND {sample_rate_hz / _RATE_PER_BANDWIDTH:.15g}")
        steps = max(0, math.ceil((max_level_dbm - _MIXER_LEVEL_DBM) / _ATTENUATOR_STEP_DB))
        scpi.set_number(":POW:RF:ATT", steps * _ATTENUATOR_STEP_DB, tolerance=0.1)
        scpi.command(f":TRIG:EXT1:LEV {_TRIGGER_LEVEL_V}", ":TRIG:EXT1:SLOP POS")
        scpi.set_choice(":FORM:BORD", "SWAP")
        scpi.wait()
        self._asked_rate_hz = sample_rate_hz

    def arm(self, duration_s: float, triggered: bool = True) -> None:
        scpi = self._scpi
        rate_hz = self._rate_for_capture(self._asked_rate_hz, duration_s)
        self._armed_s = None
        if self._may_be_running:
            scpi.command(":ABOR")
        margin_s = 2 / rate_hz  # The instrument rounds to whole samples.
        scpi.set_number(":WAV:SWE:TIME", duration_s + margin_s, margin_s + 1e-3 * duration_s)
        scpi.set_choice(":TRIG:WAV:SOUR", "EXT1" if triggered else "IMM")
        scpi.register(":STAT:QUES:INT:EVEN?")  # Reading clears an earlier overload.
        self._may_be_running = True
        scpi.command(":INIT:WAV")
        if triggered:
            self._wait_until_armed()
        self._armed_s = duration_s

    def fetch(self) -> Recording:
        scpi = self._scpi
        duration_s, self._armed_s = self._armed_s, None
        if duration_s is None:
            raise DeviceError(scpi.name, "no capture is armed", "Arm it first.")
        self._wait_for_capture(duration_s)
        condition = scpi.register(":STAT:QUES:INT:COND?")
        overloaded = bool((condition | scpi.register(":STAT:QUES:INT:EVEN?")) & _OVERLOAD)
        if overloaded:
            scpi.errors()  # The overload may be in the queue too, and the recording reports it.
        if condition & _STALE:
            raise DeviceError(scpi.name, "it marks the capture as stale", "Capture again.")
        rate_hz, count = self._read_rate_and_count()
        scpi.command(":FORM:DATA REAL,32")
        recording = self._read_iq(":FETC:WAV0?", count, rate_hz, overloaded)
        if count < duration_s * rate_hz:
            raise DeviceError(
                scpi.name,
                f"it captured {count / rate_hz:.6g} s of the {duration_s:.6g} s asked for",
                "Use shorter blocks or a lower sample rate.",
            )
        self._true_rate_hz = rate_hz
        return recording

    def reference_locked(self) -> bool:
        return self._reference() == "EXT"

    def _reference(self) -> str:
        return self._scpi.keyword(":ROSC:SOUR?", "INT|EXT|PULS")

    def _waiting_for_trigger(self) -> bool:
        return bool(self._scpi.register(":STAT:OPER:COND?") & _WAITING_FOR_TRIGGER)

    def _has_captured(self) -> bool:
        return not self._scpi.register(":STAT:OPER:COND?") & (_SWEEPING | _WAITING_FOR_TRIGGER)

    def _read_rate_and_count(self) -> tuple[float, int]:
        scpi = self._scpi
        scpi.command(":FORM:DATA REAL,64")  # 32 bits would round the sample interval.
        data = scpi.query_block(":FETC:WAV1?")
        scalars = np.frombuffer(data, "<f8", len(data) // 8)
        if len(scalars) < 4 or not (1e-12 < scalars[0] < 1 and 1 <= scalars[3] < 1e10):
            raise DeviceError(scpi.name, "the capture has no valid sample interval and count")
        return 1 / float(scalars[0]), round(float(scalars[3]))
