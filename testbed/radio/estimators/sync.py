"""Find a run of known symbols, at an unknown time and frequency.

The n known symbols xₖ arrive with an unknown complex gain, in white Gaussian noise. The most likely
start τ and frequency f are then those that maximise the correlation::

    C(τ, f) = |Σₖ y(τ + k, f)·xₖ*|

At each τ on a grid, one FFT tries every f. A parabola through three values of C then refines τ. The
peak is accepted if it explains enough of the energy received::

    ρ = C² / (n·Σₖ|y(τ + k, f)|²),    and on noise alone    Prob(ρ > t) = (1 − t)^(n − 1)

So the threshold t follows from a chosen false-alarm probability, whatever the noise level is.
Magnitudes are limited first, so that a burst of interference cannot make a peak.

Sources: Rife and Boorstyn, "Single tone parameter estimation from discrete-time observations", IEEE
Trans. Inf. Theory, 1974, for the frequency; Scharf and Friedlander, "Matched subspace detectors",
IEEE Trans. Signal Process., 1994, for the test.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sim.common.arrays import Real
from testbed.radio.estimators.matched_filter import MatchedFilter, rotation
from testbed.radio.estimators.outliers import limited, row_median

MAX_FREQUENCY = 0.25
"""The largest carrier offset searched, in cycles per symbol."""

# The number of start times tried in each symbol.
_STEPS = 4
# This is for one pair (τ, f). A search of a million pairs then errs at most once in 100,000 times.
_FALSE_ALARM = 1e-11
# This is for a whole window of `find_each`. It can be lax, since a burst is known to be there.
_FALSE_ALARM_IN_A_WINDOW = 1e-3
# For speed, a range longer than the first is searched coarsely, in chunks as long as the second.
_FINE_SYMBOLS, _CHUNK_SYMBOLS = 256, 1024
# Up to about this many lags, direct sums are quicker than an FFT.
_DIRECT_LAGS = 256
# In a long search, the level for limiting is measured over half a sync run at a time.
_LEVEL_SYMBOLS = 64


@dataclass(frozen=True)
class SyncResult:
    """Where a run of known symbols starts, and on which carrier frequency."""

    start: float
    """In symbols from the first sample."""
    frequency: float
    """In cycles per symbol."""


def find(
    matched: MatchedFilter,
    known: NDArray[np.complex64],
    earliest: float,
    latest: float,
    near: float = 0.0,
) -> SyncResult | None:
    """Find where `known` starts, between two times; return None if noise could explain the peak.

    Its frequency is looked for within `MAX_FREQUENCY` of `near`.
    """
    if latest - earliest > _FINE_SYMBOLS:
        chunks = np.arange(earliest, latest, _CHUNK_SYMBOLS).tolist()
        _, rough = max(
            (
                _strongest(matched, known, begin, min(begin + _CHUNK_SYMBOLS, latest), near, 2)
                for begin in chunks
            ),
            key=lambda found: found[0],
        )
        earliest, latest = rough.start - 1, rough.start + 1
    _, peak = _strongest(matched, known, earliest, latest, near)
    if not earliest < peak.start < latest - 1 / _STEPS:
        # The best place at an end of the range may be the flank of a peak beyond it.
        _, peak = _strongest(matched, known, peak.start - 1.5, peak.start + 1.5, near)
    starts = _refine(matched, known, np.array([peak.start]), peak.frequency)
    (found,) = _is_significant(matched, known, starts, peak.frequency, _FALSE_ALARM)
    return SyncResult(float(starts[0]), peak.frequency) if found else None


def find_each(
    matched: MatchedFilter,
    known: NDArray[np.complex64],
    windows: Real,
    frequency: float,
    false_alarm: float = _FALSE_ALARM_IN_A_WINDOW,
) -> Real:
    """Find `known` once in each window, at a known frequency. This is much quicker than `find`.

    `windows` has a row of (earliest, latest) for each search. Returns each start, or NaN where
    nothing was found.
    """
    starts, tried = np.empty((2, len(windows)))
    for index, (earliest, latest) in enumerate(windows.tolist()):
        count = int(latest - earliest) + len(known) + 1
        times = earliest + np.arange(count) + np.arange(_STEPS)[:, None] / _STEPS
        outputs = matched.at(times, frequency)
        strength = np.abs(_correlate(limited(outputs, _level(outputs[0], len(known))), known))
        starts[index] = times[np.unravel_index(np.argmax(strength), strength.shape)]
        tried[index] = strength.size
    starts = _refine(matched, known, starts, frequency)
    found = _is_significant(matched, known, starts, frequency, false_alarm / tried)
    return np.where(found, starts, np.nan)


def _correlate(rows: NDArray[np.complex64], known: NDArray[np.complex64]) -> NDArray[np.complex64]:
    if rows.shape[1] - len(known) < _DIRECT_LAGS:
        return np.array([np.correlate(row, known) for row in rows])
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(rows, known[None, ::-1].conj(), "valid", 1))


def _is_significant(
    matched: MatchedFilter,
    known: NDArray[np.complex64],
    starts: Real,
    frequency: float,
    false_alarm: float | Real,
) -> NDArray[np.bool_]:
    """Return for each start whether ρ is above the threshold for this false-alarm probability."""
    outputs = limited(matched.at(starts[:, None] + np.arange(len(known)), frequency))
    explained = np.abs(np.vecdot(known, outputs)) ** 2 / len(known)
    # On noise alone, the share of the energy explained exceeds t with probability (1 - t)^(n - 1).
    threshold = 1 - false_alarm ** (1 / (len(known) - 1))
    return np.asarray(explained > threshold * np.vecdot(outputs, outputs).real)


def _strongest(
    matched: MatchedFilter,
    known: NDArray[np.complex64],
    earliest: float,
    latest: float,
    near: float,
    decimation: int = 1,
) -> tuple[float, SyncResult]:
    """Return the largest C(τ, f) on the grid, and where it is.

    A `decimation` of 2 tries half as many times and frequencies, and adds the symbols in pairs.
    That is eight times quicker, and about 1 dB less sensitive close to `near`.
    """
    from scipy import fft

    steps = _STEPS // decimation
    span = (len(known) - 1) * steps + 1
    times = earliest + np.arange(int(max(latest - earliest, 0) * steps) + span) / steps
    outputs = matched.at(times, near)
    level = _level(outputs, span) if decimation == 1 else _level_nearby(outputs, steps)
    candidates = sliding_window_view(limited(outputs, level), span)[:, ::steps]
    count = len(known) // decimation
    unmodulated = sum(
        candidates[:, k::decimation][:, :count] * known[k::decimation][:count].conj()
        for k in range(decimation)
    )
    frequencies = fft.fftfreq(4 * count // decimation, decimation)
    searched = np.flatnonzero(np.abs(frequencies) <= MAX_FREQUENCY)
    strength = np.abs(fft.fft(unmodulated, len(frequencies)).take(searched, axis=1))
    row, column = np.unravel_index(np.argmax(strength), strength.shape)
    return strength[row, column], SyncResult(
        float(times[row]), near + float(frequencies[searched[column]])
    )


def _level(outputs: NDArray[np.complex64], count: int) -> NDArray[np.floating]:
    """Return the level of a run that may lie among silence: the median of the `count` largest."""
    return np.asarray(np.partition(np.abs(outputs), -count // 2)[-count // 2])


def _level_nearby(outputs: NDArray[np.complex64], steps: int) -> NDArray[np.floating]:
    """Return a local level for each value of a long search.

    One level for all would not do, since bursts of interference could last longer than the run.
    """
    width, count = _LEVEL_SYMBOLS * steps, len(outputs)
    levels = row_median(np.resize(np.abs(outputs), (-(-count // width), width))).ravel()
    around = np.concatenate([levels[:1], levels, levels[-1:]])
    return np.asarray(np.maximum(np.maximum(around[:-2], around[2:]), levels).repeat(width)[:count])


def _refine(
    matched: MatchedFilter, known: NDArray[np.complex64], starts: Real, frequency: float
) -> Real:
    """Move each start to the peak of C, by up to three parabolic interpolations."""
    step = 0.5 / _STEPS
    around = step * np.array([-1.0, 0.0, 1.0])[:, None, None] + np.arange(len(known))
    # Only magnitudes count, so one rotation of the known symbols serves every start.
    turned = known * rotation(2 * np.pi * frequency * np.arange(len(known), dtype=np.float64))
    for round_ in range(3):
        outputs = matched.at_rotating(starts[:, None] + around, frequency)
        if not round_:
            # Leave out the symbols that lie under a burst of interference.
            sizes = np.abs(outputs[1])
            turned = turned * (sizes <= 3 * row_median(sizes))
        early, centre, late = np.abs(np.vecdot(turned, outputs))
        curvature = 2 * centre - early - late
        shift = np.divide(late - early, 2 * curvature, np.zeros(len(starts)), where=curvature > 0)
        starts = starts + step * shift.clip(-1, 1)
        # From this near, a parabola misses the peak by under a hundredth of a symbol.
        if np.abs(shift).max() < 0.5:
            break
    return starts
