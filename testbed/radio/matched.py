"""The matched filter, evaluated at any instant of a recording of any sample rate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from testbed.radio.pulse import pulse, pulse_energy

# Instants are rounded to this fraction of a sample.
_PHASES = 64


class MatchedFilter:
    """Times are in symbols from the first sample; frequencies in cycles per symbol."""

    def __init__(
        self, samples: NDArray[np.complex64], samples_per_symbol: float, taper: float
    ) -> None:
        self._rate = samples_per_symbol
        width = int(np.ceil(samples_per_symbol))
        self._margin = width + 1
        self._windows = sliding_window_view(np.pad(samples, self._margin), width)
        late = np.arange(_PHASES + 1)[:, None] / _PHASES
        self._offsets = (np.arange(1, width + 1) - late) / samples_per_symbol
        # Scaled so that |output|² is the symbol's mean power.
        scale = samples_per_symbol * np.sqrt(pulse_energy(taper))
        self._taps = pulse(self._offsets, taper) / scale
        self.duration = len(samples) / samples_per_symbol

    def at(self, starts: NDArray[np.float64], frequency: float = 0.0) -> NDArray[np.complex64]:
        """The symbols that begin at `starts`, less `frequency`; zero outside the recording."""
        position = starts * self._rate
        whole = np.floor(position)
        phase = np.rint((position - whole) * _PHASES).astype(np.intp)
        first = np.clip(whole.astype(np.intp) + 1 + self._margin, 0, len(self._windows) - 1)
        taps = (self._taps * np.exp(-2j * np.pi * frequency * self._offsets)).astype(np.complex64)
        output = np.einsum("...k,...k->...", self._windows[first], taps[phase])
        return np.asarray(output * rotation(-2 * np.pi * frequency * starts))


def rotation(phase: NDArray[np.float64]) -> NDArray[np.complex64]:
    """exp(j·phase). Single precision is several times faster, once whole turns are gone."""
    wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    result = np.empty(wrapped.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(wrapped), np.sin(wrapped)
    return result
