"""Load the named arrays of a MATLAB or NumPy file. Nothing is ever unpickled.

The cells of a cell array, or the fields of an array of structures, are stacked along a new first
axis, so that `results{1}.s21`, `results{2}.s21`… become the one array `results.s21`.
"""

import re
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.common.text import read_start
from testbed.errors import InputError
from testbed.files.matlab import load_matlab

ENDINGS = (".mat", ".npz", ".npy")
MOST_MB = 1000
"""The limit on a file's arrays once they are unpacked. A MATLAB number counts as 8 bytes."""


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    start = read_start(path, 6)
    if path.suffix.lower() == ".mat":
        loaded = load_matlab(path, MOST_MB * 1_000_000 // 8)
    else:
        loaded = _load_numpy(path, start)
    stacks = defaultdict(list)
    for name, array in loaded.items():
        stacks[re.sub(r"[{(]\d+[})]", "", name)].append(array.squeeze())
    return {
        name: np.stack(parts).squeeze()
        for name, parts in stacks.items()
        if parts[0].size
        and len({(part.shape, part.dtype.kind == "U") for part in parts}) == 1
        and parts[0].dtype.kind in "biufcU"
    }


def _load_numpy(path: Path, start: bytes) -> dict[str, NDArray[Any]]:
    try:
        if start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                _check_size(path, sum(member.file_size for member in archive.infolist()))
            with path.open("rb") as file:
                loaded = dict(np.load(file, allow_pickle=False))
        elif start == b"\x93NUMPY":
            _check_size(path, path.stat().st_size)
            loaded = {path.stem: np.load(path, allow_pickle=False)}
        else:
            raise ValueError("it does not begin as one")
    except InputError:
        raise
    except Exception as error:  # The libraries raise almost anything for a damaged file.
        if "allow_pickle" in str(error):
            raise InputError(
                f"{path} holds pickled objects, which could run code and are never opened. Save "
                "plain arrays of numbers."
            ) from error
        raise InputError(f"{path} is cut short or is not a NumPy file: {error}") from error
    return {
        f"{name}.{field}" if field else name: array[field] if field else array
        for name, array in loaded.items()
        if isinstance(array, np.ndarray)
        for field in array.dtype.names or [""]
    }


def _check_size(path: Path, unpacked: int) -> None:
    if unpacked > MOST_MB * 1_000_000:
        raise InputError(
            f"{path} is too large: it unpacks to more than {MOST_MB:,} MB. Save only the arrays "
            "that you need."
        )
