"""What the emulators share: a clock, the marker cable and the signal between the antennas."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sim.bench.render import Emission, History, Window, render
from sim.bench.scene import Scene
from sim.bench.settings import VirtualSettings


@dataclass
class Acquisition:
    rate_hz: float
    samples: int
    frequency_hz: float
    on_marker: bool
    start_s: float | None = None
    """None while it waits for its trigger."""
    iq: NDArray[np.complex64] | None = None


class Air:
    """Time passes only when something takes it, so a capture is over as soon as it is asked for.

    Every emulator holds `lock` while it works.
    """

    def __init__(self, settings: VirtualSettings) -> None:
        self.settings = settings.in_force()
        self.lock = threading.Condition()
        self.closed = False
        self.rf_on = False
        self.on_marker: Callable[[], None] = lambda: None
        channel_rng, self._rng = np.random.default_rng(settings.seed).spawn(2)
        self.scene = Scene(self.settings, channel_rng)
        self.now_s = 0.0
        count = settings.elements
        self._history = History([-math.inf], [bytes(count)], [-math.inf], [np.zeros(count, bool)])
        self._acquisition: Acquisition | None = None
        self._edge_s: float | None = None
        self._late: deque[bytes] = deque()

    @property
    def pattern(self) -> bytes:
        return self._history.patterns[-1]

    @property
    def powered(self) -> NDArray[np.bool_]:
        return self._history.powered[-1]

    def latch(self, pattern: bytes) -> None:
        if self._edge_s is None:
            self._forget()
        elif self.settings.pattern_lag_symbols:
            self._late.append(pattern)
            if len(self._late) <= self.settings.pattern_lag_symbols:
                return
            pattern = self._late.popleft()
        self._history.latch_times_s.append(self.now_s if self._edge_s is None else self._edge_s)
        self._history.patterns.append(pattern)

    def power(self, amplifiers: NDArray[np.bool_]) -> None:
        self._forget()
        self._history.power_times_s.append(self.now_s)
        self._history.powered.append(amplifiers)

    def emit(self, emission: Emission | None) -> None:
        """From now on the generator puts out this, or nothing."""
        self._forget()
        emissions = self._history.emissions
        if emissions:
            emissions[-1].stop_s = min(emissions[-1].stop_s, self.now_s)
        if emission:
            emissions.append(replace(emission, start_s=self.now_s))

    def play(self, edges_s: NDArray[np.float64], duration_s: float) -> None:
        """One pass of a waveform starts now, with rising marker edges at these times into it."""
        times_s = (self.now_s + edges_s).tolist()
        waiting = self._acquisition
        if times_s and waiting and waiting.on_marker and waiting.start_s is None:
            waiting.start_s = times_s[0]
        for self._edge_s in times_s:
            self.on_marker()
        self._edge_s = None
        self._late.clear()
        self.now_s += duration_s

    def acquire(self, acquisition: Acquisition | None) -> None:
        """Start a capture, or with None drop the one in hand."""
        self._acquisition = None
        self._forget()
        self._acquisition = acquisition

    def recorded(self, acquisition: Acquisition) -> NDArray[np.complex64] | None:
        """The IQ of a capture, once it has been triggered and has run its length."""
        if acquisition.iq is None and acquisition.start_s is not None:
            window = Window(
                acquisition.start_s,
                acquisition.rate_hz,
                acquisition.samples,
                acquisition.frequency_hz,
            )
            self.now_s = max(self.now_s, window.start_s + window.samples / window.rate_hz)
            acquisition.iq = render(self._history, window, self.scene, self.settings, self._rng)
            self.acquire(None)
        return acquisition.iq

    def _forget(self) -> None:
        """With no capture under way, only the present state matters."""
        if self._acquisition is None:
            past = self._history
            self._history = History(
                [-math.inf], past.patterns[-1:], [-math.inf], past.powered[-1:], past.emissions[-1:]
            )
