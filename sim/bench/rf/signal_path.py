"""What the emulators share: a clock, the marker cable and the signal between the antennas."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sim.bench.faults import Faults
from sim.bench.rf.render import Emission, History, Window, render
from sim.bench.rf.scene import Scene
from sim.bench.settings import VirtualSettings

# A client that reads nothing for this long has stopped, and is not just slow.
_LONGEST_HOLD_S = 0.5
_SPIKE = 1.0
"""The amplitude in √mW of the burst that the fault `overload` adds, which is 0 dBm."""


@dataclass
class ArmedRecording:
    """A recording that an emulated analyser has been told to take, and later its samples."""

    rate_hz: float
    samples: int
    frequency_hz: float
    on_marker: bool
    start_s: float | None = None
    """None while it waits for its trigger."""
    full_scale: float = math.inf
    """The largest amplitude that the converter takes, in √mW."""
    iq: NDArray[np.complex64] | None = None


class SignalPath:
    """Logs what the emulators do and when, and computes a recording from that log.

    Its clock runs with the real one, so a host that changes the pattern before a burst has ended
    spoils the burst, as it would in a lab. To save time, the clock jumps to the end of a recording
    when a waveform has been played and someone asks whether the recording is over, unless
    `real_time` is set. Every emulator holds `lock` while it works.
    """

    def __init__(
        self,
        settings: VirtualSettings,
        table: NDArray[np.complex128] | None = None,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.settings = settings.in_force()
        self.lock = threading.Condition()
        self.closed = False
        self.faults = Faults(settings)
        self.on_marker: Callable[[], None] = lambda: None
        self.before_change: Callable[[], None] = lambda: None
        """Lets a network analyser measure the points that are due before the surface changes."""
        channel_rng, self._rng = np.random.default_rng(settings.seed).spawn(2)
        self.scene = Scene(self.settings, channel_rng, table)
        self.switchings: deque[str] = deque(maxlen=1000)
        self.busy_s = 0.0
        """The time that exchanges and recordings would take on a real bench."""
        self.radio_full_scale_dbm = 0.0
        """The output power of a software radio at full scale, when it was last on."""
        self._clock, self._zero_s = clock, clock()
        self._on: dict[str, bool] = {}
        self._gates: dict[str, NDArray[np.bool_]] = {}
        count = settings.elements
        self._history = History([-math.inf], [bytes(count)], [-math.inf], [np.zeros(count, bool)])
        self._recording: ArmedRecording | None = None
        self._edge_s: float | None = None
        self._late: deque[bytes] = deque()
        self._played = self._streaming = False
        self._in_order = True
        self._clock_lock, self._held_at_s, self._held_until_s = threading.Lock(), 0.0, -math.inf

    @property
    def now_s(self) -> float:
        with self._clock_lock:
            real_s = self._clock()
            if real_s < self._held_until_s:
                self._zero_s = max(self._zero_s, real_s - self._held_at_s)
            return real_s - self._zero_s

    def hold_clock(self, time_s: float) -> None:
        """Keep the clock from passing that time for a while, unless the bench is in real time.

        A stream is rendered as it is read, so on a busy computer it would fall ever further behind.
        """
        now_s = self.now_s
        with self._clock_lock:
            self._held_at_s = max(time_s, now_s)
            self._held_until_s = self._clock() + _LONGEST_HOLD_S * (not self.settings.real_time)

    @property
    def pattern(self) -> bytes:
        return self._history.patterns[-1]

    @property
    def powered(self) -> NDArray[np.bool_]:
        return self._history.powered[-1]

    @property
    def rf_on(self) -> bool:
        return self._on.get("rf", False)

    @property
    def vna_rf_on(self) -> bool:
        return self._on.get("vna rf", False)

    @property
    def is_recording(self) -> bool:
        recording = self._recording
        return self._streaming or (recording is not None and recording.start_s is not None)

    def sleep_until(self, time_s: float) -> None:
        """Wait for that time, or until the bench closes. The caller must not hold `lock`."""
        while not self.closed and (left_s := time_s - self.now_s) > 0:
            time.sleep(min(left_s, 0.05))

    def switch(self, name: str, on: bool) -> None:
        """Note the state of an output, so that tests can see the order of switching."""
        if on != self._on.get(name, False):
            self.switchings.append(f"{name} {'on' if on else 'off'}")
        self._on[name] = on

    def latch(self, pattern: bytes) -> None:
        """Put a pattern on the surface, now or at the marker edge that is being delivered."""
        self.before_change()
        if self._edge_s is None:
            self._trim_history()
        elif self.settings.pattern_lag_symbols:
            self._late.append(pattern)
            if len(self._late) <= self.settings.pattern_lag_symbols:
                return
            pattern = self._late.popleft()
        at_s = self.now_s if self._edge_s is None else self._edge_s
        # Marker edges are logged ahead of their time, so a later entry may be an earlier one.
        self._in_order &= at_s >= self._history.latch_times_s[-1]
        self._history.latch_times_s.append(at_s)
        self._history.patterns.append(pattern)

    def gate(self, name: str, on: bool | NDArray[np.bool_]) -> None:
        """Set one of the switches in series with the amplifiers, such as enables or a supply.

        An amplifier has power only while all of them are on. `on` holds for all elements, or for
        each.
        """
        self.before_change()
        self._trim_history()
        self._gates[name] = np.broadcast_to(on, self.settings.elements)
        self.switch(name, bool(np.any(on)))
        self._history.power_times_s.append(self.now_s)
        self._history.powered.append(np.logical_and.reduce(list(self._gates.values())))

    def emit(
        self, emission: Emission | None, since_s: float | None = None, antenna: int = 0
    ) -> None:
        """Set what an antenna puts out from `since_s` (by default, now); None is silence."""
        self._trim_history()
        since_s = self.now_s if since_s is None else since_s
        emissions = self._history.emissions
        for each in emissions:
            if each.antenna == antenna:
                each.stop_s = min(each.stop_s, since_s)
        if emission:
            emissions.append(replace(emission, start_s=since_s, antenna=antenna))

    def play(self, edges_s: NDArray[np.float64], at_s: float | None = None) -> float:
        """Start a waveform whose marker rises at `edges_s` into it, and return its start time.

        The first edge triggers an armed analyser, and every edge goes to the controller. A radio
        that times its bursts gives the start as `at_s`.
        """
        waiting, unplugged = self._recording, self.settings.unplugged
        if latency_s := self.settings.latency_s:
            latency_s *= self._rng.uniform(0.5, 1)
        start_s, self._played = self.now_s + latency_s if at_s is None else at_s, True
        if len(edges_s) and waiting and waiting.on_marker and waiting.start_s is None:
            if "trigger" not in unplugged and not self.faults.occurs("analyser", "trigger"):
                if at_s is None:
                    # Count from here, so that the IQ does not depend on how fast the host was.
                    self._history = replace(self._present_state(), emissions=[])
                    self._zero_s, start_s = self._clock() + latency_s, 0.0
                waiting.start_s = start_s + float(edges_s[0])
            if self.faults.occurs("analyser", "edge"):
                edges_s = np.delete(edges_s, len(edges_s) // 2)
        if "marker" not in unplugged:
            for edge_s in (start_s + self.settings.pattern_delay_s + edges_s).tolist():
                self._edge_s = edge_s
                self.on_marker()
        self._edge_s = None
        self._late.clear()
        return start_s

    def after_edge(self, delays_s: NDArray[np.float64], step: Callable[[], None]) -> None:
        """Call `step` as if at each of these delays after the edge that is being delivered."""
        edge_s = self._edge_s
        for step_s in ((self.now_s if edge_s is None else edge_s) + delays_s).tolist():
            self._edge_s = step_s
            step()
        self._edge_s = edge_s

    def acquire(self, recording: ArmedRecording | None) -> None:
        """Begin to log for a recording or, with None, drop the one under way."""
        self._history = self._present_state()
        self._recording, self._played = recording, False

    def stream(self, on: bool) -> None:
        """Keep the log for a radio's stream, or stop doing so."""
        self._trim_history()
        self._streaming, self._held_until_s = on, -math.inf

    def streamed(self, from_s: float, to_s: float) -> History:
        """Return the log for a piece of the stream, and forget what came before it."""
        log = self._history
        if not self._in_order:
            order = np.argsort(log.latch_times_s, kind="stable").tolist()
            log.latch_times_s = [log.latch_times_s[k] for k in order]
            log.patterns, self._in_order = [log.patterns[k] for k in order], True
        self._history = log.between(min(from_s, self.now_s))
        return self._history.between(from_s, to_s)

    def recorded(self, recording: ArmedRecording) -> NDArray[np.complex64] | None:
        """Return a recording's samples, or None until it has been triggered and has ended."""
        if recording.iq is None and recording.start_s is not None:
            duration_s = recording.samples / recording.rate_hz
            left_s = recording.start_s + duration_s - self.now_s
            if left_s > 0 and (self.settings.real_time or not self._played):
                return None
            self._zero_s -= max(left_s, 0)
            self.busy_s += duration_s
            recording.iq = self._record(recording, recording.start_s)
            self.acquire(None)
        return recording.iq

    def _record(self, recording: ArmedRecording, start_s: float) -> NDArray[np.complex64]:
        """Render a recording, and apply the faults `gap`, `zeros` and `overload`."""
        count, gap = recording.samples, self.settings.gap_samples
        lost = gap * self.faults.occurs("analyser", "gap")
        window = Window(
            start_s,
            recording.rate_hz,
            count + lost,
            recording.frequency_hz,
            recording.full_scale,
        )
        iq = render(self._history, window, self.scene, self.settings, self._rng)
        if lost:
            iq = np.delete(iq, self._rng.integers(count) + np.arange(lost))
        if self.faults.occurs("analyser", "zeros"):
            iq[self._rng.integers(count) :][:gap] = 0
        if self.faults.occurs("analyser", "overload"):
            iq[count // 2 :][:100] += _SPIKE
        return iq

    def _trim_history(self) -> None:
        """Drop the log, except for the present state, unless a recording is under way."""
        if self._recording is None and not self._streaming:
            self._history = self._present_state()

    def _present_state(self) -> History:
        past = self._history
        emissions = [each for each in past.emissions if each.stop_s > self.now_s]
        return History([-math.inf], past.patterns[-1:], [-math.inf], past.powered[-1:], emissions)
