"""Find a run of known symbols, at an unknown time and frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from testbed.radio.matched import MatchedFilter

MAX_FREQUENCY = 0.25
"""The largest carrier offset searched, in cycles per symbol."""

_STEPS = 4
_FALSE_ALARM = 1e-11
_FALSE_ALARM_IN_A_WINDOW = 1e-3
_CHUNK_SYMBOLS = 1024
# Up to here, plain sums are quicker than an FFT.
_DIRECT_LAGS = 256


@dataclass(frozen=True)
class Lock:
    start: float
    """In symbols from the first sample."""
    frequency: float
    """In cycles per symbol."""


def find(
    matched: MatchedFilter, known: NDArray[np.complex64], earliest: float, latest: float
) -> Lock | None:
    """Where `known` starts, between two times in symbols; None if noise could explain the peak."""
    _, lock = max(
        (
            _strongest(matched, known, begin, min(begin + _CHUNK_SYMBOLS, latest))
            for begin in np.arange(earliest, max(latest, earliest + 1), _CHUNK_SYMBOLS).tolist()
        ),
        key=lambda found: found[0],
    )
    lock = _refine(matched, known, lock)
    return lock if _stands_out(matched, known, lock, _FALSE_ALARM) else None


def find_at(
    matched: MatchedFilter,
    known: NDArray[np.complex64],
    earliest: float,
    latest: float,
    frequency: float,
) -> float:
    """Like `find` where the frequency is known, and much quicker; returns the start, or NaN."""
    count = int(latest - earliest) + len(known) + 1
    times = earliest + np.arange(count) + np.arange(_STEPS)[:, None] / _STEPS
    strength = np.abs(_correlate(matched.at(times, frequency), known))
    best = np.unravel_index(np.argmax(strength), strength.shape)
    lock = _refine(matched, known, Lock(float(times[best]), frequency))
    found = _stands_out(matched, known, lock, _FALSE_ALARM_IN_A_WINDOW / strength.size)
    return lock.start if found else np.nan


def _correlate(rows: NDArray[np.complex64], known: NDArray[np.complex64]) -> NDArray[np.complex64]:
    if rows.shape[1] - len(known) < _DIRECT_LAGS:
        return np.array([np.correlate(row, known) for row in rows])
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(rows, known[None, ::-1].conj(), "valid", 1))


def _stands_out(
    matched: MatchedFilter, known: NDArray[np.complex64], lock: Lock, false_alarm: float
) -> bool:
    heard = matched.at(lock.start + np.arange(len(known), dtype=np.float64), lock.frequency)
    explained = abs(np.vdot(known, heard)) ** 2 / len(known)
    # On noise alone, the share of the energy explained exceeds t with probability (1 - t)^(n - 1).
    threshold = 1 - false_alarm ** (1 / (len(known) - 1))
    return bool(explained > threshold * np.vdot(heard, heard).real)


def _strongest(
    matched: MatchedFilter, known: NDArray[np.complex64], earliest: float, latest: float
) -> tuple[float, Lock]:
    from scipy import fft

    span = (len(known) - 1) * _STEPS + 1
    times = earliest + np.arange(int(max(latest - earliest, 0) * _STEPS) + span) / _STEPS
    candidates = sliding_window_view(matched.at(times), span)[:, ::_STEPS]
    frequencies = fft.fftfreq(4 * len(known))
    searched = np.flatnonzero(np.abs(frequencies) <= MAX_FREQUENCY)
    strength = np.abs(fft.fft(candidates * known.conj(), len(frequencies))[:, searched])
    row, column = np.unravel_index(np.argmax(strength), strength.shape)
    return strength[row, column], Lock(float(times[row]), float(frequencies[searched[column]]))


def _refine(matched: MatchedFilter, known: NDArray[np.complex64], lock: Lock) -> Lock:
    start, step = lock.start, 0.5 / _STEPS
    around = step * np.array([[-1.0], [0.0], [1.0]]) + np.arange(len(known))
    for _ in range(3):
        early, centre, late = np.abs(matched.at(start + around, lock.frequency) @ known.conj())
        curvature = 2 * centre - early - late
        if curvature > 0:
            start += step * min(max(float((late - early) / (2 * curvature)), -1), 1)
    return Lock(start, lock.frequency)
