"""Find the best fit among many local minima.

Finding phases from powers is called phase retrieval, and its cost has local minima. Each random
start first holds the state table fixed, which makes a step cheap, and lowers the cost::

    Σₖ (√(|fₖ|² + floor) - yₖ)² + Σᵢ λᵢ·|cᵢ|²,    where  fₖ = g + Σᵢ cᵢ·t(sₖᵢ)

and yₖ is the amplitude read. `fit.refine` then finishes it, and the best result is kept. The first
starts have no floor and no λ. If they disagree, the later ones take both from the best fit so far,
and only the best of every few is finished.

The search is our own, and does not prove its result to be the best possible. Its constants are
judgements, which trade time against the risk of stopping in a wrong minimum.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calibration.table.fit import (
    Parameters,
    TableData,
    Weights,
    centred,
    jacobian,
    normal_equations,
    refine,
    weigh,
)
from calibration.table.progress import Progress, ignore, part
from sim.common.arrays import Complex, Real

_WORK = 4e9
"""A limit on starts × readings × unknowns². A problem that is larger still gets one start."""
_QUICK_WORK = 2e8
_USUAL_STARTS = 12
_MOST_STARTS = 60
"""Small problems have more minima. They get more than the usual starts, up to `_QUICK_WORK`."""
_TRIES = 5
"""The rough fits from which a later start is chosen. Together they cost about one `refine`."""
_RIVAL = 1.15
"""A minimum whose χ² is within this factor of the best is a rival, if the model does not hold."""
_APART = 0.5
"""Two solutions are quite different if typical gains differ by this share of their size."""
_THREADED_GROUPS = 512
"""With fewer groups, BLAS threads spend more time waiting for each other than they save."""
_AGREEING = 4
"""The search stops when this many starts have ended in the best minimum."""
_ALIKE_CHI2 = 12
"""Two fits are not told apart if their χ² differ by less. This is a likelihood ratio of 400."""


@dataclass(frozen=True)
class TableFit:
    data: TableData
    parameters: Parameters
    weights: Weights
    rivals: tuple[Parameters, ...] = ()
    """The other minima that the search met, and that fit nearly as well."""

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

    @property
    def unsettled(self) -> bool:
        """Whether a rival gives most groups quite other gains, mirror image and phase aside."""
        gains = self.parameters.gains
        for rival in self.rivals:
            images = (
                each * np.exp(1j * np.angle(np.vdot(each, gains)))
                for each in (rival.gains, rival.gains.conj())
            )
            if min(np.median(np.abs(each - gains)) for each in images) > _APART * np.median(
                np.abs(gains)
            ):
                return True
        return False

    @cached_property
    def leverage(self) -> Real:
        """The share of its own fitted value that each real number decides."""
        slopes = jacobian(self.data, self.parameters)
        own = np.sum(slopes @ self.covariance * slopes, axis=1)
        return np.asarray(np.minimum(own / np.resize(self.weights.variance, len(own)), 0.99))

    @property
    def left_out_error(self) -> float:
        """The mean squared error of each power, had its reading been left out of the fit.

        This is leave-one-out validation, to first order: a residual grows by 1/(1 - leverage).
        """
        values = self.data.values
        missed = (values - self.parameters.predict(self.data)) / (1 - self.leverage)
        return float(np.mean(((values - missed) ** 2 - values**2) ** 2))


def blas_threads(groups: int) -> AbstractContextManager[object]:
    """Keep a small fit to one thread. NumPy and SciPy each have a pool, and the two compete."""
    import scipy.optimize  # noqa: F401 (only a pool that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas") if groups < _THREADED_GROUPS else nullcontext()


def reweighted_fit(
    data: TableData, parameters: Parameters, rivals: tuple[Parameters, ...] = ()
) -> TableFit:
    """Refine with weights from the start's residuals, and then estimate the weights again.

    Weights that fall with the level are right for noise. Where the residuals are misfit, they give
    up the few strong readings for the many weak ones, so equal weights are tried on powers too,
    unless the problem is so large that it gets only one start.
    """

    def fitted(equally: bool) -> TableFit:
        refined = refine(data, parameters, weigh(data, parameters, equally=equally))
        return TableFit(data, refined, weigh(data, refined, equally=equally), rivals)

    fit = fitted(equally=False)
    large = len(data.values) * data.unknowns**2 > _WORK
    if data.coherent or large or np.ptp(fit.weights.variance) == 0:
        return fit
    return min(fit, fitted(equally=True), key=lambda each: each.left_out_error)


def search(
    data: TableData,
    rng: np.random.Generator,
    hints: Sequence[Parameters] = (),
    progress: Progress = ignore,
) -> TableFit:
    """Refine `hints` and random starts, until several have ended in the best minimum."""
    work = len(data.values) * data.unknowns**2
    most = int(np.clip(_QUICK_WORK / work, _USUAL_STARTS, _MOST_STARTS))
    most = int(np.clip(_WORK / work, 1, most))
    weights = Weights(np.full(len(data.values), 1e-6), np.full(len(data.sizes), 1e3))
    found: list[Parameters] = []
    best = None
    for count in range(most):
        step = part(progress, count / most, (count + 1) / most)
        if count < len(hints):
            start = hints[count]
        elif best is None or count < _AGREEING:
            start = rough_fit(data, _table(data, rng, count, hints[0] if hints else None), rng)
        else:
            if count == _AGREEING:
                weights = weigh(data, best, equally=True)
                found = [refine(data, each, weights, part(step, 0, 0)) for each in found]
            start = start_like(data, _table(data, rng, count, best), rng, best.floor, weights)
        found.append(refine(data, start, weights, step))
        costs = np.array([weights.cost(data, parameters) for parameters in found])
        best = found[int(costs.argmin())]
        agreeing = costs <= costs.min() * (1 + 1 / len(data.values)) + 1e-3
        if agreeing.sum() >= _AGREEING or (data.coherent and not data.learns_table):
            break
    rivals = np.flatnonzero(~agreeing & (costs < _RIVAL * costs.min()))
    return reweighted_fit(data, found[int(costs.argmin())], tuple(found[each] for each in rivals))


def _table(
    data: TableData, rng: np.random.Generator, count: int, best: Parameters | None
) -> Complex:
    """The state table of a start. One that is learnt is in turn the best so far, and random."""
    even = np.exp(2j * np.pi * np.arange(data.codes) / data.codes)
    if not data.learns_table:
        return even if data.table is None else data.table
    if count % 2:
        return centred(rng.permutation(even) + 0.3 * _normal(rng, data.codes))
    return even if best is None else centred(best.table)


def start_like(
    data: TableData, table: Complex, rng: np.random.Generator, floor: float, weights: Weights
) -> Parameters:
    """The best of a few rough fits, with the floor and the weights that an earlier fit found."""
    tries = [rough_fit(data, table, rng, floor, weights) for _ in range(_TRIES)]
    return min(tries, key=lambda parameters: weights.cost(data, parameters))


def rough_fit(
    data: TableData,
    table: Complex,
    rng: np.random.Generator,
    floor: float = 0.0,
    weights: Weights | None = None,
) -> Parameters:
    """Descend from random gains with the table fixed. A step costs K·G, not `refine`'s K·G²."""
    from scipy.optimize import minimize

    count, groups = data.states.shape
    matrix = np.ones((count, 1 + groups), dtype=np.complex64)
    matrix[:, 1:] = table.astype(np.complex64)[data.states]
    ridge = np.r_[0, 2 * weights.variance.mean() / weights.spread] if weights else 0

    def misfit(parts: Real) -> tuple[float, Real]:
        unknowns = parts.view(np.complex128)
        fields = (matrix @ unknowns.astype(np.complex64)).astype(complex)
        if data.coherent:
            residual = pull = fields - data.values
        else:
            amplitudes = np.sqrt(fields.real**2 + fields.imag**2 + floor + 1e-24)
            residual = amplitudes - data.values
            pull = fields * (residual / amplitudes)
        slope = (pull.conj().astype(np.complex64) @ matrix).conj() + ridge * unknowns
        cost = np.vdot(residual, residual) + np.vdot(unknowns, ridge * unknowns)
        return float(cost.real), 2 * slope.view(np.float64)

    swing = min(2 * float(np.std(data.values)), 1.0)
    start = np.r_[np.sqrt(1 - swing**2 / 2), swing * _normal(rng, groups) / np.sqrt(groups)]
    options = {"maxiter": 400, "ftol": 1e-5}
    best = minimize(misfit, start.view(np.float64), jac=True, method="L-BFGS-B", options=options)
    unknowns = best.x.view(np.complex128)
    return Parameters(complex(unknowns[0]), unknowns[1:], table, floor)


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
    better = reweighted_fit(data, other, fit.rivals) if lead < -1 else fit
    return better, abs(lead) < _ALIKE_CHI2 and not turned_back


