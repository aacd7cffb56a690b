"""A table's columns as they stand in its file, and the record of what has been made of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.common.quantities import parse_quantity, split_quantity
from testbed.common.table_report import TableReport
from testbed.errors import InputError
from testbed.files.tables.titles import Evidence, Meaning, key, meaning_of

MOST_ROWS = 1_000_000
MOST_CELLS = 50_000_000
LONGEST_NUMBER = 64
FEWEST_ROWS = 3
"""Fewer values than this are no evidence of what a column holds."""


@dataclass(eq=False)
class Column:
    """A title, what it suggests, and one cell for each row: text, a number or a whole pattern."""

    title: str
    meaning: Meaning
    cells: NDArray[Any]

    @classmethod
    def of(cls, title: str, cells: Sequence[str] | NDArray[Any]) -> "Column":
        array = cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)
        return cls(title, meaning_of(title), array)

    @property
    def stated(self) -> bool:
        """Whether the user said what it holds."""
        return self.meaning.evidence is Evidence.USER

    @property
    def changes(self) -> bool:
        return bool(np.any(self.cells != self.cells[:1]))

    @property
    def constant(self) -> bool:
        return len(self.cells) >= FEWEST_ROWS and not self.changes

    def texts(self) -> list[str]:
        if self.cells.dtype.kind == "f" and self.cells.ndim == 1:
            return [f"{cell:.12g}" for cell in self.cells]
        return [str(cell) for cell in self.cells]

    def values(self) -> NDArray[np.float64]:
        """Return the cells as numbers in the column's unit, with NaN for any that is none."""
        if self.cells.ndim > 1 or self.cells.dtype.kind == "c":
            return np.full(len(self.cells), np.nan)
        with suppress(ValueError):
            if self.cells.dtype != object or "_" not in "".join(self.cells):
                return self.cells.astype(float)
        return np.array([number(cell, self.meaning.unit) for cell in self.cells])

    @property
    def stepped(self) -> bool:
        """Whether it moves as a setting or a counter does: mostly by one step, or not at all."""
        values = self.values()
        if len(values) < 8 or not np.all(np.abs(values) < 1e100):
            return False
        _, steps = np.unique(np.round(np.diff(values), 6), return_counts=True)
        return bool(steps.max() > 0.6 * len(values) or len(set(values)) <= min(4, len(values) / 8))


