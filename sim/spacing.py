"""Choose a baseline's free parameters in its favour.

The judge is the power at which the union bound on the overall SER is 1e-3, for equal elements
and no static path: the channel that the paper's own rings are designed for.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from sim.mapping import compose, psk_symbols

_TARGET_SER = 1e-3
_MOST_LEVELS = 257
_RANDOM_STARTS = 100


def needed_amplitude(points: NDArray[np.complex128], psk: int) -> float:
    """The s at which (1/P)·ΣΣ Q(s·|p - x·p'|) is 1e-3; infinite if two words coincide."""
    from scipy.special import ndtr

    distances = np.abs(points[:, None] - compose(points, psk))
    np.fill_diagonal(distances, np.inf)
    nearest = float(distances.min())
    if nearest < 1e-9:
        return math.inf
    close = distances[distances < 5 * nearest]
    low, high = 1 / nearest, 8 / nearest
    for _ in range(24):
        middle = (low + high) / 2
        too_weak = ndtr(-middle * close).sum() > _TARGET_SER * len(points)
        low, high = (middle, high) if too_weak else (low, middle)
    return high


def best_counts(
    none: complex, every: complex, patterns: int, psk: int, elements: int
) -> NDArray[np.intp]:
    """The P best counts n, rising, where n of N elements give none + (every - none)·n/N.

    Each count in turn moves to its best place, from evenly spaced and from random starts. The
    random starts are the same on every call, so a scheme's name always means the same patterns.
    """
    from scipy.special import ndtr

    size = min(elements + 1, max(_MOST_LEVELS, 2 * patterns))
    levels = np.linspace(0, elements, size).round().astype(np.intp)
    points = np.asarray(none + (every - none) * levels / elements, dtype=np.complex128)

    def needed(chosen: NDArray[np.intp]) -> float:
        return needed_amplitude(points[chosen], psk)

    ends = np.unique(np.linspace(0, size - 1, 17).round())
    even = [
        np.linspace(first, last, patterns).round().astype(np.intp)
        for first, last in itertools.combinations(ends, 2)
    ]
    best = min(even, key=needed)
    if math.isinf(needed(best)):
        raise ValueError(f"{elements} elements are too few for {patterns} distinct patterns")
    rng = np.random.default_rng(0)
    for _ in range(2):
        amplitude = needed(best)
        cost = sum(
            ndtr(-amplitude * np.abs(points[:, None] - x * points)) for x in psk_symbols(psk)
        )
        starts = [best, *(rng.choice(size, patterns, replace=False) for _ in range(_RANDOM_STARTS))]
        best = min([best, *(_descend(start, np.asarray(cost)) for start in starts)], key=needed)
    return levels[np.sort(best)]


def _descend(start: NDArray[np.intp], cost: NDArray[np.float64]) -> NDArray[np.intp]:
    """Lower Σ cost[i, j] over the chosen i and j, one choice at a time."""
    chosen, moved = start.copy(), True
    while moved:
        moved = False
        for k in range(len(chosen)):
            added = cost.diagonal() + 2 * cost[np.delete(chosen, k)].sum(axis=0)
            if added.min() < added[chosen[k]] - 1e-12:
                chosen[k], moved = added.argmin(), True
    return chosen
