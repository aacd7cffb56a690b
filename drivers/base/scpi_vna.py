"""The base class of SCPI network analysers, which borrows channel 1 and gives it back as found."""

import math
import re
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import asdict, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.base.scpi_device import ScpiDevice
from drivers.errors import DeviceError
from drivers.protocols import Settings, Sweep

# A sweep may take this many times the time of its IF filter, with two directions and retracing.
_SLOWEST = 4
# One slow sweep must not make the driver late for long.
_FORGETTING = 0.9
# The steps of the IF bandwidth are at most this far apart.
_WIDEST_STEP = 3.4
# A trace such as S21 or S11 is driven from port 1. Of any other kind, we cannot be sure.
_FORWARD_TRACE = r"S\d_?1"


def sweep_flaw(sweep: Sweep) -> str | None:
    """Return why no network analyser could take this sweep, or None."""
    if not all(map(math.isfinite, asdict(sweep).values())) or sweep.if_bandwidth_hz <= 0:
        return "a sweep needs finite numbers, and an IF bandwidth above zero"
    if not 0 < sweep.start_hz <= sweep.stop_hz:
        return "a sweep must start above 0 Hz, and at or below its last frequency"
    if sweep.points < 1 or (sweep.points == 1) != (sweep.start_hz == sweep.stop_hz):
        return "a sweep has one point at one frequency, or more points across a band"
    return None


