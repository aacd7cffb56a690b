"""Make a table of a folder that has one sweep for each pattern or state, in a file of its own."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.common.text import read_text
from testbed.errors import InputError
from testbed.files.tables.selection import nearest_rows
from testbed.files.tables.sheet import Column, Sheet, check_size
from testbed.files.tables.titles import Evidence, Meaning, meaning_of

TOUCHSTONE = re.compile(r"\.(s[1-9]p|ts)", re.IGNORECASE)
LABEL = "file name"
MOST_FILES = 50_000
MOST_MB = 2000
_TEXT = (".csv", ".txt", ".tsv", ".dat", ".prn")
_TOKEN = re.compile(
    r"0x[0-9a-f]+|0b[01]+|(?:(?<![a-z0-9])-)?\d+(?:[.,]\d+|p\d+(?=v))?(?:m?v(?![a-z]))?|[a-z]+|.",
    re.IGNORECASE,
)


def read_folder(
    path: Path,
    read_file: Callable[[Path], Sheet],
    frequency_hz: float | None,
    of_states: bool,
    patterns: Path | None,
) -> Sheet:
    """Return each file's rows at the frequency, labelled by the part of its name that differs."""
    try:
        every = sorted(f for f in path.iterdir() if f.is_file() and not f.name.startswith("."))
        every = [file for file in every if not (patterns and file.resolve() == patterns.resolve())]
        files = [file for file in every if TOUCHSTONE.fullmatch(file.suffix)]
        for ending in _TEXT:
            files = files or [file for file in every if file.suffix.lower() == ending]
        large = len(files) > MOST_FILES or sum(f.stat().st_size for f in files) > MOST_MB * 1e6
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if large:
        raise InputError(f"{path} is over the limit of {MOST_FILES:,} files and {MOST_MB:,} MB.")
    if len(files) < 2:
        raise InputError(f"{path} needs a Touchstone or CSV file for each pattern or state.")

    parts: list[Sheet] = []
    for file in files:
        part = read_file(file)
        if sweep := part.best(part.having("frequency"), "freq"):
            part.keep(nearest_rows(part, sweep, frequency_hz)[0], "at other frequencies")
        if parts and [c.title for c in part.columns] != [c.title for c in parts[0].columns]:
            raise InputError(f"{file} has other columns than {files[0].name}. Move one away.")
        parts.append(part)
    counts = [len(part.places) for part in parts]
    check_size(path, sum(counts), len(parts[0].columns))
    columns = [
        replace(column, cells=np.concatenate([part.columns[index].cells for part in parts]))
        for index, column in enumerate(parts[0].columns)
    ]
    common, labels = _labels([file.stem for file in files])
    volts = meaning_of(common).role == "voltage" or labels[0][-1:] in "vV"
    role = ("voltage" if volts else "code") if of_states else "pattern"
    meaning = Meaning(role, "v" * (role == "voltage"), Evidence.WORD)
    columns.append(Column(LABEL, meaning, np.repeat(np.array(labels, object), counts)))
    sheet = Sheet(path, columns, np.repeat([file.name for file in files], counts), "file")
    if others := sorted({file.name for file in every} - {file.name for file in files}):
        sheet.leave_out(others, "of another kind")
    for reason in ("at other frequencies", "cut off"):
        hit = [p.path.name for p in parts if any(reason in r["reason"] for r in p.unused_rows)]
        if hit:
            which = "in every file" if len(hit) == len(files) else f"in {', '.join(hit)}"
            sheet.unused_rows.append({"reason": reason, "which": f"rows {which}"})
    return sheet


def _labels(stems: list[str]) -> tuple[str, list[str]]:
    """Return what all names share at their ends, and what is left of each without that."""
    names, common = [_TOKEN.findall(stem) for stem in stems], []
    for end in (0, -1):
        while all(len(name) > 1 and name[end] == names[0][end] for name in names):
            common.append(names[0][end])
            for name in names:
                name.pop(end)
    # 2p5V is how a file's name spells 2.5 V.
    labels = [re.sub(r"(?i)(?<=\d)p(?=\d+v$)", ".", "".join(name)) for name in names]
    return " ".join(common), labels


def read_touchstone(path: Path) -> Sheet:
    """Return one row for each frequency, and one complex column for each S-parameter."""
    # skrf.Network(path) would first try to unpickle the file. This class only parses text.
    from skrf.io.touchstone import Touchstone

    text = read_text(path, "table")
    if re.search(r"(?i)\[number of ports\]\s*\d\d", text):
        raise InputError(f"{path} has more than 9 ports, which is the limit.")
    source = io.StringIO(text)
    source.name = path.name
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, values = Touchstone(source).get_sparameter_arrays()
        if not len(frequencies_hz):
            raise ValueError("it has no rows")
    except Exception as error:  # The library raises almost anything for a damaged file.
        raise InputError(f"{path} is cut short, or is not a Touchstone file: {error}") from error
    columns = [Column.of("frequency (Hz)", np.asarray(frequencies_hz))]
    for row, column in np.ndindex(values.shape[1:]):
        name = f"s{row + 1}{column + 1}"
        meaning = Meaning("complex", parameter=name)
        columns.append(Column(name.upper(), meaning, values[:, row, column]))
    return Sheet(path, columns, np.arange(len(frequencies_hz)) + 1, "point")
