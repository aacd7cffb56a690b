"""Rohde & Schwarz FSW and FSV signal analysers, in the IQ Analyzer application."""

import math

import numpy as np

from drivers.errors import DeviceError, NoTrigger
from drivers.protocols import Identity, Recording, Settings
from drivers.scpi import Scpi

_COMPLETE = 1 << 0
_WAITING_FOR_TRIGGER = 1 << 5
_OVERLOAD, _INPUT_DISCONNECTED = 1 << 0 | 1 << 2, 1 << 3
_UNLOCKED, _NO_REFERENCE = 1 << 1, 1 << 8
_TRIGGER_LEVEL_V = 1.2
# The samples are RMS volts across 50 Ω, so the power in mW is 1000·|v|² / 50.
_ROOT_MW_PER_VOLT = np.float32(math.sqrt(20))


class RsFsw:
    """Captures IQ from a rising edge at trigger input 1, where the generator's marker goes."""

    def __init__(self, resource: str, *, visa_library: str = "@py", timeout_s: float = 10) -> None:
        self._scpi = Scpi("Analyser", resource, visa_library=visa_library, timeout_s=timeout_s)
        self._identity = self._scpi.identify(r"FS(W|VA?)-?\d*", "Rohde & Schwarz FSW or FSV")
        self._rate_hz: float | None = None
        self._armed_samples: int | None = None
        self._may_be_running = False

    @property
    def identity(self) -> Identity:
        return self._identity

    def settings(self) -> Settings:
        scpi = self._scpi
        settings: dict[str, str | float] = {
            "frequency_hz": scpi.number(":FREQ:CENT?"),
            "reference_level_dbm": scpi.number(":DISP:WIND:TRAC:Y:RLEV?"),
            "attenuation_db": scpi.number(":INP:ATT?"),
            "reference": self._reference(),
        }
        # Outside the IQ Analyzer there is no rate to ask for.
        if self._rate_hz is not None:
            settings["sample_rate_hz"] = scpi.number(":TRAC:IQ:SRAT?")
        return settings

    def configure(self, frequency_hz: float, sample_rate_hz: float, max_level_dbm: float) -> None:
        scpi = self._scpi
        if not (0 < sample_rate_hz < math.inf and math.isfinite(max_level_dbm)):
            raise DeviceError(scpi.name, "the sample rate must be above zero, and the level finite")
        self._rate_hz = self._armed_samples = None
        scpi.reset()  # Also frees the channel's name.
        self._may_be_running = False
        scpi.command(":INST:CRE:NEW IQ,'IQ Analyzer'")
        scpi.wait()
        scpi.set_choice(":INIT:CONT", "OFF")
        # Not every model can fall back to its own reference by itself.
        scpi.command(":ROSC:SOUR EXT")
        scpi.wait()
        if scpi.register(":STAT:QUES:FREQ:COND?") & _NO_REFERENCE:
            scpi.command(":ROSC:SOUR INT")
        scpi.set_number(":FREQ:CENT", frequency_hz, tolerance=1.0)
        scpi.command(":INP:ATT:AUTO ON")
        scpi.set_number(":DISP:WIND:TRAC:Y:RLEV", max_level_dbm, tolerance=0.1)
        scpi.command(f":TRAC:IQ:SRAT {sample_rate_hz:.15g}")
        scpi.command(":FORM REAL,32")
        scpi.set_choice(":TRAC:IQ:DATA:FORM", "IQP")
        scpi.wait()
        rate_hz = scpi.number(":TRAC:IQ:SRAT?")  # It may have chosen another.
        if not rate_hz > 0:
            raise scpi.distrust(f"it reports a sample rate of {rate_hz:g} Hz")
        self._confirm_rate(rate_hz)
        self._rate_hz = rate_hz

    def arm(self, duration_s: float, triggered: bool = True) -> None:
        scpi = self._scpi
        if self._rate_hz is None:
            raise DeviceError(scpi.name, "it is not set up for IQ captures", "Configure it first.")
        if not 0 < duration_s < math.inf:
            raise DeviceError(scpi.name, f"a capture cannot last {duration_s} s")
        self._armed_samples = None
        if self._may_be_running:
            scpi.command(":ABOR")
            scpi.wait()
        count = math.ceil(duration_s * self._rate_hz) + 1
        scpi.set_number(":TRAC:IQ:RLEN", count, tolerance=0)
        scpi.set_choice(":TRIG:SOUR", "EXT" if triggered else "IMM")
        if triggered:
            scpi.command(f":TRIG:LEV:EXT {_TRIGGER_LEVEL_V}", ":TRIG:SLOP POS")
        # Reading clears an earlier capture's overload, and its completion.
        scpi.register(":STAT:QUES:POW:EVEN?")
        scpi.register("*ESR?")
        self._may_be_running = True
        scpi.command(":INIT:IMM;*OPC")
        if triggered and not scpi.poll(self._waiting_for_trigger, scpi.timeout_s):
            raise DeviceError(
                scpi.name,
                f"it was not waiting for a trigger after {scpi.timeout_s:g} s",
                "It may be aligning, or something else may be driving its trigger input.",
            )
        self._armed_samples = count

    def fetch(self) -> Recording:
        scpi, rate_hz = self._scpi, self._rate_hz
        count, self._armed_samples = self._armed_samples, None
        if count is None or rate_hz is None:
            raise DeviceError(scpi.name, "no capture is armed", "Arm it first.")
        self._wait_for_capture(count / rate_hz + scpi.timeout_s)
        condition = scpi.register(":STAT:QUES:POW:COND?")
        overloaded = bool((condition | scpi.register(":STAT:QUES:POW:EVEN?")) & _OVERLOAD)
        if overloaded:
            scpi.errors()  # The overload may be in the queue too, and the recording reports it.
        if condition & _INPUT_DISCONNECTED:
            raise DeviceError(
                scpi.name,
                "an overload has disconnected its input",
                "Lower the level at the input, then send INP:ATT:PROT:RES.",
            )
        self._confirm_rate(rate_hz)
        data = scpi.query_block(":TRAC:IQ:DATA:MEM?", 8 * count)  # Without MEM it captures anew.
        scpi.check(":TRAC:IQ:DATA:MEM?")
        if len(data) != 8 * count:
            raise scpi.distrust(f"it sent {len(data)} bytes for {count} samples")
        volts = np.frombuffer(data, "<c8")
        if not np.isfinite(volts).all():
            raise DeviceError(scpi.name, "the capture holds samples that are not numbers")
        return Recording(volts * _ROOT_MW_PER_VOLT, rate_hz, overloaded)

    def reference_locked(self) -> bool:
        faults = self._scpi.register(":STAT:QUES:FREQ:COND?") & (_UNLOCKED | _NO_REFERENCE)
        return self._reference() != "INT" and not faults

    def close(self) -> None:
        self._scpi.close()

    def _reference(self) -> str:
        return self._scpi.keyword(":ROSC:SOUR?", "INT|EXT|EXT1|EXT2|E10|E100|E1000|EAUT|SYNC")

    def _confirm_rate(self, rate_hz: float) -> None:
        if (now_hz := self._scpi.number(":TRAC:IQ:SRAT?")) != rate_hz:
            raise self._scpi.distrust(
                f"its sample rate read {rate_hz:.12g} Hz and then {now_hz:.12g} Hz",
                "Check that nothing else is controlling it.",
            )

    def _waiting_for_trigger(self) -> bool:
        return bool(self._scpi.register(":STAT:OPER:COND?") & _WAITING_FOR_TRIGGER)

    def _wait_for_capture(self, timeout_s: float) -> None:
        scpi = self._scpi
        if not scpi.poll(lambda: bool(scpi.register("*ESR?") & _COMPLETE), timeout_s):
            if self._waiting_for_trigger():
                raise NoTrigger(
                    scpi.name,
                    f"no trigger came within {timeout_s:.3g} s",
                    "Check the cable from the generator's marker output to trigger input 1.",
                )
            raise DeviceError(scpi.name, f"the capture did not end within {timeout_s:.3g} s")
        scpi.wait()
        self._may_be_running = False
