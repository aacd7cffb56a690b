"""Turn a fit of groups into an estimate of the board, with its held-out check and its notes.

The constants are judgements, not measured values.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from calibration.common.holdout import check_predictions
from calibration.common.validation import check_board, checked_table
from calibration.estimate import Check, Estimate
from calibration.model import Board, SurfaceModel
from calibration.table.dead import dead_probability, misfit_errors
from calibration.table.fit import TableData, centred, freedom, jacobian
from calibration.table.search import TableFit
from sim.common.arrays import Complex, Real

MIRROR_NOTE = (
    "Powers cannot tell this model from its mirror image, in which every phase has the other sign. "
    "Both focus equally well; a few pilots received with their phase settle it."
)
_UNSETTLED_NOTE = (
    "Quite different responses fit these readings nearly as well. The model may predict patterns "
    "like the table's, but do not trust it for other patterns or for single elements; none is "
    "judged dead. Add patterns that set each element at random."
)
_FAINT = 0.2
"""Groups below this share of the median gain add little, and are left out of the phase error."""
_ROUGH_DEG = 8
"""A larger phase error gets a note. It would cost a focused pattern more than 0.1 dB."""
_CAUSES = (
    "Look for coupling between elements, drift or a compressed receiver; too few or too noisy "
    "readings can also mislead the fit."
)
_LEAST_REPEATS = 8
"""The repeated readings that it takes to estimate the noise from them."""
_MOST_NOISE = 0.5
"""Without repeats, a misfit above this share of the readings' variance is not taken for noise."""
_DEAD = 0.8
_PERHAPS_DEAD = 0.4
"""The probabilities from which an element is called dead, and from which a note mentions it."""
_NAMED = 12
"""The most elements or groups that a note lists."""


def known_table(board: Board, states: Complex | None) -> Complex | None:
    """Check a board and the user's state table; the table comes back `centred`."""
    check_board(board)
    return None if states is None else centred(checked_table(states, board))


def check(fit: TableFit, held: TableData, *repeated: TableData) -> tuple[Check, list[str]]:
    """Judge a fit on the readings `held`, and return the result with any warning.

    The noise is the scatter among readings of the same pattern in `repeated`. With too few of
    those, noise cannot be told from misfit, and the fit's own residuals stand for it.
    """
    predicted = fit.parameters.predict(held)
    parts = 1 + held.coherent
    fitted = parts * fit.weights.variance.mean()
    noise, repeats = _pure_noise(repeated)
    noise_freedom = parts * repeats
    if repeats < _LEAST_REPEATS:
        noise, noise_freedom = fitted, max(freedom(fit.data), parts)
        # Otherwise readings that have nothing to do with their patterns would pass as noisy ones.
        misfit = np.mean(np.abs(held.values - predicted) ** 2)
        if misfit > _MOST_NOISE * np.var(np.r_[fit.data.values, held.values]):
            noise = 0.0
    slopes = jacobian(held, fit.parameters)
    leverage = np.sum(slopes @ fit.covariance * slopes) / len(predicted) / fitted
    judge = partial(
        check_predictions,
        variance=np.full(len(predicted), noise * (1 + leverage)),
        patterns=len(np.unique(held.states, axis=0)),
        noise_freedom=noise_freedom,
    )
    result = judge(held.values, predicted)
    if not result.linear:
        return result, [
            "The model does not hold: it misses patterns that it was not fitted to by "
            f"{result.rms_db:.2g} dB rms. {_CAUSES}"
        ]
    # A strong static path makes any miss a small share of the field, so look without it too.
    mean = held.values.mean()
    varying = judge(held.values - mean, predicted - mean)
    if not varying.linear:
        return result, [
            "The check passed, but only because the static path is strong: the model misses a "
            f"clear part of what the elements add to it. {_CAUSES}"
        ]
    return result, []


def _pure_noise(parts: tuple[TableData, ...]) -> tuple[float, int]:
    """Return the variance among readings of the same pattern, and its degrees of freedom."""
    squares, repeats = 0.0, 0
    for data in parts:
        _, pattern, counts = np.unique(data.states, axis=0, return_inverse=True, return_counts=True)
        for index in np.flatnonzero(counts > 1):
            # A row that was copied is no second reading.
            values = np.unique(data.values[pattern.ravel() == index])
            squares += float(np.var(values)) * len(values)
            repeats += len(values) - 1
    return squares / max(repeats, 1), repeats


