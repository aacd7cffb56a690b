"""Measure the fields of patterns with a network analyser, at one frequency.

One point of the VNA counts as one symbol. A VNA reports no noise, so the reference pattern is read
twice in a row now and then: half the mean squared difference of such pairs is the variance of a
point. Their means follow the slow drift of the phase.
"""

import numpy as np
from numpy.typing import NDArray

from calibration.measure import Readings
from calibration.model import Patterns
from sim.common.arrays import Real
from testbed.backends.sweeps import Sweeps
from testbed.radio.estimators.noise import Noise

_BETWEEN_PAIRS = 32
# Sixteen pairs give the noise to about 1 dB.
_FIRST_PAIRS = 16
# The reference follows the drift only if its own phase is then good to about a quarter of a degree.
_STRONG = 3e4
# S21 comes in single precision, so even a VNA without noise is no better than this share.
_ROUNDING = 1e-7


class VnaMeter:
    """The `Meter` that sweeps one point for each reading. `sweeps` must have one frequency."""

    least_repeats = 1
    phase_noise_rad = 0.0
    noise_per_hz = Noise(0)

    def __init__(self, sweeps: Sweeps) -> None:
        self._sweeps = sweeps
        self._differences: list[complex] = []
        self._sums: dict[bytes, complex] = {}

    @property
    def symbol_s(self) -> float:
        return 1 / self._sweeps.sweep.if_bandwidth_hz

    def gains(self, patterns: Patterns) -> Real:
        return np.asarray(np.abs(self._points(patterns)) ** 2)

    def fields(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        count = len(patterns)
        rows = np.tile(np.arange(count), repeats)
        places = [*range(0, len(rows), _BETWEEN_PAIRS), len(rows)]
        places += [len(rows)] * max(_FIRST_PAIRS - len(self._differences) - len(places), 0)
        order = np.insert(rows, np.repeat(places, 2), count)
        points = self._points(Patterns.join(patterns, reference)[order])
        pairs = points[order == count].reshape(-1, 2)
        self._differences += np.diff(pairs).ravel().tolist()
        means = pairs.mean(axis=1)
        variance = float(np.mean(np.abs(self._differences) ** 2) / 2)
        variance = max(variance, (_ROUNDING * np.abs(points).max()) ** 2)

        key = reference.states.tobytes() + reference.amplifiers.tobytes()
        self._sums[key] = self._sums.get(key, 0) + means.sum()
        phases = np.angle(np.full(len(rows), self._sums[key]))
        if abs(means.mean()) ** 2 > _STRONG * variance:
            phases = np.interp(np.arange(len(rows)), places, np.unwrap(np.angle(means)))
        turned = points[order != count] * np.exp(-1j * phases)
        return Readings(
            turned.reshape(repeats, count).mean(axis=0),
            np.full(count, variance / repeats),
            float(abs(means.mean())),
        )

    def _points(self, patterns: Patterns) -> NDArray[np.complex128]:
        return self._sweeps.measure(patterns)[:, 0].astype(np.complex128)
