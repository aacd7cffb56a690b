"""Find the best fit among many local minima.

Finding phases from powers is called phase retrieval, and its cost has local minima. Each random
start first holds the state table fixed and lowers the cheaper cost::

    Σₖ (|fₖ| - yₖ)²,    where  fₖ = g + Σᵢ cᵢ·t(sₖᵢ)  and yₖ is the amplitude read

`fit.refine` then finishes it, and the best result is kept. The search is our own, and does not
prove that result to be the best possible. Its constants are judgements, which trade time against
the risk of stopping in a wrong minimum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from calibration.table.fit import (
    Parameters,
    TableData,
    Weights,
    centred,
    normal_equations,
    refine,
    weigh,
)
from calibration.table.progress import Progress, ignore, part
from sim.common.arrays import Complex, Real

_MOST_STARTS = 60
_WORK = 4e9
"""A limit on starts × readings × unknowns². Small problems have more minima, and get more starts.
"""
_AGREEING = 4
"""The search stops when this many starts have ended in the best minimum."""
_ALIKE_CHI2 = 12
"""Two fits are not told apart if their χ² differ by less. This is a likelihood ratio of 400."""


@dataclass(frozen=True)
class TableFit:
    data: TableData
    parameters: Parameters
    weights: Weights

    @cached_property
    def covariance(self) -> Real:
        """The covariance of the unknowns, in the order of the columns of `fit.jacobian`."""
        information, _ = normal_equations(self.data, self.parameters, self.weights)
        return np.asarray(np.linalg.inv(information), float)

    @property
    def gain_errors(self) -> Real:
        """The rms error of each gain cᵢ, shape (G,)."""
        parts = self.covariance.diagonal()[2 : 2 + 2 * len(self.parameters.gains)]
        return np.sqrt(parts[::2] + parts[1::2])


def reweighted_fit(data: TableData, parameters: Parameters) -> TableFit:
    """Refine with weights from the start's residuals, and then estimate the weights again."""
    parameters = refine(data, parameters, weigh(data, parameters))
    return TableFit(data, parameters, weigh(data, parameters))


def search(
    data: TableData,
    rng: np.random.Generator,
    hints: Sequence[Parameters] = (),
    progress: Progress = ignore,
) -> TableFit:
    """Refine `hints` and random starts, until several have ended in the best minimum."""
    most = int(np.clip(_WORK / len(data.values) / data.unknowns**2, 1, _MOST_STARTS))
    plain = Weights(np.full(len(data.values), 1e-6), np.full(len(data.sizes), 1e3))
    found: list[Parameters] = []
    for count, start in enumerate(islice(_starts(data, rng, hints), most)):
        found.append(refine(data, start, plain, part(progress, count / most, (count + 1) / most)))
        costs = np.array([plain.cost(data, parameters) for parameters in found])
        agreeing = np.sum(costs <= costs.min() * (1 + 1 / len(data.values)) + 1e-3)
        if agreeing >= _AGREEING or (data.coherent and not data.learns_table):
            break
    return reweighted_fit(data, found[int(costs.argmin())])


def _starts(
    data: TableData, rng: np.random.Generator, hints: Sequence[Parameters]
) -> Iterator[Parameters]:
    yield from hints
    even = np.exp(2j * np.pi * np.arange(data.codes) / data.codes)
    tables = [hint.table for hint in hints] or [even]
    while True:
        for table in [*tables, rng.permutation(even) + 0.3 * _normal(rng, data.codes)]:
            known = even if data.table is None else data.table
            yield rough_fit(data, centred(table) if data.learns_table else known, rng)