def estimate(
    fit: TableFit,
    board: Board,
    group: NDArray[np.intp],
    scale: float,
    *,
    method: str,
    checked: Check | None,
    warnings: list[str],
    ambiguous: bool,
    errors: Real,
) -> Estimate:
    """Build the estimate, sharing each group's response evenly among its elements.

    `group` gives each element's column of the data, or -1 for an element that never switched, whose
    response is left at 0. `errors` are the rms errors of the gains. `scale` undoes the scaling of
    the readings.
    """
    data, parameters = fit.data, fit.parameters
    zero = 0 if board.off_state is None else parameters.table[board.off_state]
    static = parameters.static + zero * parameters.gains.sum()
    turn = scale * (1 if data.coherent else np.exp(-1j * np.angle(static)))
    table = parameters.table - zero
    variance = np.outer(errors**2, np.abs(table) ** 2)
    variance += np.outer(np.abs(parameters.gains) ** 2, _table_variance(fit, board.off_state))
    share = np.where(group >= 0, 1 / data.sizes[group], 0)[:, None]
    response = turn * share * parameters.gains[group, None] * table
    uncertainty = scale * share * np.sqrt(variance[group])

    size, error = np.abs(parameters.gains) / data.sizes, errors / data.sizes
    typical = np.median(size)
    # A weak group lies within three errors of 0 or under 5 % of the median, and clearly below it.
    weak = (size < np.maximum(3 * error, 0.05 * typical)) & (size + 2 * error < 0.6 * typical)
    counted = ~weak & (size >= _FAINT * typical)
    ratio = variance[counted].mean(axis=1) / (np.abs(parameters.gains[counted]) ** 2 + 1e-24)
    phase_error_deg = np.degrees(np.sqrt(ratio.mean() / np.mean(np.abs(table) ** 2) / 2))

    # The live elements of a larger group can cancel each other.
    single = (group >= 0) & (data.sizes[group] == 1)
    doubt = np.maximum(errors, misfit_errors(fit)) / data.sizes
    # Without a reading to spare, the errors are unknown and nothing can be called dead.
    judged = np.isfinite(doubt).all() and not fit.unsettled
    chance = dead_probability(size**2, doubt**2) if judged else np.zeros(len(size))
    dead = single & (chance[group] >= _DEAD)
    notes = _notes(data, ambiguous) + warnings
    if fit.unsettled:
        notes.append(_UNSETTLED_NOTE)
    elif phase_error_deg > _ROUGH_DEG:
        notes.append(
            f"The phases are good to {phase_error_deg:.0f}° at best, and dead elements may go "
            "unseen. Take more readings, raise the transmit power, or group the elements."
        )
    if dead.any():
        notes.append(f"Dead or stuck: {_places(board, dead)}.")
    # A mere suspicion is worth nothing from a model that does not hold.
    if not warnings and (undecided := single & ~dead & (chance[group] >= _PERHAPS_DEAD)).any():
        notes.append(
            f"Very weak, and perhaps dead: {_places(board, undecided)}. Fading could explain that "
            "too; more readings, or moving an antenna, would tell."
        )
    for index in np.flatnonzero(
        weak & judged & (size + 2 * doubt < 0.6 * typical) & (data.sizes > 1)
    )[:_NAMED]:
        notes.append(
            f"The group of {name(board, group == index)} shows no response: its elements are dead, "
            "or cancel each other from this direction."
        )
    model = SurfaceModel(board, complex(turn * static), response[:, :, None])
    return Estimate(
        model,
        uncertainty[:, :, None],
        float(phase_error_deg),
        symbols=len(data.values),
        notes=tuple(notes),
        method=method,
        check=checked,
        dead=tuple(np.flatnonzero(dead).tolist()),
        ambiguous_mirror=ambiguous,
    )


def _notes(data: TableData, ambiguous: bool) -> list[str]:
    notes = []
    if not data.coherent:
        notes.append("Powers cannot show a common phase: the static path's is taken as 0.")
    if ambiguous:
        notes.append(MIRROR_NOTE)
    return notes


def _table_variance(fit: TableFit, off_state: int | None) -> Real:
    if not fit.data.learns_table:
        return np.zeros(fit.data.codes)
    shapes = fit.parameters.shapes - (0 if off_state is None else fit.parameters.shapes[off_state])
    slopes = np.kron(shapes, [1, 1j])
    own = slice(2 + 2 * len(fit.parameters.gains), -1)
    return np.asarray(np.sum(slopes @ fit.covariance[own, own] * slopes.conj(), axis=1).real)


def listed(names: list[str]) -> str:
    more = f"; and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return "; ".join(names[:_NAMED]) + more


def name(board: Board, members: NDArray[np.bool_]) -> str:
    """Describe some elements in words, as whole columns, rows or a rectangle if they form one."""
    grid = members.reshape(board.rows, board.columns)
    rows, columns = np.flatnonzero(grid.any(axis=1)), np.flatnonzero(grid.any(axis=0))
    if not grid[np.ix_(rows, columns)].all() or members.sum() == 1:
        return _places(board, members)
    if len(rows) == board.rows:
        return _span("column", columns)
    if len(columns) == board.columns:
        return _span("row", rows)
    return f"{_span('row', rows)}, {_span('column', columns)}"


def _places(board: Board, members: NDArray[np.bool_]) -> str:
    return listed([board.place(element) for element in np.flatnonzero(members).tolist()])


def _span(what: str, indices: NDArray[np.intp]) -> str:
    if len(indices) == 1:
        return f"{what} {indices[0] + 1}"
    if len(indices) > 2 and np.all(np.diff(indices) == 1):
        return f"{what}s {indices[0] + 1} to {indices[-1] + 1}"
    return f"{what}s {', '.join(str(index + 1) for index in indices[:-1])} and {indices[-1] + 1}"