def second_solutions(
    fit: TableFit, groups: NDArray[np.intp], progress: Progress
) -> tuple[TableFit, Real]:
    """Restart the gain of each of these seldom switched groups from six phases.

    Return the best fit, and for every group the distance to an equally good solution, or 0.
    """
    data, weights = fit.data, fit.weights
    found = [fit.parameters]
    for count, group in enumerate(groups):
        progress(count / len(groups))
        best = min(found, key=lambda parameters: weights.cost(data, parameters))
        usual = best.table[np.bincount(data.states[:, group]).argmax()]
        for turn in np.exp(2j * np.pi * np.arange(6) / 6):
            gains = best.gains.copy()
            gains[group] = turn * np.sqrt(weights.spread[group])
            static = best.static + usual * (best.gains[group] - gains[group])
            found.append(refine(data, replace(best, static=static, gains=gains), weights))
    costs = np.array([weights.cost(data, parameters) for parameters in found])
    if costs.argmin():
        fit = reweighted_fit(data, found[int(costs.argmin())], fit.rivals)
    alike = [found[index] for index in np.flatnonzero(costs < costs.min() + _ALIKE_CHI2)]
    apart = np.max([_distance(fit, parameters) for parameters in alike], axis=0)
    return fit, np.where(apart > 3 * fit.gain_errors, apart, 0)


def _distance(fit: TableFit, other: Parameters) -> Real:
    """The distance between the gains of two solutions, once their common phase is removed."""
    turn = np.vdot(other.field(fit.data.states), fit.parameters.field(fit.data.states))
    return np.asarray(np.abs(other.gains * np.exp(1j * np.angle(turn)) - fit.parameters.gains))


def _normal(rng: np.random.Generator, count: int) -> Complex:
    return rng.normal(scale=np.sqrt(0.5), size=2 * count).view(np.complex128)
