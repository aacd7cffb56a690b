"""The measurement results of a Keysight X-series IQ Analyzer, in peak volts.

Under the line of MeasResult titles, the columns are separate lists. The first alternates I and Q.
The second holds seven figures: the first is the sample interval and the fourth the sample count.
"""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from testbed.common.text import read_start, shown_encoding
from testbed.errors import InputError
from testbed.exchange.formats.iq_file import IqFile, centre_frequency, positive_number, whole_number

_TITLES = re.compile(r'\W*MeasResult0"? *([,;\t|]| (?=\S))', re.IGNORECASE)
_HEADER_WITHIN = 2000
_LONGEST_LINE = 4096


class NotXSeries(InputError):
    """The file is some other text."""


def open_xseries_csv(path: Path) -> IqFile:
    # Line by line, since a full record is hundreds of megabytes of text.
    with path.open(encoding=_encoding(path), errors="replace") as file:
        header, delimiter = _header(path, file)
        values, figures = _columns(path, file, delimiter, len(header) + 1)
    settings = {
        cells[0].strip().lower(): _plain(cells[1])
        for cells in csv.reader(header, delimiter=delimiter)
        if len(cells) > 1
    }
    interval_s = positive_number(path, "the sample interval", figures[0]) if figures else None
    declared = whole_number(path, "the sample count", figures[3]) if len(figures) > 3 else None
    samples = np.frombuffer(values, np.complex64, len(values) // 2)
    if declared is not None and len(samples) > declared:
        raise InputError(f"{path} declares {declared} samples, but holds {len(samples)}")
    return IqFile(
        path,
        "xseries-csv",
        len(samples),
        lambda start, count: samples[start : start + count].copy(),
        unit="V peak",
        sample_rate_hz=float(f"{1 / interval_s:.12g}") if interval_s else None,
        frequency_hz=centre_frequency(settings.get("center frequency")),
        declared_samples=declared,
        remarks=("is cut short: it ends before its sample count",) if declared is None else (),
        read_as="I and Q in turn, down the first column",
    )


def _encoding(path: Path) -> str:
    """Guess the text encoding. Only ASCII is read, so the code page makes no difference."""
    return shown_encoding(read_start(path, 4)) or "utf-8"


def _lines(file: TextIO) -> Iterator[str]:
    return iter(lambda: file.readline(_LONGEST_LINE), "")


def _header(path: Path, file: TextIO) -> tuple[list[str], str]:
    """Read up to the column titles; return the lines above them, and the delimiter."""
    header: list[str] = []
    for line in islice(_lines(file), _HEADER_WITHIN):
        if (mode := re.match(r"\W*(BASIC:\w+)", line.upper())) and mode[1] != "BASIC:WAV":
            raise InputError(f"{path} holds {mode[1]} results. Save the IQ Waveform measurement.")
        if titles := _TITLES.match(line):
            return header, titles[1]
        header.append(line)
    raise NotXSeries(
        f"{path} is not an X-series IQ Waveform result: no line begins MeasResult0,MeasResult1"
    )


def _columns(
    path: Path, file: TextIO, delimiter: str, titles_line: int
) -> tuple["array[float]", list[str]]:
    """Return the I and Q values of the first column, and the first four figures of the second."""
    values, figures = array("f"), list[str]()
    for number, line in enumerate(_lines(file), titles_line + 1):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if not any(cell.strip() for cell in cells):
            continue
        if not line.endswith("\n"):
            # The file may have been cut anywhere in its last cell.
            declared = whole_number(path, "the sample count", figures[3]) if len(figures) > 3 else 0
            if len(values) + 1 != 2 * declared and not (cells := cells[:-1]):
                continue
        try:
            value = float(_plain(cells[0]))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{path}, line {number}: {cells[0][:40]!r} is not a number of volts")
        if len(values) == len(figures) < 4 and len(cells) > 1:
            figures.append(_plain(cells[1]))
        values.append(value)
    return values, figures


def _plain(cell: str) -> str:
    """Undo a spreadsheet's decimal comma and typographic minus sign."""
    return cell.strip().replace(",", ".").replace("−", "-")
