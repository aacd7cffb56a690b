"""Readers for other tools' IQ files, with one module for each format.

`open_recording` picks the reader by the ending of the file's name, or else by its first bytes.
Every reader returns an `IqFile`, so start reading at `iq_file`. See
docs/reference/recording-formats.md.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from testbed.common.paths import user_path
from testbed.common.text import read_start
from testbed.errors import InputError
from testbed.exchange.formats import wav
from testbed.exchange.formats.iq_file import IqFile, reading
from testbed.exchange.formats.iq_tar import open_iq_tar
from testbed.exchange.formats.mat import open_mat
from testbed.exchange.formats.raw import open_iqw, open_raw
from testbed.exchange.formats.sigmf_file import COMPRESSED, DATA, META, open_sigmf
from testbed.exchange.formats.wv import open_wv
from testbed.exchange.formats.xseries_csv import NotXSeries, open_xseries_csv

FORMATS: dict[str, tuple[Callable[[Path], IqFile], tuple[str, ...]]] = {
    "sigmf": (open_sigmf, (META, DATA, ".sigmf", *COMPRESSED)),
    "iq.tar": (open_iq_tar, (".tar",)),
    "wv": (open_wv, (".wv",)),
    "xseries-csv": (open_xseries_csv, (".csv", ".tsv", ".txt")),
    "wav": (wav.open_wav, (".wav", ".rf64")),
    "mat": (open_mat, (".mat",)),
    "iqw": (open_iqw, (".iqw",)),
    "iqw-iiqq": (partial(open_iqw, order="iiqq"), ()),
    "iqw-iqiq": (partial(open_iqw, order="iqiq"), ()),
    "cf32": (partial(open_raw, format="cf32"), (".cf32", ".fc32", ".cfile")),
    "cf64": (partial(open_raw, format="cf64"), (".cf64", ".fc64")),
    "cs16": (partial(open_raw, format="cs16"), (".cs16", ".ci16")),
    "sc16": (partial(open_raw, format="cs16"), (".sc16",)),
    "cs8": (partial(open_raw, format="cs8"), (".cs8", ".ci8")),
    "sc8": (partial(open_raw, format="cs8"), (".sc8",)),
    "cu8": (partial(open_raw, format="cu8"), (".cu8",)),
    # Tools use these endings for samples of any type, so the values must show it.
    "raw": (open_raw, (".dat", ".bin", ".raw", ".iq")),
}
_STARTS = {b"{TYPE:": "wv", b"MATLAB": "mat", **dict.fromkeys(wav.STARTS, "wav")}
_HDF5 = b"\x89HDF"
_ADVICE = f"If it is an IQ recording, give --format, one of {', '.join(FORMATS)}."


def is_recording(path: Path) -> bool:
    """Return whether the file can only be a recording, and not a capture or a calibration."""
    if not path.is_file() or path.suffix.lower() in (".h5", ".hdf5"):
        return False
    with reading(path), path.open("rb") as file:
        return file.read(4) != _HDF5


def _format_of(path: Path) -> str | None:
    name, start = path.name.lower(), read_start(path, 6)
    named = next((kind for kind, (_, endings) in FORMATS.items() if name.endswith(endings)), None)
    shown = next((kind for mark, kind in _STARTS.items() if start.startswith(mark)), None)
    return shown if shown and named != "sigmf" else named


def open_recording(
    path: str | Path, format: str | None = None, *, variable: str | None = None
) -> IqFile:
    """Open an IQ file that another tool wrote.

    A file that is shorter than it declares is read as far as it goes, with a sentence in
    `warnings`. Of several channels, the first is read. `read_as` says how it was understood.

    Args:
        path: The file. For a SigMF pair, give either of its two files.
        format: "sigmf", "iq.tar", "wv", "xseries-csv", "wav", "mat", "iqw-iiqq", "iqw-iqiq",
            "cf32", "cf64", "cs16", "cs8" or "cu8". It is needed only if neither the file's name
            nor its contents show the format.
        variable: The variable of a MATLAB file that holds the samples, such as "rx", or the two
            that hold I and Q, such as "re,im". It is needed only if there are several.

    Returns:
        The recording, from which samples can be read in pieces. It need not be closed.

    Raises:
        InputError: The file is missing, empty or not valid, or its format is not known.
        FileError: The file cannot be read.

    Example:
        >>> import numpy as np
        >>> import testbed
        >>> np.full(1000, 0.5j, np.complex64).tofile("carrier.cf32")
        >>> recording = testbed.open_recording("carrier.cf32")
        >>> recording.samples, recording.read(0, 2).tolist()
        (1000, [0.5j, 0.5j])
    """
    path = user_path(path)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    with reading(path):
        if not path.stat().st_size:
            raise InputError(f"{path} is empty")
        format = format or _format_of(path)
        if format not in FORMATS:
            unknown = "neither its name nor its first bytes tell its format"
            problem = f"there is no format {format!r}" if format else unknown
            raise InputError(f"{path}: {problem}. {_ADVICE}")
        if variable and format != "mat":
            raise InputError(f"--variable is for MATLAB files, and {path} is not one")
        try:
            return open_mat(path, variable) if variable else FORMATS[format][0](path)
        except NotXSeries as error:
            raise InputError(f"{error}. {_ADVICE}") from None
