"""Read a state table: an element's reflection in each state, measured or from a data sheet."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.common.arrays import Complex, Real
from testbed.common.paths import user_path
from testbed.common.table_report import TableReport
from testbed.errors import InputError
from testbed.files.tables.columns import READINGS, read_values
from testbed.files.tables.patterns import SWITCHED
from testbed.files.tables.selection import Where
from testbed.files.tables.sheet import Column, Sheet
from testbed.files.tables.sources import open_table

_COLUMNS = (
    "A state table needs a header such as code,magnitude_db,phase_deg: a column code or voltage, "
    "then magnitude (or magnitude_db) and phase_deg (or phase_rad), or real and imag."
)


def read_state_table(
    path: str | Path, frequency_hz: float | None = None, header: str | None = None
) -> Complex:
    """Return the reflection coefficient of each state code, shape (states,)."""
    return read_states(path, frequency_hz, header)[0]


def read_states(
    path: str | Path,
    frequency_hz: float | None = None,
    header: str | None = None,
    where: Where | None = None,
) -> tuple[Complex, TableReport]:
    """Return the reflection coefficient of each state code, and how the table was read.

    Codes are those of the `code` column. Without one they count from the lowest voltage, and with
    neither they follow the rows. A table of several frequencies needs `frequency_hz`.
    """
    advice = f"{_COLUMNS} Add one, or give it as --states-header or calibration.states_header."
    sheet, _ = open_table(
        user_path(path), frequency_hz, header, lambda _: advice, of_states=True, where=where
    )
    titles = sheet.listed()
    values = read_values(sheet, None)
    if values is None or not np.iscomplexobj(values):
        raise sheet.error(
            f"a column is missing. {_COLUMNS} If one of {titles} is meant, name it, as in "
            f'{sheet.flag} "phase_deg=TITLE".'
        )
    if not 2 <= len(values) <= 256:
        raise InputError(f"{path} has {len(values)} state(s); a board has 2 to 256.")
    if np.all(values == values[0]):
        raise InputError(f"{path}: all states have the same value. Check the columns.")
    return values[_order(sheet)].astype(complex), sheet.report()


def _order(sheet: Sheet) -> NDArray[np.intp]:
    """Return the row of each state code."""
    count = len(sheet.places)
    stated = [column for column in sheet.having("code", "voltage") if column.stated]
    voltages = [column for column in sheet.having("voltage") if column.changes]
    column = sheet.best(stated or sheet.having("code"), "code") or sheet.best(voltages, "voltage")
    if column is None:
        # Any other column might number the states. It matters only if it gives another order.
        for other in sheet.columns:
            unsorted = np.any(np.diff(_codes(other)[0]) < 0)
            if unsorted and other.meaning.role not in (*READINGS, "quality", "ignore"):
                doubt = f"the states may be in the order of the rows, or of {other.title!r}."
                raise sheet.question(doubt, *((n, other) for n in ("code", "voltage", "ignore")))
        order = {"title": "the order of the rows", "read_as": "the state code"}
        sheet.used.append(order | {"unit": "", "remark": ""})
        return np.arange(count)

    keys, notation = _codes(column) if column.meaning.role == "code" else (column.values(), "")
    keys = keys if np.isfinite(keys).all() else sheet.numbers(column)
    _, rows = np.unique(keys, return_index=True)
    sheet.require(column, np.isin(np.arange(count), rows), "as on an earlier line. Keep one row.")
    if column.meaning.role == "code":
        sheet.require(
            column,
            np.isin(keys, np.arange(count)),
            f"but {count} states have the codes 0 to {count - 1}. Count from 0 and leave none out, "
            f'or number them from the lowest value with {sheet.flag} "voltage={column.title}".',
        )
        sheet.use(column, "the state code", notation)
    else:
        remark = f"state 0 is at {keys.min():g} and state {count - 1} at {keys.max():g}"
        unit = {"v": "V", "mv": "mV"}.get(column.meaning.unit, "")
        sheet.use(column, "the voltage", unit, remark)
    return rows


def _codes(column: Column) -> tuple[Real, str]:
    """Return a column's cells as numbers, or NaN, and their notation if it is not decimal."""
    texts = [text.lower().strip("'") for text in column.texts()]
    if all(text in SWITCHED for text in texts):
        return np.array([float(SWITCHED[text]) for text in texts]), "off is 0, on is 1"
    if len(texts) > 2 and all(re.fullmatch(r"(0b)?[01]{1,16}", text) for text in texts):
        return np.array([float(int(text, 2)) for text in texts]), "binary"
    if all(re.fullmatch(r"0x[0-9a-f]{1,4}|0b[01]{1,16}", text) for text in texts):
        return np.array([float(int(text, 0)) for text in texts]), "with a prefix"
    if all(re.fullmatch(r"[a-z_ ]{1,16}\d{1,3}", text) for text in texts):
        return np.array([float(re.sub(r"\D", "", text)) for text in texts]), "after a name"
    if all(re.fullmatch(r"((on|off)[ ,/_-]*){2,8}", text) for text in texts):
        bits = ("".join(str(SWITCHED[w]) for w in re.findall("on|off", text)) for text in texts)
        return np.array([float(int(each, 2)) for each in bits]), "binary; off is 0, on is 1"
    return np.clip(column.values(), -1e100, 1e100), ""
