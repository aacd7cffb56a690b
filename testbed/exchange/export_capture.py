"""Export a capture's results, symbols and raw IQ for other tools. Nothing is overwritten."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from testbed.analysis.comparator import compare
from testbed.common.atomic import refuse_existing, staged, write_new
from testbed.common.levels import Levels, amplitude_unit
from testbed.common.paths import user_path
from testbed.config.campaign import stored_campaign
from testbed.errors import FileError, InputError
from testbed.exchange.formats.iq_file import Samples
from testbed.exchange.formats.sigmf_writer import write_sigmf
from testbed.files.capture.reader import Capture
from testbed.records import Header, Status

# A variable of a version 5 .mat file holds 2 GB, and a received symbol takes 8 bytes.
_MOST_MAT_SYMBOLS = 250_000_000


def export_results(path: str | Path, out: str | Path) -> list[Path]:
    """Write a capture's results as CSV, with one row for each sweep point.

    A row has the measured and predicted error rates, their intervals, the loss, the verdict, the
    SNR and the units of the levels. A figure that is not known is an empty cell.

    Args:
        path: The capture.
        out: The CSV file to write, which must not exist yet.

    Returns:
        A list with the path of the file that was written.

    Raises:
        InputError: `path` is not a capture or holds no blocks, or `out` exists or has no folder.
        FileError: The capture cannot be read, or the file cannot be written.
    """
    refuse_existing(user_path(out))
    with Capture(path) as capture:
        header = capture.header
    comparison = compare(path)
    if not comparison.points:
        raise InputError(f"{path} holds no blocks yet")
    run = {
        "file": Path(path).name,
        "name": header.name,
        "note": stored_campaign(header.campaign_toml, path).note,
        "origin": _origin(header),
        "complete": comparison.complete,
        "run_verdict": comparison.verdict.value,
    }
    rows = []
    for point in comparison.points:
        facts = point.as_dict() | {"rejected": point.measured.rejected.total()}
        facts["predicted_ser"] = facts.pop("predicted")
        facts["snr_db"] = facts.pop("snr_db")
        rows.append(dict(_flat(run | facts | _units(header.levels))))
    # A point with no usable block has no prediction, and so fewer cells.
    titles = max((list(row) for row in rows), key=len)
    text = io.StringIO()
    csv.writer(text).writerows([titles, *([_cell(row.get(t)) for t in titles] for row in rows)])
    # Excel takes a file with no byte-order mark for the local code page.
    write_new(user_path(out), text.getvalue().encode("utf-8-sig", "replace"))
    return [user_path(out)]


def export_symbols(path: str | Path, out: str | Path) -> list[Path]:
    """Write a capture's received symbols and decisions as a MATLAB file.

    The columns `received` (in `unit`), `sent`, `decided` and `block` have one row for each symbol.
    `power_dbm` (in `transmit_unit`), `snr_db` and `points` have one for each block. Blocks count
    from 1 and words from 0, so in MATLAB symbol k was sent as `points(block(k), sent(k) + 1)`.

    Args:
        path: The capture.
        out: The .mat file to write, which must not exist yet.

    Returns:
        A list with the path of the file that was written.

    Raises:
        InputError: `path` is not a capture, it holds no symbols or over 250 million, or `out`
            exists or has no folder.
        FileError: The capture cannot be read, or the file cannot be written.
    """
    from scipy.io import savemat

    refuse_existing(user_path(out))
    with Capture(path) as capture:
        header, codebooks = capture.header, capture.codebooks
        total = int(capture.rows["symbols_count"].sum())
        if not 0 < total <= _MOST_MAT_SYMBOLS:
            raise InputError(
                f"{path} holds {total:,} symbols, and a .mat file takes 1 to "
                f"{_MOST_MAT_SYMBOLS:,}. MATLAB's h5read opens the capture itself."
            )
        kinds = {"received": "c8", "sent": "u2", "decided": "u2", "block": "u4"}
        columns = {name: np.empty(total, kind) for name, kind in kinds.items()}
        end, power_dbm, points = 0, [], []
        for block in capture.blocks():
            if block.status is Status.OK:
                power_dbm.append(header.power_dbm[block.point])
                points.append(block.gain * codebooks[block.calibration].points)
                start, end = end, end + len(block.symbols)
                for name, column in columns.items():
                    column[start:end] = len(points) if name == "block" else block.symbols[name]
    snr_db = {point.measured.power_dbm: point.snr_db for point in compare(path).points}
    variables = {name: column[:end] for name, column in columns.items()} | {
        "power_dbm": np.array(power_dbm),
        "snr_db": np.array([snr_db[power] for power in power_dbm]),
        "points": np.array(points),
        "psk": float(codebooks[0].psk),
        "patterns": float(codebooks[0].patterns),
        "unit": amplitude_unit(header.levels.receive),
        **_units(header.levels),
        "name": header.name,
        "origin": _origin(header),
        "complete": capture.complete,
    }
    with staged(user_path(out)) as scratch, scratch.open("wb") as file:
        savemat(file, variables, oned_as="column")
    return [user_path(out)]


def export_iq(path: str | Path, out: str | Path) -> list[Path]:
    """Write a capture's raw IQ as a SigMF recording.

    Each attempt at a block becomes one SigMF segment with an annotation. Damaged IQ is left out.

    Args:
        path: The capture, made with `capture.keep_iq = true`.
        out: The name of the two files, to which .sigmf-meta and .sigmf-data are added. They must
            not exist yet.

    Returns:
        The paths of the .sigmf-meta and the .sigmf-data file.

    Raises:
        InputError: `path` is not a capture, it holds no raw IQ or IQ at several sample rates, or an
            output file exists or has no folder.
        FileError: None of the IQ can be read, or a file cannot be written.
    """
    with Capture(path) as capture:
        header, rows = capture.header, capture.rows[capture.rows["iq_count"] > 0]
        if not len(rows):
            raise InputError(f"{path} holds no raw IQ. Set capture.keep_iq = true for the run.")
        if len(rates := np.unique(rows["sample_rate_hz"])) > 1:
            raise InputError(f"{path} holds IQ at {len(rates)} sample rates, and SigMF takes one")
        fields = {
            "core:sample_rate": float(rates[0]),
            "core:description": header.name,
            "ris:origin": _origin(header),
            "ris:complete": capture.complete,
            **{f"ris:{key}": value for key, value in _units(header.levels).items()},
        }
        if not header.level_from_pilots:
            fields["ris:unit"] = amplitude_unit(header.levels.receive)
        frequency = {"core:frequency": stored_campaign(header.campaign_toml, path).frequency_hz}
        segments: list[dict[str, Any]] = []
        annotations: list[dict[str, Any]] = []

        def pieces() -> Iterator[Samples]:
            """Yield the IQ of each block, and annotate it only then: damage shows on reading."""
            start = 0
            for block in filter(lambda block: len(block.iq), capture.blocks(iq=True)):
                label = f"{header.levels.sent(header.power_dbm[block.point])}, block {block.number}"
                segments.append({"core:sample_start": start, **frequency})
                annotations.append(
                    {
                        "core:sample_start": start,
                        "core:sample_count": len(block.iq),
                        "core:label": label,
                        "ris:status": block.status.label,
                    }
                )
                start += len(block.iq)
                yield block.iq
            if not start:
                raise FileError(f"none of the raw IQ in {path} can be read; see ris info")

        return write_sigmf(user_path(out), pieces(), fields, segments, annotations)


def _units(levels: Levels) -> dict[str, str]:
    return {"transmit_unit": levels.transmit, "receive_unit": levels.receive, "chain": levels.chain}


def _origin(header: Header) -> str:
    imported = ", imported" if header.imported else ""
    return header.origin.value + imported + (", level from pilots" * header.level_from_pilots)


def _flat(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the column title and value of each entry, flattening mappings and intervals."""
    for key, value in facts.items():
        if isinstance(value, tuple):
            yield from _flat(dict(zip(("low", "high"), value, strict=True)), f"{prefix}{key}_")
        elif isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}_")
        else:
            yield prefix + key, value


def _cell(value: Any) -> Any:
    """Return a value in a form that a spreadsheet will not misread."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if not isinstance(value, str):
        return value
    # A spreadsheet set to semicolons or tabs starts a new cell at each, and a row at a line end.
    text = "".join(c if c.isprintable() else " " for c in value).replace(";", ",").strip()
    # What begins with anything but a letter may be taken for a formula, a number or a date.
    return text if not text or text[0].isalpha() else f"'{text}"
