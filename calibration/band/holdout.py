"""The held-out check at every frequency, by the rule in `calibration.common.holdout`.

The random patterns serve all frequencies. A pattern stays focused only over part of a wide band, so
some are focused at each of several frequencies, and each point is judged on the nearest of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.band.codes import Traces, energy
from calibration.band.fit import BandFit
from calibration.coherent.fit import unreported_variance
from calibration.coherent.holdout import PATTERNS, RANDOM, fresh_patterns
from calibration.common.holdout import check_predictions
from calibration.estimate import Check
from calibration.model import Patterns
from sim.common.arrays import Real

_FOCUSED = PATTERNS - RANDOM
_SPREAD = 6
"""Patterns are focused at this many frequencies across the band, and at the one that is wanted."""
MOST_PATTERNS = RANDOM + (_SPREAD + 1) * _FOCUSED // 2


@dataclass(frozen=True)
class HeldOut:
    """Random patterns, followed by focused ones. `focus` is the point that each of those is for."""

    patterns: Patterns
    focus: NDArray[np.intp]

    @property
    def is_random(self) -> NDArray[np.bool_]:
        return np.arange(len(self.patterns)) < RANDOM


def choose(found: BandFit, wanted: int, rng: np.random.Generator) -> HeldOut:
    spread = np.linspace(0, len(found.static) - 1, _SPREAD).round().astype(np.intp)
    points = np.unique([*spread, wanted])
    each = _FOCUSED if len(points) == 1 else _FOCUSED // 2
    drawn = [fresh_patterns(found.model(point), rng) for point in points]
    focused = (patterns[RANDOM : RANDOM + each] for patterns in drawn)
    return HeldOut(Patterns.join(drawn[0][:RANDOM], *focused), np.repeat(points, each))


def reading_variance(readings: Traces, noise: Real, repeats: int) -> Real:
    """The variance of averaged readings, shape (K, F), from the `noise` of one random pattern.

    Some of that noise may be jitter, which grows with the field. A stronger pattern is allowed that
    growth, but no more than the phase errors that are assumed of any instrument.
    """
    power = np.abs(readings.astype(complex)) ** 2
    growth = np.maximum(power / (power[:RANDOM].mean(axis=0) + 1e-300) - 1, 0)
    jitter = np.minimum(noise / repeats * growth, unreported_variance(np.sqrt(power) + 0j, repeats))
    return np.asarray(noise / repeats + jitter)


def judge(
    found: BandFit, held: HeldOut, readings: Traces, variance: Real, noise_freedom: float
) -> tuple[Check, ...]:
    """Return the check at each frequency. `readings` and their `variance` have shape (K, F)."""
    predicted, from_model = found.predict(held.patterns)
    explained = variance + from_model
    # States that are chosen from noisy estimates line up the errors too, and so promise too much.
    bias = energy(found.uncertainty) / (energy(found.response) + 1e-300)
    explained[RANDOM:] += np.abs(bias * (predicted[RANDOM:] - found.static)) ** 2
    checks = []
    for point in range(readings.shape[1]):
        nearest = np.argsort(np.abs(held.focus - point), kind="stable")[:_FOCUSED]
        rows = np.r_[:RANDOM, RANDOM + nearest]
        checks.append(
            check_predictions(
                readings[rows, point].astype(complex),
                predicted[rows, point],
                explained[rows, point],
                sets=(slice(RANDOM), slice(RANDOM, None)),
                noise_freedom=2 * noise_freedom,
            )
        )
    return tuple(checks)
