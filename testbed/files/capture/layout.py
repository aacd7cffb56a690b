"""The datasets and attributes of a capture, as docs/reference/capture-file.md describes them."""

import json
import zlib
from dataclasses import fields

import h5py
import numpy as np
from numpy.typing import NDArray

from calibration.correction import Round
from calibration.model import Patterns
from calibration.synthesis import PatternSet
from testbed.common.levels import Levels, amplitude_unit
from testbed.files import calibration_file, hdf5
from testbed.radio.reception import PILOT, Impairments
from testbed.radio.transmit.frame import SlotKind
from testbed.records import SYMBOL, Codebook, Correction, Header, Origin, Status

PROGRESS = np.dtype([("blocks", "<u4"), ("complete", "<u4")])
"""The commit record: how many rows of /blocks are valid, and whether the run finished.

It has only eight bytes, so that the disk rewrites it in one piece.
"""

COUNTERS = ("point", "number", "status", "calibration")
READINGS = (
    "time_s",
    "level_dbm",
    "max_level_dbm",
    "sample_rate_hz",
    "gain",
    "delay_s",
    "frequency_offset_hz",
    "clock_offset_ppm",
)
IMPAIRMENTS = tuple(field.name for field in fields(Impairments))
# In file order: a file that is cut short loses its raw IQ first, then its last symbols.
ARRAYS = {"pilots": PILOT, "symbols": SYMBOL, "iq": np.dtype("<c8")}


def _block(readings: tuple[str, ...]) -> np.dtype[np.void]:
    """Return the type of a row of /blocks, which also says where the block's arrays are."""
    parts = (("start", "<u8"), ("count", "<u4"), ("crc32", "<u4"))
    return np.dtype(
        [(name, "<u4") for name in COUNTERS]
        + [(name, "<f8") for name in ("power_dbm", *readings)]
        + [(f"{array}_{part}", kind) for array in ARRAYS for part, kind in parts]
        + [("crc32", "<u4")]
    )


BLOCK = _block(READINGS + IMPAIRMENTS)
TABLES = {"blocks": BLOCK, **ARRAYS}


def _legend(codes: type[Status] | type[SlotKind]) -> str:
    return ", ".join(f"{code.value} {code.name.lower()}" for code in codes)


def notes(levels: Levels) -> dict[str, dict[str, str]]:
    """Return the attributes of each of `TABLES`, which give its units and explain its codes."""
    amplitude = amplitude_unit(levels.receive)
    return {
        "blocks": {
            "unit_power_dbm": levels.transmit,
            "unit_level_dbm": levels.transmit,
            "unit_max_level_dbm": levels.receive,
            "unit_gain": amplitude,
            "unit_time_s": "s since 1970",
            "status": _legend(Status),
        },
        "pilots": {"unit_received": amplitude, "kind": _legend(SlotKind)},
        "symbols": {"unit_received": amplitude, "word": "active label * patterns + pattern label"},
        "iq": {"unit": amplitude},
    }


def row_checksum(row: NDArray[np.void] | np.void) -> int:
    """Return the CRC-32 of a row of /blocks, leaving out its last field, which stores it."""
    return zlib.crc32(row.tobytes()[:-4])


def is_block(kind: np.dtype[np.void]) -> bool:
    """Return whether rows of /blocks have a known type. Each impairment's column is optional."""
    return kind == _block(READINGS + tuple(n for n in IMPAIRMENTS if n in (kind.names or ())))


def upgraded(rows: NDArray[np.void]) -> NDArray[np.void]:
    """Convert rows of any format version to the present one. Missing readings become NaN."""
    if rows.dtype == BLOCK:
        return rows
    new = np.zeros(len(rows), BLOCK)
    for name in BLOCK.names or ():
        new[name] = rows[name] if name in (rows.dtype.names or ()) else np.nan
    new["crc32"] = [row_checksum(row) for row in new]
    return new


