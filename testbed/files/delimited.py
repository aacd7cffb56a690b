"""Users' tables of delimited text, as people, instruments and spreadsheets write them."""

import csv
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.files.text import read_text

_DELIMITERS = "\t;,| "
_COMMENTS = ("#", "!", "%", "//")
_HEADER_WITHIN = 100
_UNITS = {"db", "dbm", "lin", "linear", "deg", "degree", "degrees", "rad", "radian", "radians"}
_UNITS |= {"hz", "khz", "mhz", "ghz", "v", "mv", "w", "mw"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    words: tuple[str, ...]
    """The title in lower case, less its unit: `S21 Phase [°]` has `s21` and `phase`."""
    unit: str


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    path: Path
    header_line: int
    columns: tuple[Column, ...]
    rows: tuple[Row, ...]

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def find(self, names: Collection[str]) -> Column | None:
        """The one column whose title has one of these words; a title of that word alone wins."""
        found = [column for column in self.columns if set(column.words) & set(names)]
        found = [column for column in found if len(column.words) == 1] or found
        if len(found) > 1:
            raise self.error(
                self.header_line,
                f"the columns {found[0].title!r} and {found[1].title!r} seem to hold the same "
                "thing. Remove or rename one.",
            )
        return found[0] if found else None

    def numbers(self, column: Column) -> NDArray[np.float64]:
        return np.array([self._number(row, column) for row in self.rows])

    def require(self, column: Column, good: NDArray[np.bool_], problem: str) -> None:
        """Refuse the first row that is not `good`."""
        if not good.all():
            row = self.rows[int(good.argmin())]
            raise self.error(row.line, f"{column.title} is {row.cells[column.index]}, {problem}")

    def only(self, kept: NDArray[np.bool_]) -> "Sheet":
        return replace(self, rows=tuple(self.rows[index] for index in np.flatnonzero(kept)))

    def _number(self, row: Row, column: Column) -> float:
        cell = row.cells[column.index]
        text = cell.replace("−", "-")
        if _NUMBER.fullmatch(text) and math.isfinite(value := float(text.replace(",", "."))):
            return value
        found = f"is {cell[:40]!r}" if cell else "is empty"
        raise self.error(
            row.line, f"{column.title} {found}. Write a plain number, or remove the row."
        )


def read_sheet(path: Path, names: Collection[str], no_header: Callable[[str], str]) -> Sheet:
    """Read the table under the line that names most of `names`, in two columns or more.

    Titles above it, comments and empty rows are passed over. `no_header` is given the file's first
    line and words the fix for a file that has no such line.
    """
    lines = [
        (number, text)
        for number, text in enumerate(read_text(path).split("\n"), 1)
        if text.strip().strip(_DELIMITERS + '"')
    ]
    if not lines:
        raise InputError(f"{path} is empty.")
    header = _find_header([text for _, text in lines[:_HEADER_WITHIN]], set(names))
    if header is None:
        raise InputError(
            f"{path}, line {lines[0][0]}: no header names the columns. {no_header(lines[0][1])}"
        )

    place, delimiter, columns = header
    titles = [column.title for column in columns]
    sheet = Sheet(path, lines[place][0], columns, ())
    rows = []
    for number, text in lines[place + 1 :]:
        cells = _split(text, delimiter)
        # Logs that were joined end to end repeat their header.
        if _is_comment(text) or cells == titles:
            continue
        if len(cells) > len(columns):
            raise sheet.error(
                number,
                f"{len(cells)} values stand under {len(columns)} column names. Name every column, "
                f"and put quotes round a value that holds {delimiter!r}.",
            )
        rows.append(Row(number, (*cells, *[""] * (len(columns) - len(cells)))))
    if not rows:
        raise sheet.error(sheet.header_line, "the header has no rows under it.")
    return replace(sheet, rows=tuple(rows))


def _find_header(lines: list[str], names: set[str]) -> tuple[int, str, tuple[Column, ...]] | None:
    """The header's place among the lines, its delimiter and its columns."""
    best, header = (False, False, 0), None
    for place, text in enumerate(lines):
        below = next((line for line in lines[place + 1 :] if not _is_comment(line)), "")
        for delimiter in _DELIMITERS:
            # numpy.savetxt writes the header as a comment.
            titles = _split(text.lstrip("#!%/"), delimiter)
            columns = tuple(_column(index, title) for index, title in enumerate(titles))
            known = sum(bool(names & set(column.words)) for column in columns)
            # A title in prose may use the same words, but no row of numbers lines up under it.
            cells = _split(below, delimiter)
            numeric = any(_NUMBER.fullmatch(cell.lstrip("−")) for cell in cells)
            score = (numeric, delimiter != " ", known)
            if known and len(titles) > 1 and score > best:
                best, header = score, (place, delimiter, columns)
    return header


def _is_comment(text: str) -> bool:
    """OpenSourceRIS puts `!` or `#` before a pattern, and spreadsheets write `#N/A`."""
    text = text.lstrip()
    return text.startswith(_COMMENTS) and not re.match(r"[!#]0[xX]|#N/A|#[A-Z/0]+[!?]", text)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = " ".join(text.split())
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _column(index: int, title: str) -> Column:
    words = re.findall(r"[^\W_]+", title.lower().replace("°", " deg"))
    unit = words.pop() if len(words) > 1 and words[-1] in _UNITS else ""
    return Column(index, title, tuple(words), unit)
