"""Follow the carrier's phase through the pilots of one capture."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_BIN_SYMBOLS = 32
# What the search for the sync run can leave of the frequency offset, in cycles per symbol.
_RESIDUAL_FREQUENCY = 1 / 256
# Noise variance over drift variance per symbol: from following every few pilots to a constant.
_STIFFNESS = np.logspace(1.5, 9, 11)


@dataclass(frozen=True)
class Carrier:
    frequency: float
    """In cycles per symbol."""
    times: NDArray[np.float64]
    wander: NDArray[np.float64]
    """The phase at `times` that the frequency does not explain."""

    def phase(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return 2 * np.pi * self.frequency * times + np.interp(times, self.times, self.wander)


def track(times: NDArray[np.float64], pilots: NDArray[np.complexfloating]) -> Carrier:
    """`pilots` have their symbols taken off; `times`, in symbols, rise but need not be even."""
    frequency = _frequency(times, pilots)
    steady = pilots * np.exp(-2j * np.pi * frequency * times)
    return Carrier(frequency, times, np.unwrap(np.angle(_smooth(times, steady))))


def _frequency(times: NDArray[np.float64], pilots: NDArray[np.complexfloating]) -> float:
    from scipy import fft

    bins = ((times - times[0]) // _BIN_SYMBOLS).astype(np.intp)
    sums = np.bincount(bins, pilots.real) + 1j * np.bincount(bins, pilots.imag)
    size = 1 << (8 * len(sums)).bit_length()
    reach = int(_RESIDUAL_FREQUENCY * _BIN_SYMBOLS * size)
    lines = np.r_[: reach + 1, -reach:0]
    strength = np.abs(fft.fft(sums.astype(np.complex64), size)[lines])
    coarse = float(lines[np.argmax(strength)]) / (size * _BIN_SYMBOLS)

    centred = times - times.mean()
    steady = pilots * np.exp(-2j * np.pi * coarse * centred)
    slope = (centred @ steady / steady.mean()).imag / (centred @ centred)
    return coarse + float(slope) / (2 * np.pi)


def _smooth(times: NDArray[np.float64], values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The smoother for a random walk in white noise: min Σ|z - s|² + λ·Σ|Δs|²/Δt.

    λ is the one under which the values are most likely, so a quiet oscillator gets long averaging
    and a wandering one is followed closely, with nothing for the user to set.
    """
    from scipy.linalg.lapack import dpttrf, dpttrs

    # Column by column in memory, as LAPACK wants it.
    columns = np.array([values.real, values.imag]).T
    inverse_gaps = 1 / np.diff(times)
    neighbours = np.append(inverse_gaps, 0) + np.append(0, inverse_gaps)
    steps = len(values) - 1
    best, lowest = columns, np.inf
    for stiffness in _STIFFNESS:
        diagonal, lower, _ = dpttrf(1 + stiffness * neighbours, -stiffness * inverse_gaps)
        smooth, _ = dpttrs(diagonal, lower, columns)
        misfit = np.sum((columns - smooth) ** 2)
        misfit += stiffness * inverse_gaps @ np.sum(np.diff(smooth, axis=0) ** 2, axis=1)
        cost = steps * np.log(max(misfit, 1e-300) / stiffness) + np.log(diagonal).sum()
        if cost < lowest:
            best, lowest = smooth, cost
    return np.asarray(best[:, 0] + 1j * best[:, 1])
