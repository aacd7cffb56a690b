"""Follow the slow drift of a network analyser and its cables, and take it out of the readings.

One reference pattern is swept again and again between the others. Its reading at time t is taken as
(α(t) + β(t)·f)·R(f), which covers a change of gain, of phase and of delay. Both α and β are taken
to be random walks seen in white noise. That is the local level model (J. Durbin and S. J. Koopman,
"Time Series Analysis by State Space Methods", chapter 2), which a cosine transform makes diagonal.
The likeliest step size sets the smoothing, so a steady analyser's readings are left as they are.
"""

from collections.abc import Callable

import numpy as np

from calibration.band.codes import Traces, pooled
from calibration.model import Patterns
from sim.common.arrays import Complex, Real

_BETWEEN_REFERENCES = 32
"""About this many sweeps lie between two of the reference, which therefore costs 3 % of them."""
_LEAST_REFERENCES = 8
_CONVINCING = 3.0
"""Drift is corrected only if it raises the log-likelihood by this much."""


class DriftTracker:
    """Reads patterns with the reference between them, as the analyser was during the first call."""

    def __init__(self, measure: Callable[[Patterns], Traces], reference: Patterns) -> None:
        self._measure, self._reference = measure, reference
        self._references: list[Traces] = []
        self._times: list[int] = []
        self._now = self._first = 0

    def read(self, patterns: Patterns, cycle: int = 1) -> Traces:
        """Return the readings, shape (K, F). No reference comes inside a `cycle` of patterns."""
        step = _step(len(patterns), cycle, first=not self._references)
        parts, times = [], []
        if not self._references:
            self._add(self._measure(self._reference))
        for start in range(0, len(patterns), step):
            sweeps = self._measure(Patterns.join(patterns[start : start + step], self._reference))
            parts.append(sweeps[:-1])
            times.append(self._now + np.arange(len(sweeps) - 1))
            self._add(sweeps)
        self._first = self._first or len(self._references)
        gains = self._gains()
        for part, moments in zip(parts, times, strict=True):
            after = np.searchsorted(self._times, moments[0])
            share = np.linspace(0, 1, len(part) + 2)[1:-1, None]
            part /= gains[after - 1] * (1 - share) + gains[after] * share
        return np.concatenate(parts)

    def noise(self) -> tuple[Real, float]:
        """The variance of one reading, shape (F,), and the complex values behind each entry."""
        # Second differences take out a steady drift. Neighbouring ones share their readings.
        bends = np.diff(np.array(self._references, dtype=complex), 2, axis=0)
        return pooled(np.mean(np.abs(bends) ** 2, axis=0) / 6, len(bends) / 2)

    def _add(self, sweeps: Traces) -> None:
        self._now += len(sweeps)
        self._references.append(sweeps[-1].copy())
        self._times.append(self._now - 1)

    def _gains(self) -> Complex:
        """The gain at each sweep of the reference, shape (references, F)."""
        references = np.array(self._references, dtype=complex)
        mean, points = references.mean(axis=0), references.shape[1]
        if not mean.all():
            return np.ones(references.shape, complex)
        shapes = np.vander(np.linspace(-1, 1, points), min(points, 2), increasing=True)
        basis, triangle = np.linalg.qr(mean[:, None] * shapes)
        walks = [_smoothed(series) for series in ((references - mean) @ basis.conj()).T]
        gains = 1 + (shapes @ np.linalg.solve(triangle, np.array(walks))).T
        return np.asarray(gains / gains[: self._first].mean(axis=0))


def sweeps_for(patterns: int, cycle: int = 1) -> int:
    """About how many sweeps `DriftTracker.read` takes for this many patterns."""
    return patterns + -(-patterns // _step(patterns, cycle, first=False))


def _step(patterns: int, cycle: int, first: bool) -> int:
    cycles = -(-_BETWEEN_REFERENCES // cycle)
    return cycle * (min(cycles, patterns // cycle // _LEAST_REFERENCES) if first else cycles)


def _smoothed(series: Complex) -> Complex:
    """The likeliest random walk behind a series whose mean is 0."""
    from scipy.fft import dct, idct

    spectrum, length = dct(series, norm="ortho"), len(series)
    power = np.abs(spectrum[1:]) ** 2 + 1e-300
    shape = 1 / (2 * np.sin(np.pi * np.arange(1, length) / (2 * length))) ** 2
    expected = 1 + np.outer([0, *np.geomspace(1 / length**2, 1e3, 40)], shape)
    cost = (length - 1) * np.log(np.mean(power / expected, axis=1)) + np.log(expected).sum(axis=1)
    cost[0] -= _CONVINCING
    spectrum[1:] *= 1 - 1 / expected[cost.argmin()]
    return np.asarray(idct(spectrum, norm="ortho"))
