"""Find a table's patterns, in whichever notation, and turn them into state codes."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sim.schemes import MAX_ELEMENTS
from testbed.files.tables.sheet import Column, Sheet, check_size
from testbed.files.tables.titles import Evidence, Meaning

Notation = Literal["hex", "binary", "digits", "list"]

FORMS = "hex such as 0xFF00…, or a list of states such as 0 1 3 2"
SWITCHED = {"off": 0, "on": 1, "false": 0, "true": 1}
_HEX = re.compile(r"(?:[!#]?0x)?([0-9a-f]+)", re.IGNORECASE)
_BINARY = re.compile(r"0b([01]+)")
_SEPARATORS = re.compile(r"[\s,;|\[\]()']+")
_UNMISTAKABLE = re.compile(r"[!#]?0x[0-9a-f]+|0b[01]+|[0-7]{12,}|[01]{4,}", re.IGNORECASE)
_LABEL = "id|ids|number|num|no|nr|index|idx|name"
_FEWEST_ELEMENTS = 4
# Rows that must lack leading zeros before a short pattern is taken to have lost its own.
_UNPADDED_ROWS = 8


@dataclass(frozen=True)
class Written:
    """State codes of shape (K, N), and how the file wrote them."""

    states: NDArray[np.uint8]
    notation: Notation
    rows: int | None = None
    """The board's rows, if each pattern was a matrix."""


def find_patterns(sheet: Sheet) -> Column | None:
    """Return the column of the patterns or their labels. One column for each element is joined."""
    titled = sheet.having("pattern")
    if stated := [column for column in titled if column.stated]:
        return sheet.best(stated, "pattern")
    whole = [column for column in titled if holds_patterns(column)]
    if not whole and (joined := _join_elements(sheet)):
        return joined
    unlabelled = [column for column in titled if not column.meaning.mentions(_LABEL)]
    by_values = [c for c in sheet.having("", "code") if c.changes and holds_patterns(c)]
    return sheet.best(whole or by_values or unlabelled or titled, "pattern")


def holds_patterns(column: Column) -> bool:
    if column.cells.dtype != object:
        return column.cells.ndim > 1
    return all(
        _UNMISTAKABLE.fullmatch(cell)
        or (len(tokens := _tokens(cell)) >= _FEWEST_ELEMENTS and _are_states(tokens))
        for cell in column.cells[:3]
    )


def read_patterns(sheet: Sheet, column: Column, elements: int | None) -> Written:
    """Read the patterns. `elements` is their size, if that is known from elsewhere."""
    notation: Notation = "list"
    rows, remarks = None, list[str]()
    if column.cells.dtype == object or column.cells.ndim == 1:
        notation = _notation(sheet, column)
        values = _parsed(sheet, column, notation, elements, remarks)
    else:
        values = column.cells.reshape(len(column.cells), -1)
        if column.cells.ndim == 3:
            rows = column.cells.shape[1]
            remarks.append(f"each is a {rows} × {column.cells.shape[2]} matrix, read row by row")
    _check_elements(sheet, values.shape[1])
    states = _codes(sheet, column, values, remarks)
    form = {"list": "state codes", "digits": "one digit each"}.get(notation, notation)
    sheet.use(column, f"patterns of {states.shape[1]:,} elements", form, "; ".join(remarks))
    return Written(states, notation, rows)


def _check_elements(sheet: Sheet, elements: int) -> None:
    if elements > MAX_ELEMENTS:
        raise sheet.error(f"a pattern has {elements:,} elements; the most is {MAX_ELEMENTS:,}.")
    check_size(sheet.path, len(sheet.places), elements)


def _tokens(cell: str) -> list[str]:
    return _SEPARATORS.sub(" ", cell.removeprefix("array").replace("−", "-")).split()


def _state(token: str) -> float:
    try:
        return float(SWITCHED.get(token.lower(), token))
    except ValueError:
        return np.nan


def _are_states(tokens: Any) -> bool:
    distinct = set(tokens)
    return len(distinct) <= 256 and all(np.isfinite(_state(str(token))) for token in distinct)


def _join_elements(sheet: Sheet) -> Column | None:
    """Replace columns such as e0, e1, e2… by one column of whole patterns."""
    families = defaultdict(list)
    for column in sheet.columns:
        if re.search(r"\d", column.title) and column.cells.dtype == object and not column.stated:
            families[re.sub(r"\d+", "#", column.title)].append(column)
    family = max(families.values(), key=len, default=[])
    if len(family) < _FEWEST_ELEMENTS or not _are_states(c.cells[0] for c in family):
        return None
    numbers = {column: re.findall(r"\d{1,9}", column.title) for column in family}
    if len(numbers[family[0]]) == 1:
        family.sort(key=lambda column: int(numbers[column][0]))
    # An empty cell must not shift the elements after it.
    cells = [
        " ".join(cell or "?" for cell in row)
        for row in zip(*(c.cells for c in family), strict=True)
    ]
    joined = Column.of(f"{family[0].title} … {family[-1].title}", cells)
    joined.meaning = Meaning("pattern", evidence=Evidence.WORD)
    sheet.columns[:] = [joined, *(column for column in sheet.columns if column not in numbers)]
    return joined


