"""Calibration from a measurement table: patterns that the user chose, with a reading for each.

`identifiability` finds the groups of elements that the patterns tell apart. `fit` has the
equations, `search` finds their best solution, and `smoothing` steadies it if it has rivals.
`estimate` checks it and builds the result, with the elements that `dead` finds.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.estimate import Estimate
from calibration.model import Board, CalibrationError
from calibration.table.estimate import check, estimate, known_table, name
from calibration.table.fit import MOST_GROUPS, Parameters, TableData, freedom
from calibration.table.identifiability import (
    States,
    Write,
    advice,
    find_groups,
    hold_out,
    seldom_switched,
    tied_groups,
)
from calibration.table.progress import Progress, ignore, part
from calibration.table.search import TableFit, blas_threads, choose_image, search, second_solutions
from calibration.table.smoothing import smoothed
from sim.common.arrays import Complex, Real

Measured = tuple[States, NDArray[Any]]
"""Patterns, shape (K, N), and their power gains (real) or fields (complex), shape (K,)."""

_LEAST_CHECKED = 5
"""A check on fewer readings would say too little to be worth a second fit. It is a judgement."""
_RESTARTS = 1000
"""A limit on the time spent seeking second solutions, as restarted groups × all groups."""


def calibrate(
    measured: Measured,
    board: Board,
    rng: np.random.Generator,
    *,
    other: Measured | None = None,
    states: Complex | None = None,
    write: Write = str,
    progress: Progress = ignore,
) -> Estimate:
    """Fit the groups of elements that the patterns tell apart, and say what they leave open.

    The check uses `other`, which is never fitted. Without it, a fit to most of the patterns is
    checked on the rest, and then all are fitted. `states` is the state table, if it is known.
    `write` turns a pattern into text for the notes. `progress` is called at every step.

    An element that never switches gets a response of 0. Its uncertainty is 0 in the state that it
    kept, and a typical element's whole response in the others.
    """
    patterns, readings = measured
    table = known_table(board, states)
    group = find_groups(patterns)
    if group.max() < 0 or np.all(readings == readings[0]):
        raise CalibrationError("The table needs patterns that differ, and readings that differ.")
    first = np.array([np.argmax(group == index) for index in range(group.max() + 1)])
    scale = float(np.sqrt(np.mean(np.abs(_values(readings)) ** 2)))
    sizes = np.bincount(group[group >= 0])
    data = TableData(patterns[:, first], _values(readings) / scale, sizes, board.states, table)
    with blas_threads(len(sizes)):
        spare = _spare_patterns(data)
        places = np.array(np.divmod(first, board.columns))

        checked = None
        warnings: list[str] = []
        notes: list[str] = []
        hints: list[Parameters] = []
        held = hold_out(data.states, data.codes, spare // 2, rng)
        if other is None and held.sum() >= _LEAST_CHECKED:
            trial, _, _ = _solve(data.rows(~held), places, rng, hints, part(progress, 0, 0.5))
            checked, warnings = check(trial, data.rows(held), data)
            hints = [trial.parameters]
        fit, second_distances, ambiguous = _solve(
            data, places, rng, hints, part(progress, 0.5 if hints else 0, 1)
        )
        if other is not None:
            usable = _predictable(other[0], patterns, group, first, board, notes)
            given = replace(data, states=other[0][:, first], values=_values(other[1]) / scale)
            checked, warnings = check(fit, given.rows(usable), data, given.rows(usable))
            fitted = {pattern.tobytes() for pattern in patterns}
            if seen := sum(pattern.tobytes() in fitted for pattern in other[0]):
                notes.append(
                    f"{seen} row(s) of the check repeat a fitted pattern, so the model may look "
                    "better than it is."
                )
        elif checked is None:
            notes.append(
                "The model is unchecked: the fit can spare too few patterns. Add 20 or more random "
                "ones, or give a second table to check on."
            )
        if not data.coherent and spare < 2 * data.unknowns:
            notes.append(
                f"With so few powers a wrong solution can fit as well as the right one. About "
                f"{8 * len(sizes):,} different patterns make it safe."
            )
        notes += advice(fit, board, group, patterns, second_distances, write)

        errors = np.maximum(fit.gain_errors, second_distances)
        if freedom(data) <= 0 and data.coherent and not tied_groups(data.states, data.codes)[1]:
            errors[:] = np.nan
            notes.append(
                "The uncertainties are unknown: no reading is left over to show the noise."
            )
        if len(sizes) < board.elements:
            board = replace(board, groups=_numbered(group, patterns[0]))
        found = estimate(
            fit,
            board,
            group,
            scale,
            method="table-complex" if data.coherent else "table-power",
            checked=checked,
            warnings=warnings,
            ambiguous=ambiguous,
            errors=errors,
        )
    fixed, uncertainty = group < 0, found.uncertainty.copy()
    typical = np.median(np.abs(found.model.response[~fixed]).max(axis=1))
    uncertainty[fixed, :, 0] = 2 * typical * (np.arange(board.states) != patterns[0, fixed, None])
    progress(1)
    return replace(found, uncertainty=uncertainty, notes=(*found.notes, *notes))


def _values(readings: NDArray[Any]) -> NDArray[Any]:
    """What is fitted: fields as they are, and powers as amplitudes."""
    return readings if np.iscomplexobj(readings) else np.sqrt(readings)


def _solve(
    data: TableData,
    places: NDArray[np.intp],
    rng: np.random.Generator,
    hints: list[Parameters],
    progress: Progress,
) -> tuple[TableFit, Real, bool]:
    """Return the best fit, each group's distance to a second solution, and `ambiguous_mirror`."""
    restarted = 0 if data.coherent else min(6, _RESTARTS // len(data.sizes))
    fit, ambiguous = choose_image(search(data, rng, hints, part(progress, 0, 0.75)))
    seldom = seldom_switched(data.states)[:restarted]
    fit, distances = second_solutions(fit, seldom, part(progress, 0.75, 0.8))
    if fit.rivals:
        held = hold_out(data.states, data.codes, freedom(data) // 4, rng)
        fit = smoothed(fit, places, held, rng, part(progress, 0.8, 0.99))
    return fit, distances, ambiguous


def _spare_patterns(data: TableData) -> int:
    """How many different patterns there are beyond the fewest that could be fitted."""
    groups = len(data.sizes)
    if groups > MOST_GROUPS:
        raise CalibrationError(
            f"The table switches {groups:,} elements on their own; up to {MOST_GROUPS:,} can be "
            "fitted. Switch them in groups."
        )
    unseen = np.setdiff1d(np.arange(data.codes), data.states)
    if data.learns_table and len(unseen):
        raise CalibrationError(
            f"The codes run from 0 to {data.codes - 1}, but no pattern switches an element to "
            f"state {unseen[0]}. Add patterns that do, or give the board's state table."
        )
    different = len(np.unique(data.states, axis=0))
    least = data.unknowns if data.coherent else 2 * data.unknowns + 1
    lack = tied_groups(data.states, data.codes)[1]
    # Groups that depend on each other need fewer patterns, unless too few patterns are the cause.
    if groups + 1 - lack < different:
        least -= lack * (1 if data.coherent else 2)
    if different < least:
        raise CalibrationError(
            f"The table has {different:,} different patterns, which switch {groups:,} elements or "
            f"groups. That takes at least {least:,}, and about "
            f"{max((2 if data.coherent else 8) * groups, 2 * least):,} random ones for a good fit."
        )
    return different - least


def _numbered(group: NDArray[np.intp], kept: States) -> tuple[int, ...]:
    """Number all the groups. Elements that never switch form one for each state that they kept."""
    labels = np.where(group < 0, len(group) + kept.astype(np.intp), group)
    return tuple(np.unique(labels, return_inverse=True)[1].tolist())


def _predictable(
    other: States,
    patterns: States,
    group: NDArray[np.intp],
    first: NDArray[np.intp],
    board: Board,
    notes: list[str],
) -> NDArray[np.bool_]:
    """Select the check's rows that split no group and change no element that never switched."""
    differs = other != np.where(group < 0, patterns[0], other[:, first[group]])
    usable = np.asarray(~differs.any(axis=1))
    if not usable.all():
        cause = (
            f"switch what the fitted table never does alone ({name(board, differs.any(axis=0))})"
        )
        if usable.sum() < 2:
            raise CalibrationError(f"The check's rows {cause}. Fit such rows too.")
        notes.append(f"{np.sum(~usable)} row(s) are left out of the check: they {cause}.")
    if len(other) < 2:
        raise CalibrationError("The check needs two rows or more.")
    return usable
