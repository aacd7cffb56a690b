"""Keysight X-series signal analysers, in IQ Analyzer mode."""

import math

import numpy as np

from drivers.errors import DeviceError, NoTrigger
from drivers.protocols import Identity, Recording, Settings
from drivers.scpi import CommandRefused, Scpi

_SWEEPING, _WAITING_FOR_TRIGGER = 1 << 3, 1 << 5
_OVERLOAD, _STALE = 1 << 4 | 1 << 5, 1 << 12
_MIXER_LEVEL_DBM = -10.0
_ATTENUATOR_STEP_DB = 2
_RATE_PER_BANDWIDTH = 1.25
_TRIGGER_LEVEL_V = 1.2
# The samples are peak volts across 50 Ω, so the power in mW is 1000·|v|² / (2·50).
_ROOT_MW_PER_VOLT = np.float32(math.sqrt(10))


class KeysightXSeries:
    """Captures IQ from a rising edge at TRIGGER 1 IN, where the generator's marker goes."""

    def __init__(self, resource: str, *, visa_library: str = "@py", timeout_s: float = 10) -> None:
        self._scpi = Scpi("Analyser", resource, visa_library=visa_library, timeout_s=timeout_s)
        self._identity = self._scpi.identify(r"N90[0-4]\d[AB]", "Keysight X-series analyser")
        self._asked_rate_hz: float | None = None
        self._true_rate_hz: float | None = None
        self._armed_s: float | None = None
        self._may_be_running = False

    @property
    def identity(self) -> Identity:
        return self._identity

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
        if not (0 < sample_rate_hz < math.inf and math.isfinite(max_level_dbm)):
            raise DeviceError(scpi.name, "the sample rate must be above zero, and the level finite")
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
        if self._asked_rate_hz is None:
            raise DeviceError(scpi.name, "it is not set up for IQ captures", "Configure it first.")
        if not 0 < duration_s < math.inf:
            raise DeviceError(scpi.name, f"a capture cannot last {duration_s} s")
        self._armed_s = None
        if self._may_be_running:
            scpi.command(":ABOR")
        margin_s = 2 / self._asked_rate_hz  # The instrument rounds to whole samples.
        scpi.set_number(":WAV:SWE:TIME", duration_s + margin_s, margin_s + 1e-3 * duration_s)
        scpi.set_choice(":TRIG:WAV:SOUR", "EXT1" if triggered else "IMM")
        scpi.register(":STAT:QUES:INT:EVEN?")  # Reading clears an earlier overload.
        self._may_be_running = True
        scpi.command(":INIT:WAV")
        if triggered and not scpi.poll(
            lambda: bool(self._operation() & _WAITING_FOR_TRIGGER), scpi.timeout_s
        ):
            raise DeviceError(
                scpi.name,
                f"it was not waiting for a trigger after {scpi.timeout_s:g} s",
                "It may be aligning, or something else may be driving TRIGGER 1 IN.",
            )
        self._armed_s = duration_s

    def fetch(self) -> Recording:
        scpi = self._scpi
        duration_s, self._armed_s = self._armed_s, None
        if duration_s is None:
            raise DeviceError(scpi.name, "no capture is armed", "Arm it first.")
        self._wait_for_capture(duration_s + scpi.timeout_s)
        condition = scpi.register(":STAT:QUES:INT:COND?")
        overloaded = bool((condition | scpi.register(":STAT:QUES:INT:EVEN?")) & _OVERLOAD)
        if overloaded:
            scpi.errors()  # The overload may be in the queue too, and the recording reports it.
        if condition & _STALE:
            raise DeviceError(scpi.name, "it marks the capture as stale", "Capture again.")
        rate_hz, count = self._read_rate_and_count()
        scpi.command(":FORM:DATA REAL,32")
        data = scpi.query_block(":FETC:WAV0?", 8 * count)
        scpi.check(":FETC:WAV0?")
        if len(data) != 8 * count:
            raise DeviceError(scpi.name, f"it sent {len(data)} bytes for {count} samples")
        if count < duration_s * rate_hz:
            raise DeviceError(
                scpi.name,
                f"it captured {count / rate_hz:.6g} s of the {duration_s:.6g} s asked for",
                "Use shorter blocks or a lower sample rate.",
            )
        volts = np.frombuffer(data, "<c8")
        if not np.isfinite(volts).all():
            raise DeviceError(scpi.name, "the capture holds samples that are not numbers")
        self._true_rate_hz = rate_hz
        return Recording(volts * _ROOT_MW_PER_VOLT, rate_hz, overloaded)

    def reference_locked(self) -> bool:
        return self._reference() == "EXT"

    def close(self) -> None:
        self._scpi.close()

    def _reference(self) -> str:
        return self._scpi.keyword(":ROSC:SOUR?", "INT|EXT|PULS")

    def _operation(self) -> int:
        return self._scpi.register(":STAT:OPER:COND?")

    def _wait_for_capture(self, timeout_s: float) -> None:
        scpi = self._scpi
        if not scpi.poll(
            lambda: not self._operation() & (_SWEEPING | _WAITING_FOR_TRIGGER), timeout_s
        ):
            if self._operation() & _WAITING_FOR_TRIGGER:
                raise NoTrigger(
                    scpi.name,
                    f"no trigger came within {timeout_s:.3g} s",
                    "Check the cable from the generator's marker output to TRIGGER 1 IN.",
                )
            raise DeviceError(scpi.name, f"the capture did not end within {timeout_s:.3g} s")
        scpi.wait()
        self._may_be_running = False

    def _read_rate_and_count(self) -> tuple[float, int]:
        scpi = self._scpi
        scpi.command(":FORM:DATA REAL,64")  # 32 bits would round the sample interval.
        data = scpi.query_block(":FETC:WAV1?")
        scalars = np.frombuffer(data, "<f8", len(data) // 8)
        if len(scalars) < 4 or not (1e-12 < scalars[0] < 1 and 1 <= scalars[3] < 1e10):
            raise DeviceError(scpi.name, "the capture has no valid sample interval and count")
        return 1 / float(scalars[0]), round(float(scalars[3]))
