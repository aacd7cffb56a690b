"""Describe a capture, a calibration or an IQ recording as plain data."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from calibration.antennas.model import Antennas
from calibration.band import Band
from calibration.band.result import MOST_INTERPOLATION_ERROR
from sim.common.units import to_db
from testbed.common.paths import user_path
from testbed.exchange.formats import is_recording, open_recording
from testbed.files import hdf5
from testbed.files.calibration_file import load_calibration
from testbed.files.capture.reader import Capture
from testbed.records import Calibration, Status


def info(
    path: str | Path, format: str | None = None, *, variable: str | None = None
) -> dict[str, Any]:
    """Describe what a capture, a calibration file or another tool's IQ recording holds.

    Args:
        path: The file. It is only read.
        format: The format of a recording that does not show it, as for `open_recording`.
        variable: The variable of a MATLAB file that holds the samples, as for `open_recording`.

    Returns:
        The plain data that `ris info --json` prints. Its `kind` is "capture", "calibration" or
        "recording". Among other keys, a capture has `complete`, `symbols`, `power_dbm`,
        `points_measured` and `warnings`. A calibration has `frequency_hz`, `phase_error_deg`,
        `check` and `band`. Both have `levels`, which says whether their levels are in dBm or dBFS.
        A recording has `read_as`, `samples`, `sample_rate_hz`, `segments`, `mean_power_dbm` and
        `mean_power_dbfs`. A level that its format cannot give is None.

    Raises:
        InputError: The file is missing or is none of these kinds, or the format is unknown.
        FileError: The file is too damaged to read.

    Example:
        >>> import testbed
        >>> result = testbed.run(backend="sim", out="simulated.h5")
        >>> facts = testbed.info(result.file)
        >>> facts["kind"], facts["complete"], facts["power_dbm"]
        ('capture', True, [3.0, 5.0, 7.0, 9.0])
    """
    path = user_path(path)
    if format or variable or is_recording(path):
        recording = open_recording(path, format, variable=variable)
        return {"file": str(path), "kind": "recording", **recording.describe()}
    kind = hdf5.kind_of(path)
    facts = _capture(path) if kind == "capture" else describe_calibration(load_calibration(path))
    return {"file": str(path), "kind": kind, **facts}


def describe_calibration(calibration: Calibration) -> dict[str, Any]:
    """Return a calibration's surface, accuracy and notes as plain data."""
    estimate, floor_mw = calibration.estimate, calibration.noise_per_hz.floor_mw
    board = estimate.model.board
    return {
        "origin": calibration.origin.value,
        "created": calibration.created,
        "surface": calibration.surface,
        "frequency_hz": calibration.frequency_hz,
        "rows": board.rows,
        "columns": board.columns,
        "states": board.states,
        "off_state": board.off_state,
        "amplifiers": board.amplifier_groups is not None,
        "groups": len(set(board.groups)) if board.groups else board.elements,
        "method": estimate.method,
        "check": estimate.check and asdict(estimate.check),
        "dead": [board.place(element) for element in estimate.dead],
        "ambiguous_mirror": estimate.ambiguous_mirror,
        "symbols": estimate.symbols,
        "phase_error_deg": estimate.phase_error_deg,
        "noise_dbm_hz": to_db(floor_mw) if floor_mw > 0 else None,
        "levels": calibration.levels.as_dict(),
        "notes": list(estimate.notes),
        "link_gain_db": calibration.link_gain_db,
        "tables": [asdict(table) for table in calibration.tables],
        "band": calibration.band and _band(calibration.band),
        "antennas": calibration.ports,
        "beam": calibration.antennas and _beam(calibration.antennas),
    }


def _beam(antennas: Antennas) -> dict[str, Any]:
    return {
        "power_shares": (np.abs(antennas.beam) ** 2).tolist(),
        "phases_deg": np.degrees(np.angle(antennas.beam)).tolist(),
        "moved_deg": np.degrees(antennas.moved_rad).tolist(),
        "gain_db": antennas.gain_db if np.isfinite(antennas.gain_db) else None,
    }


def _band(band: Band) -> dict[str, Any]:
    errors = band.interpolation_error
    tested = errors[np.isfinite(errors)]
    return {
        "start_hz": float(band.frequencies_hz[0]),
        "stop_hz": float(band.frequencies_hz[-1]),
        "points": len(band.frequencies_hz),
        "usable_hz": band.usable_hz and list(band.usable_hz),
        "sweeps": band.sweeps,
        "failed_checks": sum(not check.linear for check in band.checks),
        "interpolation_error": float(tested.max()) if len(tested) else None,
        "coarse_steps": int(np.sum(~(errors <= MOST_INTERPOLATION_ERROR))),
    }


def _capture(path: Path) -> dict[str, Any]:
    with Capture(path) as capture:
        capture.verify()
        header, rows, codebook = capture.header, capture.rows, capture.codebooks[-1]
        tries = Counter(rows["status"].tolist())
        return {
            "origin": header.origin.value,
            "timing": header.timing,
            "name": header.name,
            "started": header.started,
            "software": header.software,
            "complete": capture.complete,
            "warnings": list(capture.warnings),
            "symbols": int(rows["symbols_count"].sum()),
            "blocks": tries[Status.OK],
            "rejected": {s.name.lower(): tries[s] for s in Status if s != Status.OK and tries[s]},
            "iq_samples": int(rows["iq_count"].sum()),
            "power_dbm": list(header.power_dbm),
            "levels": header.levels.as_dict(),
            "psk": codebook.psk,
            "patterns": codebook.patterns,
            "seed": header.seed,
            "payload_bytes": {stream: len(data) for stream, data in header.payload.items()},
            "points_measured": codebook.correction is not None,
            "calibration": describe_calibration(codebook.calibration),
            "instruments": header.instruments,
        }
