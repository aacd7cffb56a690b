"""Store a calibration's band as a group of its HDF5 file."""

from dataclasses import astuple, fields

import h5py
import numpy as np

from calibration.band import Band
from calibration.estimate import Check
from calibration.model import Board

_UNITS = {
    "frequencies_hz": "Hz",
    "static": "S21",
    "response": "S21",
    "uncertainty": "S21",
    "phase_error_deg": "degrees",
    "interpolation_error": "share of the surface's field",
}
_CHECK = np.dtype(
    [
        (each.name, {"patterns": "<i4", "linear": "u1"}.get(each.name, "<f8"))
        for each in fields(Check)
    ]
)


def write_band(group: h5py.Group, band: Band) -> None:
    for name, unit in _UNITS.items():
        group.create_dataset(name, data=getattr(band, name)).attrs["unit"] = unit
    group["checks"] = np.array([astuple(check) for check in band.checks], _CHECK)
    group["dead"] = np.array(band.dead, dtype=np.int64)
    group.attrs.update(delays_s=band.delays_s, sweeps=band.sweeps, notes="\n".join(band.notes))


def read_band(group: h5py.Group, board: Board) -> Band:
    arrays, attrs = {name: group[name][()] for name in _UNITS}, group.attrs
    shape = (len(arrays["frequencies_hz"]), board.elements, board.states, board.layers)
    if arrays["response"].shape != shape:
        raise ValueError("its band does not fit its board")
    rows = (dict(zip(_CHECK.names or (), row, strict=True)) for row in group["checks"][()].tolist())
    return Band(
        board,
        **arrays,
        delays_s=tuple(attrs["delays_s"].tolist()),
        sweeps=int(attrs["sweeps"]),
        dead=tuple(group["dead"][()].tolist()),
        notes=tuple(attrs["notes"].splitlines()),
        checks=tuple(Check(**row | {"linear": bool(row["linear"])}) for row in rows),
    )
