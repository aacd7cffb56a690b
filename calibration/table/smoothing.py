"""Let neighbouring elements inform each other, where the readings leave several solutions open.

A few waves light the surface, so the gains of nearby elements are alike apart from a steady step in
phase. The prior of `fit` is then replaced by a Gaussian one with the covariance::

    Σᵢⱼ = m·(ρ·r(Δᵢⱼ)·exp(-|Δᵢⱼ|²/2L²) + (1 - ρ)·r(0)·δᵢⱼ)

Δᵢⱼ is the offset between two elements, and r is the autocorrelation of the gains fitted so far. The
strength m, and whether to smooth at all, are chosen on rows that a trial fit has not seen. The
method is our own. Its constants were chosen by cross-validation on real tables.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from calibration.table.fit import Parameters, TableData, refine, weigh
from calibration.table.progress import Progress, part
from calibration.table.search import TableFit, start_like
from sim.common.arrays import Complex

_STRENGTHS = (1, 0.3, 0.3, 0.12, 0.12)
"""m in each round. Every round takes r from the one before."""
_REACH = 3
"""L, in elements."""
_SHARED = 0.95
"""ρ. The rest is each element's own."""
_LEAST_HELD = 30
"""Fewer rows would choose by chance."""


def smoothed(
    fit: TableFit,
    places: NDArray[np.intp],
    held: NDArray[np.bool_],
    rng: np.random.Generator,
    progress: Progress,
) -> TableFit:
    """Smooth `fit` for as many rounds as best predict the rows `held` from the other rows.

    `places` has the row and the column of each group, shape (2, G). The weights stay as they are,
    so that smoothing does not shrink the uncertainties.
    """
    if held.sum() < _LEAST_HELD or np.ptp(fit.data.sizes):
        return fit
    rest, unseen = fit.data.rows(~held), fit.data.rows(held)
    # The fit has seen the held rows, so the trial starts from random gains.
    weights = replace(fit.weights, variance=np.full(len(rest.values), fit.weights.variance.mean()))
    start = start_like(rest, fit.parameters.table, rng, fit.parameters.floor, weights)
    trial = refine(rest, start, weights, part(progress, 0, 0.2))
    misses = [
        np.mean(np.abs(unseen.values - parameters.predict(unseen)) ** 2)
        for parameters in _rounds(rest, trial, places, part(progress, 0.2, 0.6))
    ]
    rounds = _rounds(fit.data, fit.parameters, places, part(progress, 0.6, 1))
    return replace(fit, parameters=next(islice(rounds, int(np.argmin(misses)), None)))


def _rounds(
    data: TableData, parameters: Parameters, places: NDArray[np.intp], progress: Progress
) -> Iterator[Parameters]:
    """Yield the parameters as they are, and after each round."""
    yield parameters
    weights = weigh(data, parameters, equally=True)
    for count, strength in enumerate(_STRENGTHS):
        precision = np.linalg.inv(strength * _covariance(parameters.gains, places)).astype(complex)
        step = part(progress, count / len(_STRENGTHS), (count + 1) / len(_STRENGTHS))
        parameters = refine(data, parameters, replace(weights, precision=precision), step)
        yield parameters


def _covariance(gains: Complex, places: NDArray[np.intp]) -> Complex:
    # The grid is twice the size, so that the transform's correlation does not wrap around.
    grid = np.zeros(2 * places.max(axis=1) + 1, dtype=complex)
    grid[tuple(places)] = gains
    correlation = np.fft.ifft2(np.abs(np.fft.fft2(grid)) ** 2) / len(gains)
    offsets = places[:, :, None] - places[:, None, :]
    shared = correlation[tuple(offsets)] * np.exp(-np.sum(offsets**2, axis=0) / (2 * _REACH**2))
    return np.asarray(_SHARED * shared + (1 - _SHARED) * correlation[0, 0] * np.eye(len(gains)))