def _notation(sheet: Sheet, column: Column) -> Notation:
    """Return the notation that most rows use, so that an error names the odd row out."""
    cells = column.texts()
    if 2 * sum(bool(_BINARY.fullmatch(cell)) for cell in cells) > len(cells):
        return "binary"
    labelled = column.meaning.mentions(_LABEL) and not holds_patterns(column)
    if 2 * sum(bool(_SEPARATORS.search(cell)) for cell in cells) > len(cells):
        return "list"
    lettered = sum(bool(_HEX.fullmatch(cell)) and not cell.isdigit() for cell in cells)
    if column.meaning.mentions("hex") or 4 * lettered > len(cells):
        return "hex"
    if 0 < max(map(len, cells)) < 4 or labelled or column.cells.dtype != object:
        raise sheet.error(
            f"{column.title} is {cells[0]!r}, which names a pattern but does not give it. Give the "
            f"file that lists the patterns as --patterns, or put each pattern there: {FORMS}.",
            0,
        )
    return "digits"


def _parsed(
    sheet: Sheet, column: Column, notation: Notation, elements: int | None, remarks: list[str]
) -> NDArray[Any]:
    cells = column.texts()
    patterns = []
    for row, cell in enumerate(cells):
        if (pattern := _pattern(cell, notation)) is None:
            raise _not_a_pattern(sheet, cell, row)
        patterns.append(pattern)
    lengths = np.array([len(pattern) for pattern in patterns])
    _check_elements(sheet, int(lengths.max()))
    usual = int(np.bincount(lengths).argmax())
    if notation in ("hex", "binary"):
        # Python's hex() and bin() write a prefix, and never a leading zero.
        unpadded = all(re.match(r"0[xb]([^0]|0$)", cell) for cell in cells)
        if unpadded and len(cells) >= _UNPADDED_ROWS and np.ptp(lengths):
            usual = max(int(lengths.max()), elements or 0)
            _check_elements(sheet, usual)
            patterns = [np.pad(pattern, (usual - len(pattern), 0)) for pattern in patterns]
            lengths[:] = usual
            remarks.append("the leading zeros that were dropped are put back")
    if np.any(lengths != usual):
        row = int(np.argmax(lengths != usual))
        raise sheet.error(
            f"this pattern has {lengths[row]} elements and most have {usual}. Write it in full, "
            "leading zeros too.",
            row,
        )
    values = np.array(patterns)
    spare = usual - (elements or usual)
    if notation == "hex" and 0 < spare < 4 and not values[:, :spare].any():
        return values[:, spare:]
    return values


def _pattern(cell: str, notation: Notation) -> NDArray[Any] | None:
    if notation == "list":
        tokens = _tokens(cell)
        known = {token: _state(token) for token in set(tokens)}
        good = tokens and np.all(np.abs(list(known.values())) <= 360)
        return np.array([known[token] for token in tokens], np.float32) if good else None
    form = {"hex": _HEX, "binary": _BINARY}.get(notation, "([0-9]+)")
    if not (match := re.fullmatch(form, cell)):
        return None
    digits = f"{int(match[1], 16):0{4 * len(match[1])}b}" if notation == "hex" else match[1]
    return np.frombuffer(digits.encode(), np.uint8) - ord("0")


def _not_a_pattern(sheet: Sheet, cell: str, row: int) -> Exception:
    if "..." in cell:
        return sheet.error("NumPy printed this pattern with … in it. Save its .tolist().", row)
    return sheet.error(
        f"{cell[:70]!r} is not a pattern like the others. Write {FORMS} (0 to 255), the same way "
        "in every row.",
        row,
    )


def _codes(
    sheet: Sheet, column: Column, values: NDArray[Any], remarks: list[str]
) -> NDArray[np.uint8]:
    """Return state codes. Signs and evenly spaced phases count from the lowest."""
    levels = np.unique(values).astype(float)
    steps = np.diff(levels) if np.all(np.abs(levels) <= 360) else np.array([])
    even = 0 < len(steps) < 16 and any(
        np.allclose(steps, turn / len(levels), rtol=5e-3) for turn in (360, 2 * np.pi)
    )
    if even or levels.tolist() == [-1, 1]:
        remarks.append(", ".join(f"{v:.4g} is state {code}" for code, v in enumerate(levels)))
        return np.searchsorted(levels, values).astype(np.uint8)
    if not np.isin(levels, np.arange(256)).all():
        good = np.isin(values, np.arange(256)).all(axis=1)
        raise _not_a_pattern(sheet, str(column.cells[good.argmin()]), int(good.argmin()))
    if levels[0] > 0 and len(levels) > 1:
        remarks.append("codes count from 0, but no element is ever in state 0")
    elif column.cells.dtype == object and re.search("(?i)o[nf]|true|false", column.cells[0]):
        remarks.append("off is state 0, on is state 1")
    return values.astype(np.uint8)
