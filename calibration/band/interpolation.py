"""Interpolate between the points of a sweep, and test that on frequencies that were held out.

A path of delay τ turns by 2π·τ·Δf from one point to the next, which may be a large angle. The mean
delay is therefore taken out first, one for the static path and one for the responses. What is left
changes slowly, and a Lagrange polynomial through the six nearest points follows it.

Delays that differ by 1/Δf give the same readings at every point, so leaving points out cannot show
that a sweep is too coarse. Some patterns are instead swept again, on frequencies *between* the
points. The error is how far these readings miss the interpolated ones, beyond their noise.
"""

import numpy as np
from numpy.typing import NDArray

from calibration.band.codes import Traces
from sim.common.arrays import Complex, Real

_NEIGHBOURS = 6
_BETWEEN = (3 - 5**0.5) / 2
"""How far along each step the test lies. Each whole turn a step shows there as another angle."""
_MOST_TURNS = 7
"""The most whole turns a step that are tried for each delay."""
_POOLED_STEPS = 5
_ALLOWED_SIGMAS = 4
"""Standard deviations that are taken off the miss. A sweep has many steps, so chance gets far."""


def between(frequencies_hz: Real) -> Real:
    """The F - 1 frequencies on which the interpolation is tested."""
    return np.asarray(frequencies_hz[:-1] + _BETWEEN * np.diff(frequencies_hz))


def weights(frequencies_hz: Real, frequency_hz: float, delay_s: float) -> tuple[slice, Complex]:
    """The points that give the value at `frequency_hz`, and the complex weight of each."""
    first = int(np.searchsorted(frequencies_hz, frequency_hz)) - _NEIGHBOURS // 2
    first = max(min(first, len(frequencies_hz) - _NEIGHBOURS), 0)
    points = slice(first, first + _NEIGHBOURS)
    offsets_hz = frequencies_hz[points] - frequency_hz
    others = ~np.eye(len(offsets_hz), dtype=bool)
    spacings_hz = np.where(others, offsets_hz - offsets_hz[:, None], 1)
    lagrange = np.prod(offsets_hz / spacings_hz, axis=1, where=others)
    return points, lagrange * np.exp(2j * np.pi * offsets_hz * delay_s)


def mean_delay_s(frequencies_hz: Real, values: Complex | Traces) -> float:
    """The delay of `values`, whose first axis is frequency, from -1/8 to 7/8 of a turn a step."""
    if len(frequencies_hz) == 1:
        return 0.0
    turns = -np.angle(np.vdot(values[:-1], values[1:])) / (2 * np.pi)
    return float(((turns + 1 / 8) % 1 - 1 / 8) / np.diff(frequencies_hz).mean())


def check_interpolation(
    frequencies_hz: Real,
    static: Complex,
    delays_s: tuple[float, float],
    on_points: Traces,
    off_points: Traces,
    variance: Real,
    kinds: list[NDArray[np.bool_]],
) -> tuple[tuple[float, float], Real]:
    """Return the delays with their whole turns settled, and the error in each of the F - 1 steps.

    `on_points` and its `variance`, shape (K, F), are of the same patterns as `off_points`, shape
    (K, F - 1). Readings are compared with readings, so what the model misses does not count. The
    error is a share of the surface's own field, for the worst of the `kinds` of pattern.
    """
    direct, reflected, noise = [], [], []
    for frequency_hz in between(frequencies_hz):
        points, factors = weights(frequencies_hz, frequency_hz, delays_s[0])
        direct.append(static[points] @ factors)
        points, factors = weights(frequencies_hz, frequency_hz, delays_s[1])
        reflected.append((on_points[:, points] - static[points]) @ factors)
        noise.append(variance[:, points] @ np.abs(factors) ** 2)
    own = np.transpose(reflected)
    explained = np.transpose(noise) + (variance[:, :-1] + variance[:, 1:]) / 2

    def fitted(extra_turns: int) -> tuple[Complex, complex]:
        """Let the static path turn more than the responses, and fit one factor to everything."""
        model = _turn(extra_turns) * np.array(direct) + own
        factor = complex(np.vdot(model, off_points) / (np.vdot(model, model) or 1))
        return model * factor, factor

    # The factor holds the responses' own whole turns, and what the analyser has drifted meanwhile.
    extras = sorted(range(-_MOST_TURNS, _MOST_TURNS + 1), key=abs)
    extra = min(extras, key=lambda turns: float(np.linalg.norm(off_points - fitted(turns)[0])))
    expected, factor = fitted(extra)
    common = max(range(_MOST_TURNS + 1), key=lambda turns: (factor / _turn(turns)).real)
    turns = common + extra, common
    miss, errors = np.abs(off_points - expected) ** 2 - explained, []
    for rows in kinds:
        beyond, spread, power = (
            _with_neighbours(each[rows].sum(axis=0))
            for each in (miss, explained**2, np.abs(own) ** 2)
        )
        # The noise is itself an estimate, which about doubles the variance of the miss.
        beyond -= _ALLOWED_SIGMAS * np.sqrt(2 * spread)
        errors.append(np.sqrt(np.maximum(beyond, 0) / (power + 1e-300)))
    first_s, second_s = np.add(delays_s, np.divide(turns, np.diff(frequencies_hz).mean())).tolist()
    return (first_s, second_s), np.max(errors, axis=0)


def _turn(turns: int) -> complex:
    """What a delay of this many whole turns a step does at the held-out frequencies."""
    return complex(np.exp(-2j * np.pi * _BETWEEN * turns))


def _with_neighbours(values: Real) -> Real:
    return np.convolve(np.pad(values, _POOLED_STEPS // 2), np.ones(_POOLED_STEPS), "valid")
