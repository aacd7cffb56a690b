"""Make a table of a file's arrays, by finding the axis of each that runs over the patterns."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.files.tables.array_files import read_arrays
from testbed.files.tables.columns import READINGS
from testbed.files.tables.selection import Where, matching, nearest_rows, some_values
from testbed.files.tables.sheet import Column, Sheet, check_size
from testbed.files.tables.titles import Meaning, key, meaning_of


def read_array_table(
    path: Path,
    names: dict[str, Meaning],
    flag: str,
    frequency_hz: float | None,
    where: Where,
    of_states: bool,
) -> Sheet:
    """Return one row for each pattern or state. `where` chooses along any other axis."""
    arrays = [_column(name, array) for name, array in read_arrays(path).items()]
    sheet = Sheet(path, arrays, np.array([]), "row", flag=flag)
    sheet.name(names)
    sweeps = [column for column in sheet.having("frequency") if column.cells.ndim == 1]
    points = {len(column.cells) for column in sweeps}
    anchor = _state_array(sheet, points) if of_states else pattern_array(sheet, points)
    count = len(anchor.cells)
    check_size(path, count, 1)
    fitting = [c for c in arrays if c is not anchor and count in c.cells.shape and c not in sweeps]
    # Of several sets in one file, such as results.random and results.beams, take the patterns' own.
    parts = set(anchor.title.split("."))
    own = [c for c in fitting if c.stated or parts & set(c.title.split("."))]
    if any(column.meaning.role in READINGS for column in own):
        fitting = [column for column in fitting if column in own or "." not in column.title]

    columns, chosen = [anchor], dict[str, Column]()
    for column in fitting:
        if column.cells.ndim == 1 or column.meaning.role in READINGS:
            cells = _one_for_each(sheet, column, count, frequency_hz, where, chosen)
            columns.append(replace(column, cells=cells))
    for column in chosen.values():
        columns.append(replace(column, cells=np.repeat(column.cells, count)))
    if not any(column.meaning.role == "frequency" for column in columns):
        columns += [column for column in sweeps if len(column.cells) == count]
    for column in sheet.having("frequency", "tx_power"):
        if column.cells.ndim == 0 and not any(
            c.meaning.role == column.meaning.role for c in columns
        ):
            columns.append(replace(column, cells=np.repeat(column.cells, count)))
    taken = {column.title for column in columns}
    sheet.unused_columns = [
        {"title": column.title, "reason": "not of this set of readings"}
        for column in arrays
        if column.title not in taken
    ]
    sheet.columns, sheet.places = columns, np.arange(count) + 1
    return sheet


def _column(name: str, array: NDArray[Any]) -> Column:
    """The last part of a name says most, and a complex array needs no telling name."""
    meaning = meaning_of(name.rpartition(".")[2])
    meaning = meaning if meaning.role else meaning_of(name)
    if array.dtype.kind == "c":
        meaning = Meaning("complex", parameter=meaning.parameter)
    return Column(name, meaning, array.astype(object) if array.dtype.kind == "U" else array)


def pattern_array(sheet: Sheet, points: set[int] | None = None) -> Column:
    """Return the array of the patterns, turned so that its first axis runs over them."""
    real = [c for c in sheet.columns if c.cells.ndim and c.cells.dtype.kind != "c"]
    titled = [column for column in real if column.meaning.role in ("pattern", "code")]
    few_values = [
        column
        for column in real
        if column.cells.ndim > 1 and not column.meaning.role and len(np.unique(column.cells)) <= 16
    ]
    matrices = [column for column in titled if column.cells.ndim > 1 or column.stated]
    found = sheet.best(matrices or titled or few_values, "pattern")
    if found is None:
        raise sheet.error(
            f'no array is named patterns. Name one with {sheet.flag} "pattern=NAME". There are '
            f"{sheet.listed() or 'none'}."
        )
    shape = found.cells.shape
    if len(shape) > 3 or (len(shape) > 1 and found.cells.dtype == object):
        raise sheet.error(f"{found.title!r} has the shape {shape}, which is no list of patterns.")
    lengths = {n for c in sheet.having(*READINGS) for n in c.cells.shape}
    axes = [axis for axis, length in enumerate(shape) if length in lengths] or range(len(shape))
    axes = [axis for axis in axes if shape[axis] not in (points or ())] or axes
    # A fit needs more patterns than elements, so of two axes that could be, it is the longer.
    found.cells = np.moveaxis(found.cells, max(axes, key=shape.__getitem__), 0)
    found.meaning = replace(found.meaning, role="pattern")
    return found


def _state_array(sheet: Sheet, points: set[int]) -> Column:
    for column in sheet.having("code", "voltage"):
        if column.cells.ndim == 1:
            return column
    for column in sheet.having(*READINGS):
        for length in column.cells.shape:
            if length not in points:
                return Column("row", Meaning("code"), np.arange(length))
    raise sheet.error(f"no array holds reflections. There are {sheet.listed() or 'none'}.")


def _one_for_each(
    sheet: Sheet,
    column: Column,
    count: int,
    frequency_hz: float | None,
    where: Where,
    chosen: dict[str, Column],
) -> NDArray[Any]:
    """Cut an array down to its axis of `count` readings. `chosen` gets the point on each other."""
    cells, shape = column.cells, column.cells.shape
    if shape.count(count) > 1:
        raise sheet.error(
            f"two axes of {column.title!r} have {count} values, so either may run over the rows. "
            "Save it again with one frequency or one pattern less."
        )
    for axis in reversed([axis for axis, length in enumerate(shape) if length != count]):
        rulers = [c for c in sheet.columns if c.cells.shape == (shape[axis],)]
        asked = [c for c in rulers if key(c.title) in map(key, where)]
        sweep = sheet.best([c for c in rulers if c.meaning.role == "frequency"], "freq")
        if sweep and shape.count(shape[axis]) == 1 and not asked:
            ruler, points = sweep, replace(sheet, places=np.arange(shape[axis]) + 1)
            kept, _ = nearest_rows(points, sweep, frequency_hz)
        else:
            index = Column(f"axis{axis + 1}", Meaning(), np.arange(shape[axis]) + 1)
            ruler = asked[0] if asked and shape.count(shape[axis]) == 1 else index
            value = next((v for title, v in where.items() if key(title) == key(ruler.title)), None)
            if value is None:
                named = [c for c in rulers if c.meaning.role not in READINGS or len(rulers) == 1]
                ruler = named[0] if named and shape.count(shape[axis]) == 1 else index
                raise sheet.error(
                    f"{column.title!r} has the shape {shape}. Choose along {ruler.title}, which is "
                    f"{some_values(ruler)}, as in {sheet.flag.replace('header', 'where')} "
                    f'"{ruler.title}={ruler.texts()[0]}".'
                )
            kept = matching(sheet.path, ruler, value)
        point = int(kept.argmax())
        cells = cells.take(point, axis)
        if ruler.title not in chosen:
            chosen[ruler.title] = replace(ruler, cells=ruler.cells[point : point + 1])
            which = f"the other {shape[axis] - 1:,} of {ruler.title}"
            sheet.unused_rows.append({"reason": "not chosen", "which": which})
    return cells
