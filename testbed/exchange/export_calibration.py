"""Export a calibration for other tools, as a MATLAB file, as CSV or as Touchstone files."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.common.atomic import refuse_existing, staged, write_new
from testbed.common.paths import user_path
from testbed.errors import InputError
from testbed.files.calibration_file import field_unit, load_calibration
from testbed.records import Calibration

ENDINGS = {"MATLAB": ".mat", "CSV": ".csv", "Touchstone": ".s2p"}


@dataclass(frozen=True)
class _Arrays:
    """A calibration at its F frequencies. F is 1 if it has no band."""

    frequencies_hz: NDArray[np.float64]
    static: NDArray[Any]
    response: NDArray[Any]
    uncertainty: NDArray[Any]
    phase_error_deg: NDArray[np.float64]


def export_calibration(
    calibration: Calibration | str | Path, out: str | Path, *, element: int | None = None
) -> list[Path]:
    """Write the static path and the responses, at every frequency that a calibration has.

    The ending of `out` chooses the format. A .mat file holds arrays, and a .csv file has one row
    for each frequency, element and state. With .s2p, one Touchstone file is written for the static
    path and one for each state, whose S21 is what all the elements add in that state. With
    several antennas they are those of the beam, and a .mat file also holds each port's.

    Args:
        calibration: A `Calibration`, or the path of a file that holds one.
        out: The file to write, which must not exist yet. The names of the Touchstone files are made
            from it, as in cal-static.s2p and cal-state0.s2p for cal.s2p.
        element: For Touchstone only, write this element's responses in place of the sum of all.
            Elements count from 0, row by row.

    Returns:
        The paths of the files that were written.

    Raises:
        InputError: The calibration's file is missing, the ending or the element is unknown, an
            output file exists, or a Touchstone file would have no frequency.
        FileError: The calibration is damaged, or a file cannot be written.

    Example:
        >>> import testbed
        >>> result = testbed.run(backend="sim", out="simulated.h5")
        >>> [file.name for file in testbed.export_calibration(result.file, "responses.csv")]
        ['responses.csv']
    """
    out, ending = user_path(out), Path(out).suffix.lower()
    if ending not in ENDINGS.values():
        raise InputError(f"the ending chooses the format, so {out.name} must be .mat, .csv or .s2p")
    if element is not None and ending != ".s2p":
        raise InputError("only Touchstone takes one element; the other formats hold them all")
    if not isinstance(calibration, Calibration):
        calibration = load_calibration(calibration)
    arrays = _arrays(calibration)
    if ending == ".s2p":
        return _write_touchstone(calibration, arrays, out, element)
    with staged(out) as scratch:
        (_write_mat if ending == ".mat" else _write_csv)(calibration, arrays, scratch)
    return [out]


def _arrays(calibration: Calibration) -> _Arrays:
    if band := calibration.band:
        return _Arrays(
            band.frequencies_hz, band.static, band.response, band.uncertainty, band.phase_error_deg
        )
    estimate = calibration.estimate
    return _Arrays(
        np.array([calibration.frequency_hz]),
        np.array([estimate.model.static], complex),
        estimate.model.response[None],
        estimate.uncertainty[None],
        np.array([estimate.phase_error_deg]),
    )


def _write_mat(calibration: Calibration, arrays: _Arrays, path: Path) -> None:
    from scipy.io import savemat

    board, band = calibration.estimate.model.board, calibration.band
    variables = vars(arrays) | {
        "rows": float(board.rows),
        "columns": float(board.columns),
        "off_state": np.array([] if board.off_state is None else [board.off_state], float),
        "dead": np.array(calibration.estimate.dead, float),
        "groups": np.array(board.groups or [], float),
        "usable_hz": np.array((band and band.usable_hz) or [], float),
        "unit": field_unit(calibration.levels),
        "origin": calibration.origin.value,
        "surface": calibration.surface,
        "created": calibration.created,
    }
    if antennas := calibration.antennas:
        ports = antennas.model
        variables.update(beam=antennas.beam, port_static=ports.static, port_response=ports.response)
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def _write_csv(calibration: Calibration, arrays: _Arrays, path: Path) -> None:
    board, origin = calibration.estimate.model.board, calibration.origin.value
    places = [
        (element, element // board.columns + 1, element % board.columns + 1, state, layer)
        for element, state, layer in np.ndindex(arrays.response.shape[1:])
    ]
    titles = "origin frequency_hz part element row column state amplifier real imag uncertainty"
    with path.open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file)
        writer.writerow(titles.split())
        for point, static in enumerate(arrays.static.tolist()):
            hertz = float(arrays.frequencies_hz[point])
            lead = (origin, "" if np.isnan(hertz) else hertz)
            writer.writerow((*lead, "static", *[""] * 5, static.real, static.imag, ""))
            values = (
                each[point].ravel().tolist() for each in (arrays.response, arrays.uncertainty)
            )
            writer.writerows(
                (*lead, "element", *place, f"{value.real:.8g}", f"{value.imag:.8g}", f"{error:.3g}")
                for place, value, error in zip(places, *values, strict=True)
            )


def _write_touchstone(
    calibration: Calibration, arrays: _Arrays, out: Path, element: int | None
) -> list[Path]:
    board = calibration.estimate.model.board
    if np.isnan(arrays.frequencies_hz).any():
        raise InputError("Touchstone needs a frequency, and this calibration states none")
    if element is None:
        whose, added = "all the elements add", arrays.response.sum(axis=1, dtype=complex)
    elif 0 <= element < board.elements:
        whose, added = f"the element in {board.place(element)} adds", arrays.response[:, element]
    else:
        raise InputError(f"the elements count from 0 to {board.elements - 1}, not to {element}")
    curves = {"static": ("the static path", arrays.static)}
    for state, layer in np.ndindex(added.shape[1:]):
        what = f"what {whose} to the static path in state {state}{', amplified' * layer}"
        curves[f"state{state}{'-amplified' * layer}"] = what, added[:, state, layer]
    paths = [out.with_name(f"{out.stem}-{name}{out.suffix}") for name in curves]
    for path in paths:
        refuse_existing(path)
    for path, (what, values) in zip(paths, curves.values(), strict=True):
        lines = [
            f"! A calibration from the {calibration.origin.label}, written by ris-testbed.",
            f"! S21 is {what}.",
            f"! Its unit is {field_unit(calibration.levels)}.",
            "! S11, S12 and S22 were not measured, and are written as 0.",
            "# HZ S RI R 50",
            *(
                f"{hertz:.12g} 0 0 {value.real:.9e} {value.imag:.9e} 0 0 0 0"
                for hertz, value in zip(arrays.frequencies_hz, values, strict=True)
            ),
        ]
        write_new(path, "".join(f"{line}\n" for line in lines).encode("ascii"))
    return paths
