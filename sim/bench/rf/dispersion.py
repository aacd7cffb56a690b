"""How the scene's paths and the elements' states change with frequency.

A path with the delay τ turns by exp(−2πj·(f − f₀)·τ), where f₀ is the frequency of resonance.

An element is a lossy resonator, and each state tunes it differently. With the detuning x, it
reflects with the phase −2·arctan(x) and the magnitude √((r² + x²)/(1 + x²)), where::

    x = xₛ + Q·(f/f₀ − f₀/f)

Here xₛ gives state s its phase at f₀, Q is the quality factor, and r is the least magnitude. Far
from f₀ all states tend to the same phase, so the surface works only within a band.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim.bench.settings import VirtualSettings

DEFAULT_HZ = 5.5e9
_LIGHT_M_S = 299_792_458.0
# Outside this band, an unstated resonance is the nearest of steps in this ratio, so that any
# carrier works.
_DEFAULT_BAND_HZ, _BAND_RATIO = (5e9, 6e9), 1.1
# Illustrative values: a dip of 2 dB, elements half a wavelength apart, and reflections near them.
_LEAST_MAGNITUDE = 0.8
_PITCH_S = 0.5 / DEFAULT_HZ
_SCATTER_S = 0.2e-9


@dataclass(frozen=True)
class BandFactors:
    """What the scene's values at resonance are multiplied by, at each of F frequencies."""

    static: NDArray[np.complex128]
    """Shape (F,)."""
    paths: NDArray[np.complex128]
    """Shape (N, F)."""
    states: NDArray[np.complex128]
    """Shape (states, F)."""


class Dispersion:
    """The delay of each path and the detuning of each state. `table` holds the states."""

    def __init__(self, settings: VirtualSettings, table: NDArray[np.complex128]) -> None:
        rng = np.random.default_rng([settings.seed, 1])
        row, column = np.divmod(np.arange(settings.elements), settings.columns)
        # The antennas stand to one side, so the paths lengthen across the surface.
        down, across = rng.uniform(-0.7, 0.7, 2)
        own_s = _PITCH_S * (down * (row - row.mean()) + across * (column - column.mean()))
        own_s += rng.normal(0, _SCATTER_S, settings.elements)
        self._delays_s = (settings.tx_to_ris_m + settings.ris_to_rx_m) / _LIGHT_M_S + own_s
        self._static_s = settings.direct_m / _LIGHT_M_S
        self._resonance_hz, self._q = settings.resonance_hz, settings.resonance_q
        if settings.state_file and not settings.resonance_hz:
            self._q = 0.0  # A measured table must hold at whatever carrier it is used for.
        self._detunings = _detunings(table)[:, None]
        self._latest: tuple[bytes, BandFactors] | None = None

    def over(self, frequencies_hz: NDArray[np.float64]) -> BandFactors:
        """Return the factors. The latest are kept, since a sweep is repeated for each pattern."""
        frequencies_hz, latest = np.asarray(frequencies_hz, np.float64), self._latest
        if latest is None or latest[0] != frequencies_hz.tobytes():
            self._latest = latest = frequencies_hz.tobytes(), self._compute(frequencies_hz)
        return latest[1]

    def _compute(self, frequencies_hz: NDArray[np.float64]) -> BandFactors:
        middle_hz = (frequencies_hz.min() + frequencies_hz.max()) / 2
        steps = round(math.log(middle_hz / DEFAULT_HZ, _BAND_RATIO))
        inside = _DEFAULT_BAND_HZ[0] <= middle_hz <= _DEFAULT_BAND_HZ[1]
        nearest_hz = DEFAULT_HZ if inside else DEFAULT_HZ * _BAND_RATIO**steps
        resonance_hz = self._resonance_hz or nearest_hz
        turns = -2j * np.pi * (frequencies_hz - resonance_hz)
        paths = np.outer(self._delays_s, turns)
        before = self._detunings
        after = before + self._q * (frequencies_hz / resonance_hz - resonance_hz / frequencies_hz)
        phases = -2 * (np.arctan(after) - np.arctan(before))
        states = _magnitude(after) / _magnitude(before) * np.exp(1j * phases)
        return BandFactors(np.exp(self._static_s * turns), np.exp(paths, out=paths), states)


def _magnitude(detuning: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.sqrt((_LEAST_MAGNITUDE**2 + detuning**2) / (1 + detuning**2)))


def _detunings(table: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Return each xₛ. No resonator reaches ±180°, so that goes in the states' widest gap."""
    phases = np.sort(np.angle(table[table != 0]))
    gaps = np.diff(phases, append=phases[0] + 2 * np.pi)
    unreached = phases[gaps.argmax()] + gaps.max() / 2
    return np.asarray(-np.tan(np.angle(-table * np.exp(-1j * unreached)) / 2))
