"""A fixed set of patterns from which every element's response in each of S states follows.

The patterns come in *cycles* of S. In pattern r of cycle k, element i takes the state::

    s = (D[k - jᵢ] + oᵢ + r) mod S,    D[n] = (the discrete logarithm of n modulo p) mod S

Here p is a prime that leaves 1 when divided by S, and the column jᵢ and the offset oᵢ are drawn at
random. There are p such cycles, and one more with D = 0. With ω = exp(2πj/S), write the responses
as cᵢ(oᵢ + r) = Σₘ xᵢ(m)·ωᵐʳ. A Fourier transform over the patterns of each cycle then gives::

    Yₘ[k] = Σᵢ xᵢ(m)·ω^(m·D[k - jᵢ])    for m = 1 … S - 1

This is a circular convolution with a multiplicative character. Its spectrum is a Gauss sum, whose
magnitude is √p throughout (K. Ireland and M. Rosen, "A Classical Introduction to Modern Number
Theory", chapter 8). Undoing it therefore adds next to no noise, and every reading counts for every
element. For S = 2 this is Paley's code, with each pattern followed by its opposite.

The static path is in Y₀ alone, so it cancels within each cycle, however it drifts between them.
"""

from dataclasses import dataclass
from itertools import count
from math import isqrt

import numpy as np
from numpy.typing import NDArray

_SPARE_COLUMNS = 16
"""Columns that no element uses. What the readings seem to show in them measures the error."""
_FREQUENCIES_AT_ONCE = 64

Traces = NDArray[np.complex64]
"""Complex values in single precision, which is finer than any VNA and halves the memory."""


def code_prime(switches: int, states: int) -> int:
    """The prime p for this many elements."""
    least = switches + _SPARE_COLUMNS
    candidates = count(least + (1 - least) % states, states)
    return next(p for p in candidates if all(p % d for d in range(2, isqrt(p) + 1)))


def code_patterns(switches: int, states: int) -> int:
    """The number of patterns in a code: 556 for 256 one-bit elements."""
    return states * (code_prime(switches, states) + 1)


@dataclass(frozen=True)
class Average:
    """What one or more codes have shown of N switches with S states, at F frequencies."""

    responses: Traces
    """Each response less its mean over the states, shape (F, N, S)."""
    mean: NDArray[np.complex128]
    """The mean reading, shape (F,)."""
    scatter: NDArray[np.float64]
    """The summed squared errors that were seen in single codes, shape (F,)."""
    freedom: int
    """The number of complex values in that sum."""
    codes: int = 1

    def joined(self, new: "Average") -> "Average":
        """Add one more code. How far it differs from the average also measures the error."""
        change, codes = new.responses - self.responses, self.codes + 1
        _, switches, states = change.shape
        return Average(
            self.responses + change / np.float32(codes),
            self.mean + (new.mean - self.mean) / codes,
            self.scatter + new.scatter + energy(change) * self.codes / codes,
            self.freedom + new.freedom + switches * (states - 1),
            codes,
        )


class Code:
    """One draw of the patterns. `states` has their state codes, shape (K, switches)."""

    def __init__(self, switches: int, states: int, rng: np.random.Generator) -> None:
        prime = code_prime(switches, states)
        self._sequence = _logarithms(prime) % states
        self._columns = rng.permutation(prime)
        self._offsets = rng.integers(states, size=switches)
        first = np.zeros((prime + 1, switches), np.int16)
        first[:-1] = self._sequence[np.arange(prime)[:, None] - self._columns[:switches]]
        cycles = (first + self._offsets.astype(np.int16))[:, None] + np.c_[:states].astype(np.int16)
        self.states = (cycles % states).astype(np.uint8).reshape(-1, switches)

    def decode(self, readings: Traces) -> Average:
        """Solve for the responses by least squares, from the patterns' readings, shape (K, F)."""
        from scipy.fft import fft, ifft

        prime, switches, points = len(self._sequence), len(self._offsets), readings.shape[1]
        states = len(readings) // (prime + 1)
        spectrum = fft(
            np.exp(2j * np.pi / states * np.outer(self._sequence, range(states))), axis=0
        )
        inverse = 1 / spectrum[:, 1:]
        # The sum of all columns hardly shows in the first p cycles, so the last one measures it.
        inverse[0] = spectrum[0, 1:].conj() / (1 + prime)
        place = (np.arange(states) - self._offsets[:, None]) % states
        responses, scatter = np.empty((points, switches, states), np.complex64), np.empty(points)
        for start in range(0, points, _FREQUENCIES_AT_ONCE):
            part = slice(start, start + _FREQUENCIES_AT_ONCE)
            cycles = readings[:, part].T.astype(complex).reshape(-1, prime + 1, states)
            harmonics = fft(cycles, norm="forward")
            solved = fft(harmonics[:, :-1], axis=1)
            solved[..., 0] = 0
            solved[..., 1:] *= inverse
            solved[:, 0, 1:] += harmonics[:, -1, 1:] * prime / (1 + prime)
            found = ifft(ifft(solved, axis=1), norm="forward")
            responses[part] = found[:, self._columns[:switches, None], place]
            scatter[part] = energy(found[:, self._columns[switches:]])
        mean = readings.mean(axis=0, dtype=complex)
        return Average(responses, mean, scatter, (prime - switches) * (states - 1))


def energy(values: NDArray[np.inexact]) -> NDArray[np.float64]:
    """The sum of the squared magnitudes over all axes but the first."""
    return np.asarray(np.sum(np.abs(values.reshape(len(values), -1)) ** 2, axis=1, dtype=float))


def pooled(variance: NDArray[np.float64], freedom: float) -> tuple[NDArray[np.float64], float]:
    """Average a variance over neighbouring frequencies, until it is known to about a tenth.

    `freedom` is the number of complex values behind each entry. The new number is returned too.
    """
    width = min(int(100 / freedom) | 1, len(variance))
    sums = np.convolve(variance, np.ones(width), "same")
    return sums / np.convolve(np.ones(len(variance)), np.ones(width), "same"), freedom * width


def _logarithms(prime: int) -> NDArray[np.int16]:
    """The discrete logarithm of each number below `prime`, with 0 for 0."""
    for root in count(2):
        powers = [1]
        while (power := powers[-1] * root % prime) != 1:
            powers.append(power)
        if len(powers) == prime - 1:
            break
    logarithms = np.zeros(prime, np.int16)
    logarithms[powers] = np.arange(prime - 1)
    return logarithms
