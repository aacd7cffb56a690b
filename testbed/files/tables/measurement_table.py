"""Read a measurement table: patterns, and what any instrument received under each."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.common.arrays import Complex, Real
from testbed.common.paths import user_path
from testbed.common.table_report import TableReport
from testbed.files.tables.columns import read_values
from testbed.files.tables.pattern_file import look_up
from testbed.files.tables.patterns import FORMS, Notation, find_patterns, read_patterns
from testbed.files.tables.selection import Where, refuse_mixed_setups
from testbed.files.tables.sheet import FEWEST_ROWS, Sheet
from testbed.files.tables.sources import open_table

_NO_SETTINGS = ("pattern", "quality", "complex", "real", "imag", "phase", "frequency")
_COLUMNS = (
    "The table needs a header such as pattern,power_dbm: a column pattern, then power_dbm, or real "
    "and imag, or magnitude (or magnitude_db) and phase_deg."
)


@dataclass(frozen=True)
class MeasurementTable:
    """K patterns with one reading each, and where in the file they came from."""

    states: NDArray[np.uint8]
    """The state codes, shape (K, N)."""
    readings: Real | Complex
    """Power gains if real, or fields if complex, for a transmit power of 1; shape (K,)."""
    lines: tuple[int | str, ...]
    """Each row's line, or whatever else `noun` says."""
    noun: str
    notation: Notation
    rows: int | None
    """The board's rows, if the file shows them."""
    frequency_hz: float | None
    unused: tuple[str, ...]
    """The titles of columns that change from row to row and were not read."""
    reports: tuple[TableReport, ...]

    def write_pattern(self, states: NDArray[np.uint8]) -> str:
        """Return a pattern as text, in this table's own notation."""
        if self.notation == "hex":
            return f"0x{int(''.join(map(str, states)), 2):0{-(-len(states) // 4)}X}"
        digits = (" " if self.notation == "list" else "").join(map(str, states))
        return "0b" * (self.notation == "binary") + digits


def read_measurement_table(
    path: str | Path,
    frequency_hz: float | None = None,
    transmit_dbm: float = 0.0,
    header: str | None = None,
    *,
    where: Where | None = None,
    patterns: str | Path | None = None,
    elements: int | None = None,
) -> MeasurementTable:
    """Read the rows of one frequency from a measurement table.

    `transmit_dbm` turns received powers into gains; the other kinds of reading are ratios already.
    `elements` is the size of a pattern, if it is known. The rest is as for `calibrate_from_table`.
    """
    book = user_path(patterns) if patterns else None
    sheet, frequency_hz = open_table(
        user_path(path), frequency_hz, header, _no_header, where=where, patterns=book
    )
    column = find_patterns(sheet)
    if column is None and book:
        labels = [c for c in sheet.columns if c.meaning.mentions("id|index|idx|code|beam|name")]
        column = sheet.best(labels, "pattern")
    if column is None:
        raise _missing(sheet, "no column is named pattern", "pattern")
    if book:
        written, *reports = look_up(sheet, column, book, elements)
    else:
        written, reports = read_patterns(sheet, column, elements), []
    readings = _readings(sheet, transmit_dbm)
    refuse_mixed_setups(sheet, written.states, readings)
    others = [c for c in sheet.columns if c.meaning.role not in _NO_SETTINGS or c.stepped]
    others = [column for column in others if column.meaning.role != "ignore"]
    return MeasurementTable(
        written.states,
        readings,
        tuple(sheet.places.tolist()),
        sheet.noun,
        written.notation,
        written.rows,
        frequency_hz,
        tuple(other.title for other in others if other.title and other.changes),
        (sheet.report(), *reports),
    )


def _no_header(first_line: str) -> str:
    """Return the advice for a file with no header, which may lack the patterns too."""
    advice = f"{_COLUMNS} Add one, or give it as --header."
    if re.search(r"0x[0-9a-f]|[0-9a-f]{16}|(\b\d\b[ ,]+){4}", first_line[:1000], re.IGNORECASE):
        return advice
    return (
        f"{advice} If the patterns themselves are missing too ({FORMS}), give the file that lists "
        "them as --patterns. Choose one antenna position with --where."
    )


def _missing(sheet: Sheet, problem: str, name: str) -> Exception:
    own = f' If one of {sheet.listed()} is meant, give {sheet.flag} "{name}=TITLE".'
    return sheet.error(f"{problem}. {_COLUMNS}{own * bool(sheet.columns)}")


def _readings(sheet: Sheet, transmit_dbm: float) -> Real | Complex:
    values = read_values(sheet, transmit_dbm)
    if values is None:
        raise _missing(sheet, "the readings are missing", "power_dbm")
    if np.iscomplexobj(values):
        turned = np.angle(values * np.conj(values[np.abs(values).argmax()]))
        if len(values) < FEWEST_ROWS or np.ptp(turned) > 1e-9:
            return values
        sheet.used[-1]["remark"] = "the phase never changes, so only powers are fitted"
    return np.abs(values) ** 2
