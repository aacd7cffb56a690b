"""Least squares on any patterns and readings, from a start that is already near the solution.

With G groups of elements, their gains cᵢ and one state table t, reading k is modelled as::

    fₖ = g + Σᵢ cᵢ·t(sₖᵢ)
    ŷₖ = fₖ                    for a complex reading
    ŷₖ = √(|fₖ|² + floor)      for the square root of a power
    χ² = Σₖ |yₖ - ŷₖ|²/varianceₖ + 2·Σᵢ |cᵢ|²/spreadᵢ

Powers are fitted as amplitudes because the noise of an amplitude is nearly the same at every level.
The last sum is a prior, which keeps a gain finite where the readings leave it open.

χ² is minimised by the method of D. W. Marquardt, "An algorithm for least-squares estimation of
nonlinear parameters", J. SIAM 11(2), 1963. The prior and the model of the noise are our own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from calibration.table.progress import Progress, ignore
from sim.common.arrays import Complex, Real

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_GROUPS = 2048
"""The limit is practical: the memory of a step grows as G², and its time as G³."""
_TINY = 1e-12
"""Readings are scaled to a power near 1, so this is far below any noise."""
_MAX_STEPS = 60
"""A limit on the time that one poor start can take."""


@dataclass(frozen=True)
class TableData:
    """K readings, and the state of each of G groups in them."""

    states: NDArray[np.uint8]
    """Shape (K, G)."""
    values: NDArray[Any]
    """Complex fields or real amplitudes, shape (K,), scaled to an rms near 1."""
    sizes: NDArray[np.intp]
    """The number of elements in each group, shape (G,)."""
    codes: int
    """The number of states."""
    table: Complex | None
    """The state table, `centred`, if it is known."""

    @property
    def coherent(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def learns_table(self) -> bool:
        """Whether the table must be fitted. Two states can always be written as +1 and -1."""
        return self.table is None and self.codes > 2

    @property
    def unknowns(self) -> int:
        """The number of complex unknowns: g, each cᵢ, and the table apart from offset and scale."""
        return 1 + len(self.sizes) + (self.codes - 2) * self.learns_table

    @cached_property
    def _membership(self) -> "csr_array":
        """Row k·S + s has a 1 for each group that is in state s in reading k."""
        from scipy.sparse import csr_array

        count, groups = self.states.shape
        rows = self.codes * np.arange(count)[:, None] + self.states
        places = rows.ravel(), np.tile(np.arange(groups), count)
        return csr_array((np.ones(rows.size), places), shape=(count * self.codes, groups))

    def state_sums(self, gains: Complex) -> Complex:
        """For each reading, the summed gains of the groups in each state, shape (K, S)."""
        parts = self._membership @ np.column_stack([gains.real, gains.imag])
        return np.asarray(parts).view(np.complex128).reshape(-1, self.codes)

    def rows(self, chosen: NDArray[Any]) -> "TableData":
        return replace(self, states=self.states[chosen], values=self.values[chosen])


@dataclass(frozen=True)
class Parameters:
    """The fitted values: g, the gains cᵢ, the state table t, and the noise floor of a power."""

    static: complex
    gains: Complex
    table: Complex
    floor: float = 0.0

    def field(self, states: NDArray[np.uint8]) -> Complex:
        return np.asarray(self.static + self.table[states] @ self.gains)

    def predict(self, data: TableData) -> NDArray[Any]:
        fields = self.static + data.state_sums(self.gains) @ self.table
        return fields if data.coherent else np.sqrt(np.abs(fields) ** 2 + self.floor + _TINY)

    @cached_property
    def shapes(self) -> Complex:
        """The changes of a table of S states that neither shift nor scale it, shape (S, S - 2)."""
        fixed = np.column_stack([np.ones(len(self.table)), self.table])
        return np.asarray(np.linalg.qr(fixed, mode="complete")[0][:, 2:])


@dataclass(frozen=True)
class Weights:
    variance: Real
    """The noise variance of each real number that was read, shape (K,)."""
    spread: Real
    """The prior's mean |cᵢ|², shape (G,)."""
    precision: Complex | None = None
    """The inverse covariance of a prior that links the gains, (G, G). It replaces `spread`."""

    def pull(self, gains: Complex) -> Complex:
        """How hard the prior pulls each gain towards 0."""
        return 2 * (gains / self.spread if self.precision is None else self.precision @ gains)

    def cost(self, data: TableData, parameters: Parameters) -> float:
        """Return χ², with the prior included."""
        misfit = np.abs(data.values - parameters.predict(data)) ** 2 / self.variance
        return float(misfit.sum() + np.vdot(parameters.gains, self.pull(parameters.gains)).real)


def centred(table: Complex) -> Complex:
    """Shift and scale a state table to a mean of 0 and an rms of 1."""
    return np.asarray((table - table.mean()) / table.std())


def freedom(data: TableData) -> int:
    """The degrees of freedom: the count of real numbers read, less the count of those fitted.

    For powers, the floor is one more unknown and the common phase is one fewer.
    """
    return len(data.values) * (1 + data.coherent) - 2 * data.unknowns


def residuals(data: TableData, parameters: Parameters) -> Real:
    """Each real number that was read, less its prediction, in the order of `jacobian`'s rows."""
    residual = data.values - parameters.predict(data)
    return np.asarray(np.r_[residual.real, residual.imag] if data.coherent else residual)


