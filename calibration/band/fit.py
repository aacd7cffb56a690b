"""Turn the averaged codes into a model at every frequency. Each frequency is fitted on its own.

The codes give each element's responses less their mean, zᵢ(s), with white errors of variance v. If
the elements share a state table u, of unit length, then zᵢ = cᵢ·u. The likeliest u is the leading
eigenvector of Σᵢ zᵢ·zᵢᴴ, and cᵢ = uᴴ·zᵢ. Where the rest, zᵢ - cᵢ·u, is clearly more than the errors
explain, the elements differ. The share w of it that is not error is then kept (a Wiener weight), so
that a board with unlike elements is not forced into one table.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.band.codes import Average, Traces, energy, pooled
from calibration.common.dead_elements import DeadElementTest, find_dead_elements
from calibration.groups import enable_lines
from calibration.model import Board, Patterns, SurfaceModel
from sim.common.arrays import Complex, Real

_UNLIKE = 1.5
"""The rest must be this many times the errors, since their variance is itself known to a tenth."""
_TINY = 1e-60


@dataclass(frozen=True)
class BandFit:
    """The model at F frequencies. `response` and `uncertainty` have shape (F, N, S, layers)."""

    board: Board
    static: Complex
    response: Traces
    uncertainty: NDArray[np.float32]
    dead_test: DeadElementTest

    def model(self, point: int) -> SurfaceModel:
        response = self.response[point].astype(complex)
        return SurfaceModel(self.board, complex(self.static[point]), response)

    def predict(self, patterns: Patterns) -> tuple[Complex, Real]:
        """The field of each pattern and its variance, both of shape (K, F)."""
        elements, fields, variances = np.arange(self.board.elements), [], []
        for states, amplified in zip(patterns.states, 1 * patterns.amplifiers, strict=True):
            fields.append(self.response[:, elements, states, amplified].sum(axis=1, dtype=complex))
            variances.append(energy(self.uncertainty[:, elements, states, amplified]))
        return self.static + np.array(fields), np.array(variances)


def fit(board: Board, averages: Sequence[Average], shared: bool) -> BandFit:
    """Fit one average for each layer and, with amplifiers, a last one for the enable lines."""
    points, states = len(averages[0].mean), board.states
    response = np.empty((points, board.elements, states, board.layers), np.complex64)
    uncertainty = np.empty(response.shape, np.float32)
    power, noise = np.empty((2, board.elements, board.layers))
    for layer, average in enumerate(averages[: board.layers]):
        error = _variance(average)
        found, variance, kept = _layer(average.responses, error, board.off_state, shared)
        response[..., layer], uncertainty[..., layer] = found, np.sqrt(variance)
        # A dead element is dead at every frequency, so the whole band is the evidence.
        power[:, layer] = found.var(axis=2).mean(axis=0)
        noise[:, layer] = np.mean(error * (1 + kept**2 * (states - 2))) / states + _TINY
    dead_test = find_dead_elements(power, noise, 1 if shared else states - 1)
    static = averages[0].mean - response[..., 0].sum(axis=(1, 2), dtype=complex) / states
    result = BandFit(board, static, response, uncertainty, dead_test)
    if board.layers == 2:
        _relate_layers(result, averages[1].mean, averages[2])
    return result


def leading_table(responses: Traces) -> Complex:
    """The state table of unit length that best fits responses of shape (F, N, S); shape (F, S)."""
    products = (responses.transpose(0, 2, 1) @ responses.conj()).astype(complex)
    return np.asarray(np.linalg.eigh(products)[1][..., -1])


def _variance(average: Average) -> Real:
    return pooled(average.scatter / average.freedom, average.freedom)[0] / average.codes


def _layer(
    measured: Traces, error: Real, off_state: int | None, shared: bool
) -> tuple[Traces, NDArray[np.float32], Real]:
    """Return the responses, their variances, and the weight w at each frequency."""
    points, elements, states = measured.shape
    found, kept = measured, np.ones(points)
    # The variance of one response is v times this, if each element has a table of its own.
    variance = np.full((points, 1, states), 1 - 1 / states if off_state is None else 2.0)
    if shared and states > 2 and elements > 1:
        table = leading_table(measured).astype(np.complex64)
        gains = measured @ table.conj()[..., None]
        found = measured - gains * table[:, None]
        freedom = (elements - 1) * (states - 2)
        ratio = energy(found) / (freedom * error + _TINY)
        kept = np.where(ratio > _UNLIKE + 4 / np.sqrt(freedom), 1 - 1 / np.maximum(ratio, 1), 0)
        found *= kept[:, None, None].astype(np.float32)
        found += gains * table[:, None]
        along = np.abs(table if off_state is None else table - table[:, [off_state]])[:, None] ** 2
        # An element's own errors are in the shared table too, by its share of the power.
        own = np.abs(gains) ** 2 / (energy(gains) + _TINY)[:, None, None]
        weight = kept[:, None, None]
        variance = along + (weight + (1 - weight) * own) * np.maximum(variance - along, 0)
    variance *= error[:, None, None]
    if off_state is not None:
        found, variance[..., off_state] = found - found[..., [off_state]], 0
    return found, variance.astype(np.float32), kept


def _relate_layers(found: BandFit, amplified_mean: Complex, line_code: Average) -> None:
    """Share out among each line's elements what its amplifiers add beyond the model, in place.

    The lines were switched with every element OFF, or else in state 0. An OFF element adds nothing
    when amplified, unless it is stuck in another state.
    """
    board, response, uncertainty = found.board, found.response, found.uncertainty
    lines, rest = enable_lines(board), board.off_state or 0
    members = (lines[:, None] == np.arange(lines.max() + 1)).astype(np.float32)
    offsets = line_code.responses[..., 1] - line_code.responses[..., 0]
    offsets -= (response[:, :, rest, 1] - response[:, :, rest, 0]) @ members
    variance = 2 * _variance(line_code)[:, None] + (uncertainty[:, :, rest] ** 2).sum(-1) @ members
    sharing = np.isin(np.arange(len(lines)), found.dead_test.dead) | (board.off_state is None)
    share = sharing / np.maximum(np.bincount(lines, sharing), 1)[lines]
    response[..., 1] += (share * offsets[:, lines])[..., None]
    added = share * np.sqrt(variance)[:, lines]
    uncertainty[..., 1] = np.hypot(uncertainty[..., 1], added[..., None])
    if board.off_state is None:
        # The offsets have errors that add up, but their sum was measured well.
        beyond = amplified_mean - found.static - response[..., 1].sum(axis=(1, 2)) / board.states
        response[..., 1] += beyond[:, None, None] / board.elements
