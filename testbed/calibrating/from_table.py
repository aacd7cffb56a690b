"""Calibrate from a table that the user measured, with no bench."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibration.model import Board, CalibrationError
from calibration.table import calibrate
from testbed.calibrating.fit_progress import fit_progress
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Listener
from testbed.files.tables.measurement_table import MeasurementTable, read_measurement_table
from testbed.files.tables.state_table import read_states
from testbed.radio.estimators.noise import Noise
from testbed.records import Calibration, Origin, now


def calibrate_from_table(
    table: str | Path,
    *,
    check: str | Path | None = None,
    header: str | None = None,
    rows: int | None = None,
    columns: int | None = None,
    states: str | Path | NDArray[np.complex128] | None = None,
    states_header: str | None = None,
    off_state: int | None = None,
    frequency_hz: float | None = None,
    transmit_dbm: float = 0.0,
    patterns: str | Path | None = None,
    where: Mapping[str, str | float] | None = None,
    states_where: Mapping[str, str | float] | None = None,
    origin: str = "unstated",
    seed: int = 1,
    listeners: Iterable[Listener] = (),
    control: Control | None = None,
) -> Calibration:
    """Fit a model of the surface to a table of patterns and readings that you measured.

    Args:
        table: The measurement table. Each row has a pattern and a power or a complex value. It is
            a text file, a MATLAB or NumPy file, or a folder with one sweep for each pattern.
        check: A second table, on which the model is checked. Without one, some rows of `table` are
            held out of the fit.
        header: The names of the columns, such as "pattern,power_dbm", for tables that have none.
            Or the meanings of the table's own titles, such as "power_dbm=Level,ignore=Angle".
        rows: The number of rows of elements on the board.
        columns: The number of columns of elements. If neither is given, the board is taken to be
            square, or else one row.
        states: The state table, as a file or as one complex reflection for each state code. Without
            it, the state table is learnt from the readings.
        states_header: As `header`, for the `states` file.
        off_state: The code of the board's OFF state, if it has one.
        frequency_hz: The frequency to use, if the table has several or states none.
        transmit_dbm: The power that was sent, for a table of received powers in dBm.
        patterns: The file that lists the patterns, if the tables give only their numbers or names.
        where: The value that other columns must have for a row to be used, such as {"azimuth": 30}.
        states_where: As `where`, for the `states` file.
        origin: Where the readings came from: "real", "virtual", "simulator" or "unstated".
        seed: Seeds the choice of held-out rows and the fit's starting points.
        listeners: Functions that are called with a `Fitting` event as the fit goes on.
        control: Lets another thread stop or pause the fit.

    Returns:
        The calibration. It names no surface and holds no noise level. Its frequency is NaN unless
        the table or `frequency_hz` states one. Its `tables` say how each file was read.

    Raises:
        InputError: If a file cannot be read, or its readings are not enough to fit a model.
        Stopped: If `control` stopped the fit.
    """
    if not abs(transmit_dbm) < 200:
        raise InputError(f"the transmit power must be a level in dBm, not {transmit_dbm}.")
    if frequency_hz is not None and not 0 < frequency_hz < math.inf:
        raise InputError(f"the frequency must be above 0 Hz, not {frequency_hz}.")
    if origin not in list(Origin):
        raise InputError(f"the origin must be one of {', '.join(Origin)}, not {origin!r}.")
    read = partial(
        read_measurement_table,
        transmit_dbm=transmit_dbm,
        header=header,
        where=where,
        patterns=patterns,
    )
    measured = read(table, frequency_hz, elements=rows * columns if rows and columns else None)
    frequency_hz, reports = measured.frequency_hz, list(measured.reports)
    if isinstance(states, str | Path):
        states, report = read_states(states, frequency_hz, states_header, states_where)
        reports.append(report)
    elif states_header or states_where:
        raise InputError("states_header and states_where go with a file of states.")
    if rows is None and columns is None:
        rows = measured.rows
    codes = max(int(measured.states.max()) + 1, 2) if states is None else len(states)
    rows, columns, notes = _size(measured.states.shape[1], rows, columns)
    board = Board(rows, columns, codes, off_state)
    _check_patterns(table, measured, board)

    other = None
    if check is not None:
        given = read(check, frequency_hz, elements=board.elements)
        reports += given.reports
        _check_patterns(check, given, board)
        other = given.states, _like(measured, given, check)
    if measured.unused:
        notes.append(
            f"Not read: {', '.join(measured.unused)}. Every row must come from the same antenna "
            "positions and settings."
        )
    try:
        estimate = calibrate(
            (measured.states, measured.readings),
            board,
            np.random.default_rng(seed),
            other=other,
            states=states,
            write=measured.write_pattern,
            progress=fit_progress(listeners, control),
        )
    except CalibrationError as error:
        raise InputError(f"{table}: {error}") from error
    return Calibration(
        replace(estimate, notes=(*notes, *estimate.notes)),
        Noise(0),
        math.nan if frequency_hz is None else frequency_hz,
        surface="",
        origin=Origin(origin),
        created=now(),
        tables=tuple(reports),
    )


def _size(elements: int, rows: int | None, columns: int | None) -> tuple[int, int, list[str]]:
    """Return the board's rows and columns, with a note if they had to be guessed."""
    if rows is None and columns is None:
        side = math.isqrt(elements)
        rows = side if side**2 == elements else 1
        note = f"The board is taken as {rows} × {elements // rows}; give its rows if it is not."
        return rows, elements // rows, [note]
    stated = {"rows": rows, "columns": columns}
    said = " and ".join(f"{count} {what}" for what, count in stated.items() if count is not None)
    if rows is None:
        rows = elements // (columns or 1)
    if columns is None:
        columns = elements // (rows or 1)
    if rows < 1 or rows * columns != elements:
        raise InputError(f"the patterns have {elements} elements, which do not make {said}.")
    return rows, columns, []


def _check_patterns(path: str | Path, table: MeasurementTable, board: Board) -> None:
    if table.states.shape[1] != board.elements:
        raise InputError(
            f"{path}, {table.noun} {table.lines[0]}: the patterns have {table.states.shape[1]} "
            f"elements, and the fitted table's have {board.elements}. Use tables of one board."
        )
    if table.notation == "hex" and board.states > 2:
        raise InputError(
            f"{path}, {table.noun} {table.lines[0]}: hex gives one bit an element, but the board "
            f"has {board.states} states. Write each pattern as a list of states."
        )
    highest = table.states.max(axis=1)
    if highest.max() >= board.states:
        row = int(np.argmax(highest >= board.states))
        raise InputError(
            f"{path}, {table.noun} {table.lines[row]}: state {highest[row]} is not among the "
            f"board's codes 0 to {board.states - 1}. Correct it, or give a state table that has it."
        )


def _like(
    fitted: MeasurementTable, given: MeasurementTable, path: str | Path
) -> NDArray[np.float64] | NDArray[np.complex128]:
    """Return the second table's readings as powers or as fields, whichever was fitted."""
    if np.iscomplexobj(fitted.readings) == np.iscomplexobj(given.readings):
        return given.readings
    if np.iscomplexobj(given.readings):
        return np.abs(given.readings) ** 2
    raise InputError(f"{path} has no phases, and the fitted table has. Check on the same columns.")
