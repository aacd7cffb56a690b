"""Look up a log's pattern numbers or names in a second file, which lists the patterns."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from testbed.common.table_report import TableReport
from testbed.common.text import read_text
from testbed.errors import InputError
from testbed.files.tables import array_files
from testbed.files.tables.arrays import pattern_array
from testbed.files.tables.delimited import read_delimited
from testbed.files.tables.patterns import Written, find_patterns, holds_patterns, read_patterns
from testbed.files.tables.sheet import Column, Sheet, check_size

_FORM = "It needs a column pattern, and may have a column id."


def look_up(
    log: Sheet, labels: Column, path: Path, elements: int | None
) -> tuple[Written, TableReport]:
    """Return the pattern of each row of the log, and how the file of patterns was read."""
    book = _read(path)
    column = find_patterns(book)
    if column is None:
        raise book.error(f"it lists no patterns. {_FORM}")
    written = read_patterns(book, column, elements)
    check_size(log.path, len(log.places), written.states.shape[1])
    wanted = [_label(text) for text in labels.texts()]
    # A folder's rows are known by the whole names of their files too.
    spellings = [wanted, list(map(_label, log.places))] if log.noun == "file" else [wanted]
    matches = [
        (sum(label in known for label in spelling), ids, spelling, known)
        for ids in book.columns
        if ids.cells.ndim == 1
        for known in [{_label(text): row for row, text in enumerate(ids.texts())}]
        for spelling in spellings
    ]
    matches = [m for m in matches if m[0] or m[1].meaning.mentions("id|number|no|index")]
    if matches:
        most = max(match[0] for match in matches)
        best = [match for match in matches if match[0] == most]
        _, ids, wanted, known = best[0]
        if any([m[3].get(x) for x in m[2]] != [known.get(x) for x in wanted] for m in best[1:]):
            raise book.error(f"{ids.title!r} and {best[1][1].title!r} both fit the log. Keep one.")
        last = np.array([known[_label(text)] for text in ids.texts()])
        same = np.all(written.states == written.states[last], axis=1)
        book.require(ids, same, "as for another pattern. Give each its own.")
        book.use(ids, "the pattern's label")
        remark = ""
    else:
        count = len(book.places)
        if "0" not in wanted and str(count) not in wanted:
            raise book.error(
                f"it does not say whether the labels in {log.path.name} count its {count} patterns "
                "from 0 or from 1. Add a column id."
            )
        first = int("0" not in wanted)
        known, remark = {str(first + row): row for row in range(count)}, f"they count from {first}"
    log.require(
        labels, np.array([each in known for each in wanted]), f"which {path} does not list."
    )
    log.use(labels, f"the label of a pattern in {path.name}", remark=remark)
    rows = [known[label] for label in wanted]
    book.keep(np.isin(np.arange(len(book.places)), rows), "that were not measured")
    return replace(written, states=written.states[rows]), book.report()


def _label(text: str) -> str:
    """Return a label in a form in which 7, 007, 7.0 and 7.s2p are the same."""
    text = re.sub(r"\.(s\d+p|ts|csv|txt|0+)$", "", text.strip().casefold())
    return text.lstrip("0") or "0" if text.isdecimal() else text


def _read(path: Path) -> Sheet:
    if path.suffix.lower() in array_files.ENDINGS:
        arrays = array_files.read_arrays(path)
        sheet = Sheet(path, [Column.of(*each) for each in arrays.items()], np.array([]), "row")
        column = pattern_array(sheet)
        sheet.columns, sheet.places = [column], np.arange(len(column.cells)) + 1
        return sheet
    text = read_text(path, "table")
    if path.suffix.lower() == ".json":
        try:
            return _from_json(path, json.loads(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a list of patterns in JSON: {error}") from error
    lines = {n: line.strip() for n, line in enumerate(text.split("\n"), 1) if line.strip()}
    bare = Column.of("pattern", list(lines.values()))
    if lines and holds_patterns(bare):
        return Sheet(path, [bare], np.array(list(lines)))
    numbered = bool(lines) and re.match(r"\d+[,;\t ]", bare.cells[0])
    return read_delimited(path, "id,pattern" if numbered else None, (), lambda _: _FORM)


def _from_json(path: Path, data: Any) -> Sheet:
    """Read a list of patterns or of records, or a mapping from labels to either."""
    while isinstance(data, dict):
        inner = [value for value in data.values() if isinstance(value, list | dict)]
        if len(inner) != 1 or not inner[0]:
            break
        data = inner[0]
    if not data or not isinstance(data, list | dict):
        raise ValueError("it lists nothing")
    items = list(data.values() if isinstance(data, dict) else data)
    records = [item if isinstance(item, dict) else {"pattern": item} for item in items]
    titles = list(dict.fromkeys(title for record in records for title in record))
    check_size(path, len(records), len(titles))
    columns = [Column.of(t, [str(record.get(t, "")) for record in records]) for t in titles]
    columns += [Column.of("id", list(data))] if isinstance(data, dict) else []
    return Sheet(path, columns, np.arange(len(records)) + 1, "entry")
