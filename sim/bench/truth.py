"""The hidden state of a virtual bench, for tests only."""

from collections.abc import Sequence

import numpy as np

from sim.bench.rf.signal_path import SignalPath


class Truth:
    """Shows a test the true channel and outputs, and lets it disturb the bench during a run."""

    def __init__(self, signal_path: SignalPath) -> None:
        self._signal_path = signal_path
        self.field = signal_path.scene.field
        self.s21 = signal_path.scene.s21
        self.noise_mw_hz = signal_path.scene.noise_mw_hz

    @property
    def rf_on(self) -> bool:
        """Whether the generator or the network analyser transmits."""
        return self._signal_path.rf_on or self._signal_path.vna_rf_on

    @property
    def radio_full_scale_dbm(self) -> float:
        """What a software radio's 0 dBFS was in dBm, when it last transmitted."""
        return self._signal_path.radio_full_scale_dbm

    @property
    def amplifiers_on(self) -> bool:
        return bool(self._signal_path.powered.any())

    @property
    def enabled(self) -> int:
        """How many amplifier enables are latched."""
        return sum(code >> 7 for code in self._signal_path.pattern)

    @property
    def switchings(self) -> list[str]:
        """The latest changes, such as "rf on" and "supply off", oldest first."""
        return list(self._signal_path.switchings)

    @property
    def states(self) -> np.ndarray:
        """The state codes that are latched, shape (N,)."""
        return np.frombuffer(self._signal_path.pattern, dtype=np.uint8) & 0x7F

    def state_shapes(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Return each state's reflection over its value at resonance, shape (states, F)."""
        return self._signal_path.scene.dispersion.over(frequencies_hz).states

    def change(self, **settings: object) -> None:
        """Alter the scene's impairments from now on. The channel stays as it was drawn."""
        with self._signal_path.lock:
            self._signal_path.settings = self._signal_path.settings.model_copy(update=settings)

    def drift(self, rms_deg: float, rng: np.random.Generator) -> None:
        """Shift the phase of each element's path at random, as if something had moved."""
        with self._signal_path.lock:
            self._signal_path.scene.shift_phases(
                rng.normal(0, np.radians(rms_deg), self._signal_path.settings.elements)
            )

    def stick(self, elements: Sequence[int], state: int | None = None) -> None:
        """Freeze elements in a state, by default the one now latched."""
        chosen = list(elements)
        with self._signal_path.lock:
            self._signal_path.scene.stuck[chosen] = self.states[chosen] if state is None else state
