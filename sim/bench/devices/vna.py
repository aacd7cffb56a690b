"""What every emulated network analyser does: sweep channel 1, point by point, through the scene.

It starts as a lab might have left it: sweeping S11 with RF on, beside a second channel. As on a
real one, a fetch never waits, so it may return old points, and averaging mixes earlier sweeps in.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim.bench.rf.signal_path import SignalPath
from sim.bench.scpi.instrument import Instrument
from sim.bench.scpi.syntax import Argument, ScpiError, block
from sim.bench.scpi.values import Choice, Number, Switch
from sim.common.units import from_db

SENSE = ":SENSe#"
_CALIBRATED_HZ = (5e9, 6e9)
# A point takes this many periods of the IF filter, and this long for the synthesiser to move.
_FILTER_PERIODS, _RETUNE_S = 1.0, 20e-6
_DRIFT_NEPERS_A_DEGREE = 0.02 / 8.686
_MATCH = 0.1
"""What any trace but S21 and S12 shows."""


@dataclass
class _Running:
    start_s: float
    points_done: int = 0


class Clipped(Number):
    """A number that is moved into its range without an error."""

    def parse(self, argument: Argument) -> float:
        value = Number(-math.inf, math.inf, self.step).parse(argument)
        return min(max(value, self.low), self.high)


class VnaEmulator(Instrument):
    """The base class of network analysers. A family adds its traces, triggers and formats.

    Attributes:
        traces: What each trace of channel 1 measures, by name.
        reverse_sweeps: How many sweeps have sent power out of port 2, for tests.
    """

    bandwidth_steps: tuple[float, ...] = (1, 1.5, 2, 3, 5, 7, 10)
    corrections: dict[str, str]
    """The family's name for each kind of `vna_correction`."""
    fixed_type = ""
    """The type of sweep that stays at the frequency `cw_hz`."""

    def __init__(
        self,
        signal_path: SignalPath,
        identity: str,
        hertz: Number,
        points: Number,
        dbm: Number,
        types: Choice,
    ) -> None:
        super().__init__(signal_path, identity, signed_codes="Rohde" not in identity)
        self.traces, self.selected = self.preset_traces(), next(iter(self.preset_traces()))
        self.correction = signal_path.settings.vna_correction
        self.reverse_sweeps = 0
        self._rng = np.random.default_rng([signal_path.settings.seed, 2])
        self._running: _Running | None = None
        self._s21, self._averaged, self._drift = np.zeros(0, np.complex128), 0, 0j
        for row in (
            ("start_hz", f"{SENSE}:FREQuency:STARt", hertz, hertz.low),
            ("stop_hz", f"{SENSE}:FREQuency:STOP", hertz, hertz.high),
            ("cw_hz", f"{SENSE}:FREQuency:CW", hertz, 1e9),
            ("points", f"{SENSE}:SWEep:POINts", points, 201),
            ("type", f"{SENSE}:SWEep:TYPE", types, "LIN"),
            ("bandwidth_hz", f"{SENSE}:BWIDth[:RESolution]", type(hertz)(1, 1e6), 1e4),
            ("power_dbm", ":SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]", dbm, 0.0),
            ("rf", ":OUTPut#[:STATe]", Switch(), True),
            ("averaging", f"{SENSE}:AVERage[:STATe]", Switch(), False),
            ("averages", f"{SENSE}:AVERage:COUNt", Number(1, 999, 1), 16),
        ):
            self.setting(*row)
        self.setting("corrected", f"{SENSE}:CORRection[:STATe]", Switch(), False, self._has_terms)
        self.on(f"{SENSE}:AVERage:CLEar", lambda: self.changed("averaging"))
        self.on(f"{SENSE}:SWEep:TIME?", lambda: Number(0, 1e6).show(self.sweep_s))
        self.on(":ABORt", self.abort)
        if self.correction != "none":
            self.values.update(
                start_hz=_CALIBRATED_HZ[0], stop_hz=_CALIBRATED_HZ[1], corrected=True
            )
        signal_path.before_change = self.advance
        signal_path.switch("vna rf", True)

    def preset_traces(self) -> dict[str, str]:
        raise NotImplementedError

    def pulses_after_points(self) -> bool:
        """Return whether the trigger output gives a rising edge after each point."""
        raise NotImplementedError

    def free_running(self) -> bool:
        """Return whether channel 1 sweeps again and again by itself."""
        raise NotImplementedError

    @property
    def dwell_s(self) -> float:
        return float(self.values["dwell_s"])

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        values = self.values
        if values["type"] == self.fixed_type:
            return np.full(values["points"], values["cw_hz"])
        spacing = np.geomspace if values["type"] == "LOG" else np.linspace
        return np.asarray(spacing(values["start_hz"], values["stop_hz"], values["points"]))

    @property
    def shortest_point_s(self) -> float:
        return float(_FILTER_PERIODS / self.values["bandwidth_hz"] + _RETUNE_S)

    @property
    def sweep_s(self) -> float:
        points = self.values["points"] * (1 + self._reverses)
        return float(points * (self.shortest_point_s + self.dwell_s))

    @property
    def correction_type(self) -> str:
        return self.corrections[self.correction if self.values["corrected"] else "none"]

    @property
    def _reverses(self) -> bool:
        two_port = self.correction == "two-port" and self.values["corrected"]
        return two_port or any(kind.endswith("2") for kind in self.traces.values())

    def reset(self) -> None:
        self.abort()
        self.traces, self.correction = self.preset_traces(), "none"
        self.selected = next(iter(self.traces))
        super().reset()

    def changed(self, name: str) -> None:
        values = self.values
        if name == "start_hz":
            values["stop_hz"] = max(values["stop_hz"], values["start_hz"])
        values["start_hz"] = min(values["start_hz"], values["stop_hz"])
        decade = 10 ** math.floor(math.log10(values["bandwidth_hz"]))
        steps = [step * decade for step in self.bandwidth_steps]
        values["bandwidth_hz"] = next(step for step in steps if step >= values["bandwidth_hz"])
        values["corrected"] &= self._is_covered()
        self._averaged = 0
        self.signal_path.switch("vna rf", values["rf"])

    def start(self) -> None:
        self._running = _Running(self.signal_path.now_s)
        self._s21 = np.resize(self._s21, self.values["points"])
        self._averaged = min(self._averaged + 1, self.values["averages"])
        self.reverse_sweeps += self._reverses and self.values["rf"]
        self.signal_path.busy_s += self.sweep_s
        rms_deg = self.signal_path.settings.vna_drift_deg * math.sqrt(self.sweep_s)
        gain, phase = self._rng.normal(0, rms_deg, 2).tolist()
        self._drift += complex(_DRIFT_NEPERS_A_DEGREE * gain, math.radians(phase))

    def abort(self) -> None:
        self._running = None

    def sweeping(self) -> bool:
        """Return whether a sweep is under way. Unless in `real_time`, asking that ends it."""
        if self._running and not self.signal_path.settings.real_time:
            self._running.start_s = -math.inf
        self.advance()
        return self._running is not None

    def busy(self) -> bool:
        return self.sweeping()

    def advance(self) -> None:
        """Measure the points whose time has come, with the surface as it is now."""
        running, self._running = self._running, None
        if running is None:
            return
        points = len(self._s21)
        if points != self.values["points"]:
            return
        share = min((self.signal_path.now_s - running.start_s) / self.sweep_s, 1)
        due = slice(running.points_done, int(share * points))
        if due.stop > due.start:
            self._measure(due)
            running.points_done = due.stop
        self._running = running if due.stop < points else None

    def trace_data(self) -> NDArray[np.float64]:
        """Return the selected trace, as a real and an imaginary part for each point."""
        if self.free_running():
            self.start()
            self.sweeping()
        self.advance()
        if self.selected not in self.traces:
            raise ScpiError(-221)
        s21 = np.resize(self._s21, self.values["points"])
        through = self.traces[self.selected] in ("S21", "S12")
        return (s21 if through else np.full_like(s21, _MATCH)).view(np.float64)

    def numbers(self, values: NDArray[np.float64], bits: int | None, big_endian: bool) -> bytes:
        if bits is None:
            return ",".join(f"{value:+.11E}" for value in values.tolist()).encode()
        return block(values.astype(f"{'>' if big_endian else '<'}f{bits // 8}").tobytes())

    def _measure(self, due: slice) -> None:
        path, values, frequencies_hz = self.signal_path, self.values, self.frequencies_hz
        scene, settings = path.scene, path.settings
        clocking = self.pulses_after_points() and "marker" not in settings.unplugged
        patterns = self._clock(due) if clocking else [path.pattern]
        codes = np.frombuffer(b"".join(patterns), np.uint8).reshape(len(patterns), -1)
        states, amplifiers = codes & np.uint8(0x7F), (codes >= 0x80) & path.powered
        fixed = frequencies_hz[0] == frequencies_hz[-1]
        rows = scene.s21(states, amplifiers, frequencies_hz[:1] if fixed else frequencies_hz)
        s21 = np.broadcast_to(rows, (len(rows), len(frequencies_hz)))[:, due]
        s21 = s21.diagonal().copy() if clocking else s21[0]
        if clocking:
            # A point that comes before the surface has settled still sees the pattern before it.
            left_s = self.dwell_s - settings.pattern_delay_s
            unsettled = math.exp(-left_s / max(settings.settle_s, 1e-12)) if left_s > 0 else 1.0
            s21[1:] += unsettled * (s21[:-1] - s21[1:])
        noise_mw_hz = scene.amplifier_noise_mw_hz(states, amplifiers)
        noise_mw_hz += settings.noise * from_db(settings.vna_noise_dbm_hz)
        variance = noise_mw_hz * values["bandwidth_hz"] / from_db(values["power_dbm"])
        noise = self._rng.standard_normal(2 * len(s21)).view(np.complex128)
        s21 = s21 * values["rf"] * np.exp(self._drift) + noise * np.sqrt(variance / 2)
        if values["corrected"]:
            s21 /= scene.vna_cables(frequencies_hz[due])
        weight = 1 / max(self._averaged, 1) if values["averaging"] else 1
        self._s21[due] = (1 - weight) * self._s21[due] + weight * s21

    def _clock(self, due: slice) -> list[bytes]:
        """Send an edge after each of these points, and return the pattern that each one saw."""
        path, patterns = self.signal_path, []
        for point in range(due.start, due.stop):
            patterns.append(path.pattern)
            if point != len(self._s21) // 2 or not path.faults.occurs("vna", "edge"):
                path.on_marker()
        return patterns

    def _is_covered(self) -> bool:
        lowest_hz, highest_hz = self.frequencies_hz[[0, -1]]
        covered = _CALIBRATED_HZ[0] <= lowest_hz and highest_hz <= _CALIBRATED_HZ[1]
        return self.correction != "none" and bool(covered)

    def _has_terms(self, on: bool) -> None:
        if on and not self._is_covered():
            raise ScpiError(-221)