def write_header(file: h5py.File, header: Header) -> None:
    hdf5.stamp(file, "capture")
    file.attrs.update(
        origin=header.origin.value,
        timing=header.timing,
        name=header.name.replace("\0", " "),
        started=header.started,
        software=header.software,
        seed=header.seed,
        tolerance_db=header.tolerance_db,
    )
    calibration_file.write_levels(file, header.levels)
    file["campaign_toml"] = header.campaign_toml
    file["bench_toml"] = header.bench_toml
    file["instruments_json"] = json.dumps(header.instruments, indent=1)
    file.create_dataset("power_dbm", data=header.power_dbm).attrs["unit"] = header.levels.transmit
    payload = file.create_group("payload")
    for stream, content in header.payload.items():
        payload[stream] = np.frombuffer(content, dtype=np.uint8)


def read_header(file: h5py.File) -> Header:
    attrs = file.attrs
    return Header(
        origin=Origin(attrs["origin"]),
        timing=attrs["timing"],
        name=attrs["name"],
        started=attrs["started"],
        software=attrs["software"],
        seed=int(attrs["seed"]),
        power_dbm=tuple(file["power_dbm"][()].tolist()),
        tolerance_db=float(attrs["tolerance_db"]),
        campaign_toml=file["campaign_toml"].asstr()[()],
        bench_toml=file["bench_toml"].asstr()[()],
        instruments=json.loads(file["instruments_json"][()]),
        payload={stream: data[()].tobytes() for stream, data in file["payload"].items()},
        levels=calibration_file.read_levels(file),
    )


def write_codebook(file: h5py.File, index: int, codebook: Codebook) -> None:
    calibration = file.create_group(f"calibrations/{index}")
    calibration_file.write_group(calibration, codebook.calibration)
    group, chosen = calibration.create_group("patterns"), codebook.pattern_set
    group.attrs.update(
        psk=codebook.psk, reference_row=codebook.reference_row, adapted=int(chosen.adapted)
    )
    group["states"] = chosen.patterns.states
    group["amplifiers"] = chosen.patterns.amplifiers.astype(np.uint8)
    group["lit"] = chosen.lit
    # The calibration may come from other radios than those that measured the points.
    modelled = calibration_file.field_unit(codebook.calibration.levels)
    measured = calibration_file.field_unit(calibration_file.read_levels(file))
    for name, values, unit in (
        ("psi", chosen.psi, "rad"),
        ("fields", chosen.fields, measured if codebook.correction else modelled),
        ("points", codebook.points, "multiples of a block's gain"),
    ):
        group.create_dataset(name, data=values).attrs["unit"] = unit
    if codebook.correction:
        _write_correction(
            calibration.create_group("correction"), codebook.correction, modelled, measured
        )


def _write_correction(
    group: h5py.Group, correction: Correction, modelled: str, measured: str
) -> None:
    rounds = correction.rounds
    group.attrs["fresh"] = int(correction.fresh)
    group.create_dataset("designed", data=correction.designed).attrs["unit"] = modelled
    group.create_dataset("fields", data=[each.fields for each in rounds]).attrs["unit"] = measured
    group["variance"] = [each.variance for each in rounds]
    group["states"] = [each.patterns.states for each in rounds]
    group["symbols"] = [each.symbols for each in rounds]


def _read_correction(group: h5py.Group, amplifiers: NDArray[np.bool_]) -> Correction:
    columns = (group[name][()] for name in ("states", "fields", "variance", "symbols"))
    rounds = tuple(
        Round(Patterns(states, amplifiers), fields, variance, int(symbols))
        for states, fields, variance, symbols in zip(*columns, strict=True)
    )
    return Correction(group["designed"][()], rounds, bool(group.attrs["fresh"]))


def read_codebooks(file: h5py.File) -> list[Codebook]:
    codebooks = []
    for index in range(len(file["calibrations"])):
        calibration = file[f"calibrations/{index}"]
        group = calibration["patterns"]
        chosen = PatternSet(
            patterns=Patterns(group["states"][()], group["amplifiers"][()].astype(bool)),
            lit=group["lit"][()],
            psi=group["psi"][()],
            fields=group["fields"][()],
            adapted=bool(group.attrs.get("adapted", 0)),
        )
        correction = None
        if "correction" in calibration:
            correction = _read_correction(calibration["correction"], chosen.patterns.amplifiers)
        codebooks.append(
            Codebook(
                calibration_file.read_group(calibration),
                chosen,
                int(group.attrs["psk"]),
                correction,
            )
        )
    return codebooks
