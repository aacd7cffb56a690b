"""Read tables of delimited text, as people, instruments and spreadsheets write them.

The delimiter and the header line are found by trial. Every error names the file and the line.
"""

import csv
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np

from testbed.common.text import read_text
from testbed.errors import InputError, InputWarning
from testbed.files.tables.sheet import Column, Sheet, check_size, written_unit
from testbed.files.tables.titles import LONGEST, UNITS, key, meaning_of, with_unit

_DELIMITERS = "\t;,| "
_COMMENTS = ("#", "!", "%", "//")
_HEADER_WITHIN = 100  # The header must be among this many first lines.
_TITLES_TRIED = 32  # A header is known by this many titles at each of its ends.
_LONGEST_CELL = 2**24
# Rows that must agree on the form of a cell before a shorter one counts as cut off.
_ALIKE_ROWS = 8
# Keysight's network analysers put these round a block of rows.
_BLOCK_MARK = re.compile(r"(BEGIN( \w+)?|END)[,;\s]*")
# A quoted list that NumPy has printed over several lines.
_WRAPPED = re.compile(r'"(?:array\()?[\[(][\w\s.,+\-\[\]()=]*"')

Lines = list[tuple[int, str]]


def read_delimited(
    path: Path, header: str | None, named: Collection[str], no_header: Callable[[str], str]
) -> Sheet:
    """Read the table under its header, which is the line with the most titles that mean something.

    Text above the header, comments and empty rows are skipped. If the file has no header, the user
    may give one as `header`. Otherwise `no_header` is called with the file's first line, and
    returns the advice for the error message. `named` has the titles that the user has explained.
    """
    text = read_text(path, "table")
    last_line = text.count("\n") + 1
    check_size(path, last_line - 2, 1)
    lines = list(_lines(text))
    if not lines:
        raise InputError(f"{path} is empty.")
    top = [text for _, text in lines[:_HEADER_WITHIN]]
    found = _find_header(top, named) if header is None else _use_header(header, top, path)
    if found is None:
        raise InputError(
            f"{path}, line {lines[0][0]}: no header names the columns. {no_header(lines[0][1])}"
        )
    place, delimiter, titles = found
    check_size(path, len(lines) - place - 1, len(titles))
    sheet = Sheet(path, [], np.array([]), header_line=lines[max(place, 0)][0])
    if above := [n for n, text in lines[: place + bool(header)] if not _is_comment(text)]:
        sheet.leave_out(above, "above the table")
    numbers, rows = _rows(sheet, lines[place + 1 :], delimiter, titles)
    if rows and _are_units(rows[0]):
        numbers.pop(0)
        for index, unit in enumerate(rows.pop(0)):
            if meaning_of(unit).unit not in ("", meaning_of(titles[index]).unit):
                titles[index] += f" {unit}"
    if not rows:
        raise sheet.error("the header has no rows under it.")
    if _ends_cut_off(rows, unterminated=numbers[-1] == lines[-1][0] and not text.endswith("\n")):
        rows.pop()
        sheet.leave_out([cut := numbers.pop()], "cut off")
        warnings.warn(
            f"{path}, line {cut}: the last row is cut off, and is left out. If it is whole, write "
            "it as the others are, and end the line.",
            InputWarning,
            stacklevel=2,
        )
    sheet.places = np.array(numbers)
    for index, title in enumerate(titles):
        column = Column.of(title, [row[index] if index < len(row) else "" for row in rows])
        if not column.meaning.unit and (written := written_unit(column.cells[0]) or "") in UNITS:
            column.meaning = with_unit(column.meaning, UNITS[written])
        sheet.columns.append(column)
    return sheet


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold something, with their numbers. A wrapped cell is joined again."""
    text = _WRAPPED.sub(lambda cell: cell[0].replace("\n", "\r"), text)
    number = 1
    for line in text.split("\n"):
        if line.strip().strip(_DELIMITERS + '"') and not _BLOCK_MARK.fullmatch(line):
            yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def _rows(
    sheet: Sheet, lines: Lines, delimiter: str, titles: list[str]
) -> tuple[list[int], list[list[str]]]:
    numbers, rows, comments = [], [], []
    for number, text in lines:
        if _is_comment(text):
            comments.append(number)
            continue
        cells = _split(text, delimiter)
        if len(cells) > len(titles):
            raise InputError(
                f"{sheet.path}, line {number}: {len(cells)} values stand under {len(titles)} "
                f"column names. Name every column, and put quotes round a value that holds "
                f"{delimiter!r}."
            )
        # Logs that were joined end to end repeat their header.
        if cells and cells != titles:
            numbers.append(number)
            rows.append(cells)
    if comments:
        sheet.leave_out(comments, "comments")
    return numbers, rows


def _ends_cut_off(rows: list[list[str]], unterminated: bool) -> bool:
    """Return whether the last row looks incomplete, as when a logger was interrupted.

    It does if it has fewer cells than every other row. It also does if the file ends without a line
    end, in a cell that is shorter than all of at least eight above it: either in its decimals or,
    where all are equally long and have eight characters or more, as a whole.
    """
    *others, last = rows
    if not others or len(last) < min(map(len, others)):
        return bool(others)
    above = [cells[len(last) - 1] for cells in others if len(cells) >= len(last)]
    if not unterminated or len(above) < _ALIKE_ROWS:
        return False
    # What follows the decimal mark; or all of a long cell, such as a pattern.
    tails = [re.search(r"[.,]\d.*|$", cell) for cell in (*above, last[-1])]
    *usual, own = (len(tail[0]) if tail else 0 for tail in tails)
    lengths = set(map(len, above))
    return own < min(usual) or (len(lengths) == 1 and len(last[-1]) < min(lengths) >= 8)


def _use_header(header: str, lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """Do as `_find_header` for a header that the user gives. Rows start at the first numbers."""
    titles = [title.strip() for title in re.split("[,;]", header)]
    for place, text in enumerate(lines):
        splits = {delimiter: _split(text, delimiter) for delimiter in _DELIMITERS}
        fitting = [
            (len(cells) != len(titles), delimiter)
            for delimiter, cells in splits.items()
            if len(cells) > 1 and _has_number(cells)
            # Any sentence splits at blanks, so there the number of cells must match too.
            if delimiter != " " or len(cells) == len(titles)
        ]
        if fitting and not _is_comment(text):
            return place - 1, min(fitting, key=lambda fit: fit[0])[1], titles
    raise InputError(f"{path} has no row of numbers for the {len(titles)} columns {header}.")


def _ends(cells: list[str]) -> list[str]:
    return cells[:_TITLES_TRIED] + cells[_TITLES_TRIED:][-_TITLES_TRIED:]


def _is_number(cell: str) -> bool:
    return written_unit(cell) in ("", *UNITS) or bool(re.fullmatch(r"\(?[-+\d.eE ]+[ij]\)?", cell))


def _are_units(cells: list[str]) -> bool:
    return all(cell.strip("[]()°-").casefold() in ("", *UNITS) for cell in cells)


def _has_number(cells: list[str]) -> bool:
    return any(map(_is_number, _ends(cells)))


def _find_header(lines: list[str], named: Collection[str]) -> tuple[int, str, list[str]] | None:
    """Return the header's index among the lines, its delimiter and its titles, or None."""
    best, header = (False, False, 0, False), None
    for place, text in enumerate(lines):
        below = [line for line in lines[place + 1 :] if not _is_comment(line)][:2]
        for delimiter in filter(text.__contains__, _DELIMITERS):
            # numpy.savetxt writes the header as a comment.
            titles = _split(text.lstrip("#!%/"), delimiter)
            words = [t for t in _ends(titles) if len(t) <= LONGEST and not _is_number(t)]
            known = sum(key(title) in named or bool(meaning_of(title).role) for title in words)
            if len(titles) < 2 or not (known or (place == 0 and len(words) == len(titles))):
                continue
            under = [_split(line, delimiter) for line in below] or [[]]
            # A line of units may stand between the titles and the numbers.
            row = under[-1] if _are_units(under[0]) else under[0]
            lined_up = len(row) == len(titles) and not _has_number(titles)
            # A title in prose may use the same words, but no row of numbers lines up under it.
            score = (_has_number(row), delimiter != " " and known > 0, known, lined_up)
            if (known or (lined_up and score[0])) and score > best:
                best, header = score, (place, delimiter, titles)
    return header


def _is_comment(text: str) -> bool:
    """Return whether a line is a comment, and not data that merely starts with the same mark.

    OpenSourceRIS puts `!` or `#` before a pattern, and spreadsheets write errors such as `#N/A`.
    """
    text = text.lstrip()
    return text.startswith(_COMMENTS) and not re.match(r"[!#]0[xX]|#N/A|#[A-Z/0]+[!?]", text)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = " ".join(text.split())
    if len(text) > csv.field_size_limit():
        csv.field_size_limit(_LONGEST_CELL)
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
