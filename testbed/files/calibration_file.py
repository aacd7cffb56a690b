"""Store a calibration in HDF5, as a file of its own or as a group inside a capture."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import h5py
import numpy as np

from calibration.antennas.model import Antennas, MultiportModel
from calibration.estimate import Check, Estimate
from calibration.model import Board, SurfaceModel
from testbed.common.atomic import staged
from testbed.common.levels import ABSOLUTE, RELATIVE, Levels, amplitude_unit
from testbed.common.paths import user_path
from testbed.common.table_report import TableReport
from testbed.errors import FileError
from testbed.files import hdf5
from testbed.files.band_group import read_band, write_band
from testbed.files.hdf5 import checksums
from testbed.radio.estimators.noise import Noise
from testbed.records import Calibration, Origin

_PORT_ARRAYS = ("static", "response", "uncertainty")


def save_calibration(calibration: Calibration, path: str | Path) -> None:
    """Save a calibration as a new HDF5 file, with its band. An existing file is never replaced.

    Args:
        calibration: The calibration, such as `calibrate` returns.
        path: The file to create.

    Raises:
        InputError: The file exists already, or its folder does not.
        FileError: The file cannot be written.
    """
    with staged(user_path(path)) as scratch, hdf5.created(scratch) as file:
        hdf5.stamp(file, "calibration")
        write_group(file, calibration)
        if calibration.band:
            write_band(file.create_group("band"), calibration.band)
        checksums.seal(file)


def load_calibration(path: str | Path) -> Calibration:
    """Load a calibration from its own file, or from a capture.

    Args:
        path: A calibration file, or a capture. If the run calibrated more than once, its last
            calibration is taken.

    Returns:
        The calibration, which `run` accepts in place of calibrating again. If a VNA made it, its
        `at` gives any other frequency of the band.

    Raises:
        InputError: There is no such file, or it is neither a calibration nor a capture.
        FileError: The calibration is damaged, or was written by a newer version.

    Example:
        Take the calibration out of a capture, and keep it as a file of its own:

        >>> import testbed
        >>> campaign = testbed.changed(testbed.load_campaign(), {"sweep.power_dbm": [-20]})
        >>> _ = testbed.run(campaign, backend="sim", out="run.h5")
        >>> testbed.save_calibration(testbed.load_calibration("run.h5"), "calibration.h5")
        >>> testbed.load_calibration("calibration.h5").estimate.model.board.elements
        128
    """
    path = user_path(path)
    with hdf5.reading(path), hdf5.open_file(path, "calibration", "capture") as file:
        group = file
        within: tuple[str, ...] = ("/",)
        if "calibrations" in file:
            group = file["calibrations"][str(len(file["calibrations"]) - 1)]
            within = (f"{group.name}/", f"{group.name}@")
        if wrong := [name for name in checksums.altered(file) if name.startswith(within)]:
            raise FileError(f"{path} is damaged, or was edited: {wrong[0]} fails its checksum")
        return read_group(group)


def field_unit(levels: Levels) -> str:
    """Return the unit of a field, which is a pure ratio only if both ends know dBm."""
    received, sent = (
        f" in {amplitude_unit(unit)}" * levels.relative
        for unit in (levels.receive, levels.transmit)
    )
    return f"received amplitude{received} / transmitted amplitude{sent}"


def write_levels(group: h5py.Group, levels: Levels) -> None:
    group.attrs.update(
        transmit_unit=levels.transmit, receive_unit=levels.receive, chain=levels.chain
    )


def read_levels(group: h5py.Group) -> Levels:
    """Return the units of a capture or a calibration. In format 1 they are always dBm."""
    sent, received = (group.attrs.get(f"{end}_unit", ABSOLUTE) for end in ("transmit", "receive"))
    if unknown := {sent, received} - {ABSOLUTE, RELATIVE}:
        raise ValueError(f"its levels are in {unknown.pop()!r}")
    return Levels(sent, received, group.attrs.get("chain", ""))


def write_group(group: h5py.Group, calibration: Calibration) -> None:
    """Write the calibration at its own frequency, which is all that a capture keeps."""
    estimate = calibration.estimate
    board = estimate.model.board
    group.attrs.update(
        origin=calibration.origin.value,
        created=calibration.created,
        surface=calibration.surface,
        frequency_hz=calibration.frequency_hz,
        rows=board.rows,
        columns=board.columns,
        states=board.states,
        off_state=-1 if board.off_state is None else board.off_state,
        noise_mw_hz=calibration.noise_per_hz.floor_mw,
        amplifier_noise_mw_hz=calibration.noise_per_hz.per_amplifier_mw,
        phase_error_deg=estimate.phase_error_deg,
        symbols=estimate.symbols,
        notes="\n".join(estimate.notes),
        method=estimate.method,
        ambiguous_mirror=int(estimate.ambiguous_mirror),
    )
    write_levels(group, calibration.levels)
    for name, values in (
        ("static", complex(estimate.model.static)),
        ("response", estimate.model.response),
        ("uncertainty", estimate.uncertainty),
    ):
        group.create_dataset(name, data=values).attrs["unit"] = field_unit(calibration.levels)
    group["dead"] = np.array(estimate.dead, dtype=np.int64)
    if estimate.check:
        check = asdict(estimate.check) | {"linear": int(estimate.check.linear)}
        # It stands outside the group, whose attributes the first release must all know.
        if (error := check.pop("field_error")) is not None:
            group.attrs["check_field_error"] = error
        group.create_group("check").attrs.update(check)
    if calibration.phase_noise_rad:
        group.attrs["phase_noise_rad"] = calibration.phase_noise_rad
    if calibration.link_gain_db is not None:
        group.attrs["link_gain_db"] = calibration.link_gain_db
    if calibration.tables:
        text = json.dumps([asdict(table) for table in calibration.tables])
        group["tables"] = np.frombuffer(text.encode("ascii"), np.uint8)
    if board.groups is not None:
        group["groups"] = board.groups
    if board.amplifier_groups is not None:
        group["amplifier_groups"] = board.amplifier_groups
    if calibration.antennas:
        unit = field_unit(calibration.levels)
        _write_antennas(group.create_group("antennas"), calibration.antennas, unit)


def _write_antennas(group: h5py.Group, antennas: Antennas, unit: str) -> None:
    for name in _PORT_ARRAYS:
        group.create_dataset(name, data=getattr(antennas.model, name)).attrs["unit"] = unit
    group["beam"] = antennas.beam
    group.create_dataset("moved", data=antennas.moved_rad).attrs["unit"] = "rad"
    group.attrs["gain_db"] = antennas.gain_db


def _read_antennas(group: h5py.Group, board: Board) -> Antennas:
    model = MultiportModel(board, *(group[name][()] for name in _PORT_ARRAYS))
    beam, moved_rad = group["beam"][()], group["moved"][()]
    shape = (model.count, board.elements, board.states, board.layers)
    if {model.response.shape, model.uncertainty.shape} != {shape} or not (
        beam.shape == moved_rad.shape == shape[:1]
    ):
        raise ValueError("the arrays of its antennas do not fit together")
    return Antennas(model, beam, moved_rad, float(group.attrs["gain_db"]))


def read_group(group: h5py.Group) -> Calibration:
    attrs = group.attrs
    board = Board(
        int(attrs["rows"]),
        int(attrs["columns"]),
        int(attrs["states"]),
        None if attrs["off_state"] < 0 else int(attrs["off_state"]),
        tuple(group["amplifier_groups"][()].tolist()) if "amplifier_groups" in group else None,
        tuple(group["groups"][()].tolist()) if "groups" in group else None,
    )
    tables = json.loads(group["tables"][()].tobytes()) if "tables" in group else []
    check = None
    if "check" in group:
        values = {name: value.item() for name, value in group["check"].attrs.items()}
        error = attrs["check_field_error"].item() if "check_field_error" in attrs else None
        check = replace(Check(**values), linear=bool(values["linear"]), field_error=error)
    return Calibration(
        Estimate(
            model=SurfaceModel(board, complex(group["static"][()]), group["response"][()]),
            uncertainty=group["uncertainty"][()],
            phase_error_deg=float(attrs["phase_error_deg"]),
            symbols=int(attrs["symbols"]),
            notes=tuple(attrs["notes"].splitlines()),
            method=attrs["method"],
            check=check,
            dead=tuple(group["dead"][()].tolist()),
            ambiguous_mirror=bool(attrs["ambiguous_mirror"]),
        ),
        Noise(float(attrs["noise_mw_hz"]), float(attrs["amplifier_noise_mw_hz"])),
        float(attrs["frequency_hz"]),
        surface=attrs["surface"],
        origin=Origin(attrs["origin"]),
        created=attrs["created"],
        phase_noise_rad=float(attrs.get("phase_noise_rad", 0.0)),
        levels=read_levels(group),
        band=read_band(group["band"], board) if "band" in group else None,
        link_gain_db=float(attrs["link_gain_db"]) if "link_gain_db" in attrs else None,
        tables=tuple(TableReport(**table) for table in tables),
        antennas=_read_antennas(group["antennas"], board) if "antennas" in group else None,
    )
