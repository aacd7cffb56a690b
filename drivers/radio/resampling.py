"""Convert between the signal's sample rate and the radio's own."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

# The decimator's filter spans this many output samples. With a Kaiser window of this β, it is flat
# over 0.7 of the output rate, and what folds into that band is 70 dB down.
_SPAN, _BETA = 16, 7.0
# Silence after a waveform, so that its end does not wrap round to its start.
_TAIL = 16


def resampled(samples: Samples, ratio: float) -> Samples:
    """Interpolate to `ratio` times the rate. The length is right to half a sample."""
    from scipy import fft

    padded = np.pad(samples, (0, fft.next_fast_len(len(samples) + _TAIL) - len(samples)))
    size = round(len(padded) * ratio)
    spectrum, kept = fft.fft(padded), (min(len(padded), size) - 1) // 2
    wider = np.zeros(size, np.complex64)
    wider[: kept + 1], wider[-kept:] = spectrum[: kept + 1], spectrum[-kept:]
    result = fft.ifft(wider)[: round((len(samples) + _TAIL / 2) * ratio)] * (size / len(padded))
    return np.asarray(result, np.complex64)


class Decimator:
    """Moves one band of a stream to zero frequency, and keeps every `factor`-th sample of it.

    `centre` is the band's frequency in cycles per input sample. Output k belongs to the instant of
    input k·factor, and comes out `_SPAN / 2` outputs later.
    """

    def __init__(self, factor: int, centre: float) -> None:
        self._factor, self._centre, self._made = factor, centre, 0
        offsets = np.arange(_SPAN * factor) - _SPAN * factor // 2
        taps = np.sinc(offsets / factor) * np.kaiser(len(offsets) + 1, _BETA)[:-1]
        band_pass = taps / taps.sum() * np.exp(-2j * np.pi * centre * offsets)
        self._taps = band_pass.reshape(_SPAN, factor).astype(np.complex64)
        self._held = np.zeros(_SPAN * factor // 2, np.complex64)

    def __call__(self, piece: Samples) -> Samples:
        """Take the next piece of the stream, and return the outputs that it completes."""
        held = np.concatenate([self._held, piece])
        rows = held[: len(held) // self._factor * self._factor].reshape(-1, self._factor)
        count = max(len(rows) - _SPAN + 1, 0)
        products = self._taps @ rows.T
        output = np.zeros(count, np.complex64)
        for lag in range(_SPAN):
            output += products[lag, lag : lag + count]
        turns = self._centre * self._factor * (self._made + np.arange(count)) % 1
        self._held, self._made = held[count * self._factor :], self._made + count
        return output * np.exp(-2j * np.pi * turns).astype(np.complex64)