def rough_fit(data: TableData, table: Complex, rng: np.random.Generator) -> Parameters:
    """Descend from random gains with the table fixed. A step costs K·G, not `refine`'s K·G²."""
    from scipy.optimize import minimize

    count, groups = data.states.shape
    matrix = np.ones((count, 1 + groups), dtype=np.complex64)
    matrix[:, 1:] = table.astype(np.complex64)[data.states]

    def misfit(unknowns: Real) -> tuple[float, Real]:
        fields = (matrix @ unknowns.view(np.complex128).astype(np.complex64)).astype(complex)
        wanted = data.values if data.coherent else data.values * np.exp(1j * np.angle(fields))
        residual = fields - wanted
        slope = (residual.conj().astype(np.complex64) @ matrix).conj().astype(complex)
        return float(np.sum(np.abs(residual) ** 2)), 2 * slope.view(np.float64)

    swing = min(2 * float(np.std(data.values)), 1.0)
    start = np.r_[np.sqrt(1 - swing**2 / 2), swing * _normal(rng, groups) / np.sqrt(groups)]
    options = {"maxiter": 400, "ftol": 1e-5}
    best = minimize(misfit, start.view(np.float64), jac=True, method="L-BFGS-B", options=options)
    unknowns = best.x.view(np.complex128)
    return Parameters(complex(unknowns[0]), unknowns[1:], table)


def mirrored(parameters: Parameters, data: TableData) -> Parameters:
    """The parameters that give the conjugate fields, as nearly as a known state table allows."""
    if data.learns_table:
        return Parameters(
            parameters.static.conjugate(),
            parameters.gains.conj(),
            parameters.table.conj(),
            parameters.floor,
        )
    likeness = np.mean(parameters.table**2).conjugate()
    return replace(
        parameters, static=parameters.static.conjugate(), gains=parameters.gains.conj() * likeness
    )


def choose_image(fit: TableFit) -> tuple[TableFit, bool]:
    """The better of a fit and its mirror image, and whether the readings leave that open."""
    data = fit.data
    if data.coherent or data.table is None:
        return fit, not data.coherent
    if abs(np.mean(data.table**2)) < 0.5:  # The states lie far from any one line.
        return fit, False
    other = refine(data, mirrored(fit.parameters, data), fit.weights)
    lead = fit.weights.cost(data, other) - fit.weights.cost(data, fit.parameters)
    turned_back = _distance(fit, other).mean() < fit.gain_errors.mean()
    return reweighted_fit(data, other) if lead < -1 else fit, abs(
        lead
    ) < _ALIKE_CHI2 and not turned_back


def second_solutions(fit: TableFit, groups: NDArray[np.intp]) -> tuple[TableFit, Real]:
    """Restart the gain of each of these seldom switched groups from six phases.

    Return the best fit, and for every group the distance to an equally good solution, or 0.
    """
    data, weights = fit.data, fit.weights
    found = [fit.parameters]
    for group in groups:
        best = min(found, key=lambda parameters: weights.cost(data, parameters))
        usual = best.table[np.bincount(data.states[:, group]).argmax()]
        for turn in np.exp(2j * np.pi * np.arange(6) / 6):
            gains = best.gains.copy()
            gains[group] = turn * np.sqrt(weights.spread[group])
            static = best.static + usual * (best.gains[group] - gains[group])
            found.append(refine(data, replace(best, static=static, gains=gains), weights))
    costs = np.array([weights.cost(data, parameters) for parameters in found])
    if costs.argmin():
        fit = reweighted_fit(data, found[int(costs.argmin())])
    alike = [found[index] for index in np.flatnonzero(costs < costs.min() + _ALIKE_CHI2)]
    apart = np.max([_distance(fit, parameters) for parameters in alike], axis=0)
    return fit, np.where(apart > 3 * fit.gain_errors, apart, 0)


def _distance(fit: TableFit, other: Parameters) -> Real:
    """The distance between the gains of two solutions, once their common phase is removed."""
    turn = np.vdot(other.field(fit.data.states), fit.parameters.field(fit.data.states))
    return np.asarray(np.abs(other.gains * np.exp(1j * np.angle(turn)) - fit.parameters.gains))


def _normal(rng: np.random.Generator, count: int) -> Complex:
    return rng.normal(scale=np.sqrt(0.5), size=2 * count).view(np.complex128)