class ScpiVna(ScpiDevice, ABC):
    """Sweeps S21 on channel 1. The instrument is never reset, so its calibration stays in place.

    Each setting is read before it is first changed, and `close` writes them back in reverse order.
    A sweep is followed by polling, since a blocking wait would hold up a switch-off.
    """

    ROLE = "VNA"
    OUTPUT: ClassVar[str]
    DATA: ClassVar[str]
    FORMAT: ClassVar[str] = "REAL,32"
    FIXED_TYPE: ClassVar[str | None]
    """The type of a sweep at one frequency, or None if that is a linear one with no span."""
    FORWARD_CORRECTIONS: ClassVar[str]
    """A regular expression for the types of correction that need no power from port 2."""

    def __init__(self, resource: str, *, visa_library: str = "@py", timeout_s: float = 10) -> None:
        super().__init__(resource, visa_library=visa_library, timeout_s=timeout_s)
        self._undo: dict[str, str] = {}
        self._sweep: Sweep | None = None
        self._clocking_undone: dict[str, str] = {}
        self._points, self._dwell_s = 0, 0.0
        self._fresh = self._may_be_running = False
        self._slowness = 1.0
        """How many times longer than its filter and dwell a sweep has been seen to take."""

    def configure(self, sweep: Sweep) -> Sweep:
        scpi, self._sweep, self._fresh = self._scpi, None, False
        self.set_rf(False)
        if flaw := sweep_flaw(sweep):
            raise DeviceError(scpi.name, flaw)
        scpi.write("*CLS")  # Others may have left errors, or an operation marked as complete.
        # A range beyond the calibrated one may switch the correction off, so that is undone last.
        self._remember("SENS1:CORR:STAT")
        self._hold()
        self._select_s21()
        scpi.command(*reversed(self._clocking_undone.values()))
        self._set("SENS1:AVER:STAT", "OFF")
        self._set("FORM:DATA", self.FORMAT)
        if self.FORMAT != "ASC":
            self._set("FORM:BORD", "SWAP")
        self._set_frequencies(sweep.start_hz, sweep.stop_hz, sweep.points)
        if self._was_corrected:
            scpi.accepts("SENS1:CORR:STAT ON")
        self._set_number("SOUR1:POW", sweep.power_dbm, 0.05)
        wanted_hz = sweep.if_bandwidth_hz
        bandwidth_hz = self._set_number("SENS1:BWID", wanted_hz, (_WIDEST_STEP - 1) * wanted_hz)
        self._dwell_s, self._slowness = 0.0, 1.0
        self._sweep = replace(sweep, if_bandwidth_hz=bandwidth_hz)
        return self._sweep

    def clock_points(self, frequency_hz: float, points: int, dwell_s: float) -> None:
        self._configured()
        self._fresh = False
        self._set_frequencies(frequency_hz, frequency_hz, points)
        for header, value in self._clocking(points, dwell_s):
            try:
                self._set(header, value)
            except DeviceError as error:
                advice = "If this model has no trigger output, set vna.clocks_surface = false."
                raise DeviceError(error.device, error.cause, advice) from error
            self._clocking_undone[header] = self._undo[header]
        self._dwell_s = dwell_s

    def drives_port_2(self) -> bool:
        traces = self._traces()
        if not all(re.fullmatch(_FORWARD_TRACE, each.upper()) for each in traces.values()):
            return True
        kinds = [self._correction(name).upper() for name in traces]
        return not all(re.match(f"OFF|{self.FORWARD_CORRECTIONS}", kind) for kind in kinds)

    def set_rf(self, on: bool) -> None:
        command = f"{self.OUTPUT} {'ON' if on else 'OFF'}"
        self._scpi.switch("RF", on, lambda: self._scpi.write(command), self.is_rf_on)

    def is_rf_on(self) -> bool:
        return self._scpi.flag(f"{self.OUTPUT}?")

    def sweep(self) -> None:
        scpi, bandwidth_hz = self._scpi, self._configured().if_bandwidth_hz
        self._fresh = False
        if self._may_be_running:
            scpi.accepts("ABOR")
            scpi.write("*CLS")
        self._may_be_running = True
        least_s = self._points * (1 / bandwidth_hz + self._dwell_s)
        timeout_s, start_s = _SLOWEST * least_s + scpi.timeout_s, time.monotonic()

        def has_ended() -> bool:
            slowness = (time.monotonic() - start_s) / least_s
            if not (ended := self._has_ended()):
                self._slowness = max(self._slowness, min(slowness, _SLOWEST))
            return ended

        self._start()
        if not has_ended():
            # Polls grow rarer with time, so they begin just before the last sweeps ended.
            time.sleep(max(start_s + self._slowness * least_s - time.monotonic(), 0))
            self._slowness = max(_FORGETTING * self._slowness, 1)
            if not scpi.poll(has_ended, timeout_s):
                scpi.check("the start of a sweep")
                raise DeviceError(scpi.name, f"a sweep did not end within {timeout_s:.3g} s")
        self._fresh, self._may_be_running = True, False

    def fetch(self) -> NDArray[np.complex64]:
        scpi, fresh, self._fresh = self._scpi, self._fresh, False
        if not fresh:  # The instrument would hand out old data without a word.
            raise DeviceError(scpi.name, "there is no new sweep to fetch", "Sweep first.")
        try:
            if self.FORMAT == "ASC":
                values = np.array(scpi.query(self.DATA).split(","), np.float32)
            else:
                values = np.frombuffer(scpi.query_block(self.DATA, 8 * self._points), "<f4")
        except ValueError:
            raise scpi.disconnect_for("its sweep is not a list of numbers") from None
        scpi.check("a sweep")
        if len(values) != 2 * max(self._points, 2) or not np.isfinite(values).all():
            raise scpi.disconnect_for(f"it did not send {self._points} finite points")
        return values.astype(np.float32).view(np.complex64)[: self._points]

    def settings(self) -> Settings:
        found = {
            "rf_on": self.is_rf_on(),
            "power_dbm": self._scpi.number("SOUR1:POW?"),
            "if_bandwidth_hz": self._scpi.number("SENS1:BWID?"),
        }
        if self._sweep is None:
            return found
        correction = self._correction(self._select_s21())
        lost = self._was_corrected and correction == "off"
        return {**asdict(self._sweep), **found, "correction": correction, "correction_lost": lost}

    def close(self) -> None:
        """Give the channel back as it was found, but with RF off, and release the connection."""
        undo, self._undo = self._undo, {}
        # Some models take no start and stop while they stay at one frequency.
        linear = ["SENS1:SWE:TYPE LIN"] if "SENS1:SWE:TYPE" in undo else []
        with suppress(DeviceError):
            if undo:
                # The lab's own power and traces must not come back while RF may be on.
                self.set_rf(False)
                for command in ("ABOR", *linear, *reversed(undo.values())):
                    try:
                        self._scpi.accepts(command)
                    except DeviceError:  # Only a second failure in a row ends the attempt.
                        self._scpi.accepts(command)
        super().close()

    @property
    def _was_corrected(self) -> bool:
        return self._undo.get("SENS1:CORR:STAT", "").endswith(("1", "ON"))

    def _configured(self) -> Sweep:
        if self._sweep is None:
            raise DeviceError(self._scpi.name, "it is not set up to sweep", "Configure it first.")
        return self._sweep

    def _set_frequencies(self, start_hz: float, stop_hz: float, points: int) -> None:
        self._set("SENS1:SWE:TYPE", "LIN")
        if start_hz == stop_hz and self.FIXED_TYPE:
            self._set("SENS1:SWE:TYPE", self.FIXED_TYPE)
            self._set_number("SENS1:FREQ:CW", start_hz, 1)
        else:
            self._remember("SENS1:FREQ:STOP")  # A start above it would move it.
            self._set_number("SENS1:FREQ:STAR", start_hz, 1)
            self._set_number("SENS1:FREQ:STOP", stop_hz, 1)
        self._set_number("SENS1:SWE:POIN", max(points, 2), 0)  # Some models cannot take only one.
        self._slowness = self._slowness if points == self._points else 1.0
        self._points = points

    def _correction(self, trace: str) -> str:
        """Return the type of the lab's calibration that acts on a trace, or "off"."""
        if not self._scpi.flag("SENS1:CORR:STAT?"):
            return "off"
        for _ in range(2):
            with suppress(DeviceError):  # An older model may not know the query.
                return self._correction_type(trace).strip("'\"") or "unknown"
        self._select_s21()  # The failure may have left another trace selected.
        return "unknown"

    def _remember(self, header: str) -> None:
        if header not in self._undo:
            self._undo[header] = f"{header} {self._scpi.query_twice(f'{header}?')}"

    def _set(self, header: str, value: str) -> None:
        self._remember(header)
        self._scpi.command(f"{header} {value}")

    def _set_number(self, header: str, value: float, tolerance: float) -> float:
        self._remember(header)
        return self._scpi.set_number(header, value, tolerance)

    def _named_traces(self, question: str) -> dict[str, str]:
        """Read a list such as "name,S21,other,S11"."""
        words = self._scpi.query_twice(question).strip("'\"").split(",")
        # An odd word is part of a parameter with a comma in it, which must not go unseen.
        words += [""] * (len(words) % 2 and len(words) > 1)
        return dict(zip(words[::2], words[1::2], strict=False))

    def _has_ended(self) -> bool:
        """Return whether the sweep has ended, for a `_start` that ends in *OPC."""
        return bool(self._scpi.register("*ESR?") & 1)

    @abstractmethod
    def _hold(self) -> None:
        """Stop every channel, since each has its own power, and let channel 1 sweep on request."""

    @abstractmethod
    def _traces(self) -> dict[str, str]:
        """Return what each trace of channel 1 measures, by its name."""

    @abstractmethod
    def _select_s21(self) -> str:
        """Select a trace of S21, adding one if there is none, and return its name."""

    @abstractmethod
    def _correction_type(self, trace: str) -> str: ...

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _clocking(self, points: int, dwell_s: float) -> list[tuple[str, str]]:
        """Return the settings for a wait before each point, and a positive pulse after it."""


class NamedTraceVna(ScpiVna):
    """A family whose traces have names. `CATALOG` lists them, and `DEFINE` adds ours."""

    CATALOG: ClassVar[str]
    DEFINE: ClassVar[str]
    OWN_TRACE = "RisTestbedS21"

    def _traces(self) -> dict[str, str]:
        return self._named_traces(self.CATALOG)

    def _select_s21(self) -> str:
        scpi, traces = self._scpi, self._traces()
        if traces:
            self._remember("CALC1:PAR:SEL")
        name = next((name for name, kind in traces.items() if kind.upper() == "S21"), None)
        if name is None:
            name, self._undo["trace"] = self.OWN_TRACE, f"CALC1:PAR:DEL '{self.OWN_TRACE}'"
            scpi.command(self.DEFINE.format(name))
        scpi.command(f"CALC1:PAR:SEL '{name}'")
        return name