@dataclass
class Sheet:
    """Columns of equal length. Reading them notes what was used and what was left out."""

    path: Path
    columns: list[Column]
    places: NDArray[Any]
    """Where each row came from: its number, or the name of its file."""
    noun: str = "line"
    header_line: int | None = None
    flag: str = "--header"
    """The option with which the user names this table's columns."""
    used: list[dict[str, str]] = field(default_factory=list)
    unused_columns: list[dict[str, str]] = field(default_factory=list)
    unused_rows: list[dict[str, str]] = field(default_factory=list)

    def error(self, problem: str, row: int | None = None) -> InputError:
        """Return an error about one row, or else about the titles."""
        place = self.header_line if row is None else self.places[row]
        return InputError(f"{self.path}{f', {self.noun} {place}' * (place is not None)}: {problem}")

    def question(self, doubt: str, *answers: tuple[str, Column]) -> InputError:
        """Return an error that gives the option for each possible reading."""
        options = (f'{self.flag} "{name}={column.title}"' for name, column in answers[:4])
        return self.error(f"{doubt} Settle it with {' or '.join(options)}.")

    def titled(self, title: str) -> Column:
        found = [column for column in self.columns if key(column.title) == key(title)]
        found = found or [c for c in self.columns if key(title) == "".join(c.meaning.words)]
        if len(found) != 1:
            count = "several columns are" if found else "no column is"
            raise self.error(f"{count} titled {title!r}. There are {self.listed()}.")
        return found[0]

    def listed(self) -> str:
        return ", ".join(repr(c.title) for c in self.columns[:20]) + "…" * (len(self.columns) > 20)

    def name(self, names: Mapping[str, Meaning]) -> None:
        """Give columns the meanings that the user stated."""
        for column, meaning in [(self.titled(title), each) for title, each in names.items()]:
            column.meaning = replace(meaning, parameter=column.meaning.parameter)

    def having(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.meaning.role in roles]

    def best(self, found: Iterable[Column], name: str) -> Column | None:
        """Return the column with the firmest title. Two that are as firm are an error."""
        ranked = sorted(found, key=lambda column: -column.meaning.evidence)
        tied = [c for c in ranked if c.meaning.evidence == ranked[0].meaning.evidence]
        if len(tied) > 1:
            doubt = f"{tied[0].title!r} and {tied[1].title!r} seem to hold the same thing."
            if key(tied[0].title) == key(tied[1].title):
                raise self.error(f"{doubt} Name all the columns in order with {self.flag}.")
            raise self.question(doubt, *((_with_unit(name, column), column) for column in tied))
        return tied[0] if tied else None

    def use(self, column: Column, read_as: str, unit: str = "", remark: str = "") -> None:
        """Note how a column was read, and take it out of those that are on offer."""
        self.columns.remove(column)
        self.used.append(
            {"title": column.title, "read_as": read_as, "unit": unit, "remark": remark}
        )

    def numbers(self, column: Column) -> NDArray[np.float64]:
        values = column.values()
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            cell = str(column.cells[row])
            found = f"is {cell[:40]!r}" if cell else "is empty"
            raise self.error(
                f"{column.title} {found}. Write a plain number, or remove the row.", row
            )
        return values

    def require(self, column: Column, good: NDArray[np.bool_], problem: str) -> None:
        """Refuse the first row that is not `good`."""
        if not good.all():
            row = int(good.argmin())
            raise self.error(f"{column.title} is {str(column.cells[row])[:70]}, {problem}", row)

    def keep(self, kept: NDArray[np.bool_], reason: str) -> None:
        """Drop the rows that are not `kept`, and note why."""
        if not kept.all():
            self.leave_out(self.places[~kept].tolist(), f"{np.sum(~kept):,} {reason}")
            self.places = self.places[kept]
            for column in self.columns:
                column.cells = column.cells[kept]

    def leave_out(self, places: Sequence[int | str], reason: str) -> None:
        runs: list[list[Any]] = []
        for place in dict.fromkeys(places):
            if runs and isinstance(place, int) and place == runs[-1][-1] + 1:
                runs[-1][1:] = [place]
            else:
                runs.append([place])
        which = ", ".join(" to ".join(map(str, run)) for run in runs)
        self.unused_rows.append(
            {"reason": reason, "which": f"{self.noun}{'s' * (len(places) > 1)} {which}"}
        )

    def report(self) -> TableReport:
        unused = [
            {"title": column.title, "reason": _why_unused(column)}
            for column in self.columns
            if column.title or column.changes
        ]
        unused += self.unused_columns
        return TableReport(str(self.path), len(self.places), self.used, unused, self.unused_rows)


def number(cell: str, unit: str = "") -> float:
    """Return a cell's number in `unit`, or NaN if it holds none."""
    try:
        short = len(cell) <= LONGEST_NUMBER
        return parse_quantity(cell, unit, comma_is_decimal=True) if short else math.nan
    except (ValueError, ArithmeticError):
        return math.nan


def written_unit(cell: str) -> str | None:
    """Return what follows a cell's number, in lower case, or None if it starts with no number."""
    parts = split_quantity(cell) if len(cell) <= LONGEST_NUMBER else None
    return parts[1].casefold().replace("°", "deg") if parts else None


def check_size(path: Path, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise InputError(
            f"{path} has {rows:,} rows of {columns:,} values. The limit is {MOST_ROWS:,} rows, and "
            f"{MOST_CELLS:,} values in all. Keep only the rows that you need."
        )


def _with_unit(name: str, column: Column) -> str:
    usual = {"power": "dbm", "phase": "deg", "freq": "hz", "tx_power": "dbm"}.get(name, "")
    unit = column.meaning.unit or usual
    return f"{name}_{unit}" if unit.isalpha() else name


def _why_unused(column: Column) -> str:
    if column.meaning.role == "ignore":
        return "as you asked"
    return "changes from row to row" if column.changes else "never changes"