def weigh(data: TableData, parameters: Parameters, *, equally: bool = False) -> Weights:
    """Estimate the weights from the residuals, with a noise variance of the form a + b·|f|².

    The first term is the receiver's noise, and the second comes from a gain that fluctuates. With
    `equally`, b is 0. The prior is the mean |cᵢ|², and lets a larger group's elements add in phase.
    """
    predicted = parameters.predict(data)
    squares = np.abs(data.values - predicted) ** 2
    squares *= len(squares) / max(freedom(data), 1)
    level = np.abs(predicted) ** 2 / np.mean(np.abs(predicted) ** 2)
    # Take the likeliest of a few mixes of a and b. Few readings cannot show b, so it is then 0.
    shares = np.array([0, 0.1, 0.3, 0.6, 0.9] if freedom(data) > 30 and not equally else [0])[
        :, None
    ]
    shapes = 1 - shares + shares * level
    scales = np.mean(squares / shapes, axis=1, keepdims=True) + _TINY
    variance = (scales * shapes)[np.log(scales * shapes).sum(axis=1).argmin()]
    power = np.mean(np.abs(parameters.gains) ** 2 / data.sizes) + _TINY
    return Weights(variance, power * data.sizes**2 / data.sizes.min())


def jacobian(data: TableData, parameters: Parameters) -> Real:
    """The derivatives of the predictions, with one row for each real number that was read.

    The columns are the real and the imaginary part of each unknown in turn, and then the floor.
    """
    count, groups = data.states.shape
    slopes = np.zeros((count, data.unknowns + 1), dtype=complex)
    slopes[:, 0] = 1
    slopes[:, 1 : 1 + groups] = parameters.table[data.states]
    fields = parameters.static + slopes[:, 1 : 1 + groups] @ parameters.gains
    if data.learns_table:
        slopes[:, 1 + groups : -1] = data.state_sums(parameters.gains) @ parameters.shapes
    if data.coherent:
        slopes = np.concatenate([slopes, -1j * slopes])
    else:
        amplitudes = np.sqrt(np.abs(fields) ** 2 + parameters.floor + _TINY)
        slopes *= (fields.conj() / amplitudes)[:, None]
        slopes[:, -1] = 0.5 / amplitudes
    return np.conjugate(slopes, out=slopes).view(np.float64)[:, :-1]


def normal_equations(
    data: TableData, parameters: Parameters, weights: Weights
) -> tuple[Real, Real]:
    """Return the Fisher information matrix, and the gradient of -χ²/2."""
    residual = residuals(data, parameters)
    scale = np.resize(weights.variance, len(residual)) ** -0.5
    slopes = jacobian(data, parameters)
    slopes *= scale[:, None]
    matrix, gradient = slopes.T @ slopes, slopes.T @ (residual * scale)

    gains = slice(2, 2 + 2 * len(parameters.gains))
    prior = np.ones(len(matrix))
    if weights.precision is None:
        prior[gains] = np.repeat(2 / weights.spread, 2)
    else:
        matrix[gains, gains] += 2 * np.kron(weights.precision, [[1, 1j], [-1j, 1]]).real
    gradient[gains] -= weights.pull(parameters.gains).view(np.float64)
    matrix[np.diag_indices_from(matrix)] += prior
    if not data.coherent:
        # No power shows a common phase, so a penalty stops all the gains from rotating together.
        turn = (1j * parameters.gains).view(np.float64) / (np.linalg.norm(parameters.gains) + _TINY)
        matrix[gains, gains] += np.outer(turn * matrix.diagonal()[gains].mean(), turn)
    if data.coherent or (parameters.floor == 0 and gradient[-1] <= 0):
        matrix[-1, :-1] = matrix[:-1, -1] = gradient[-1] = 0
    return matrix, gradient


def refine(
    data: TableData, parameters: Parameters, weights: Weights, progress: Progress = ignore
) -> Parameters:
    """Take Levenberg-Marquardt steps until one moves the unknowns by far less than their errors."""
    cost, damping = weights.cost(data, parameters), 1e-6
    for step in range(_MAX_STEPS):
        progress(step / _MAX_STEPS)
        matrix, gradient = normal_equations(data, parameters, weights)
        diagonal = matrix.diagonal().copy()
        while True:
            np.fill_diagonal(matrix, diagonal * (1 + damping))
            moved = _moved(data, parameters, np.asarray(np.linalg.solve(matrix, gradient), float))
            gain = cost - weights.cost(data, moved)
            if gain >= 0:
                break
            damping = max(30 * damping, 1e-5)
            if damping > 1e3:
                return parameters
        parameters, cost, damping = moved, cost - gain, damping / 10
        if gain <= 0.02 * data.unknowns * cost / max(freedom(data), 1):
            break
    return parameters


def _moved(data: TableData, parameters: Parameters, step: Real) -> Parameters:
    change = step[:-1].view(np.complex128)
    groups = len(parameters.gains)
    table = (
        parameters.table + parameters.shapes @ change[1 + groups :]
        if data.learns_table
        else parameters.table
    )
    return Parameters(
        parameters.static + change[0],
        (parameters.gains + change[1 : 1 + groups]) * table.std(),
        table / table.std(),
        max(parameters.floor + float(step[-1]), 0.0),
    )
