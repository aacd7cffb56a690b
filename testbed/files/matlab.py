"""Read the arrays of a MATLAB file: versions 4 to 7 through SciPy, and 7.3 through h5py.

Nothing in a file is ever run, and no other file that it names is opened.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import FileError, InputError

MOST_VALUES = 1 << 27
"""How many numbers a file may hold. They are all read into memory, at up to 16 bytes each."""
_MOST_ARRAYS = 100_000
_DEEPEST = 8
# The codes of version 5: the types of elements, and then the classes of arrays.
_NUMBER_TYPES, _ARRAY, _COMPRESSED = {*range(1, 8), 9, 12, 13, 16, 17, 18}, 14, 15
_NUMERIC, _SPARSE, _OBJECT = range(4, 16), 5, 17

_Named = Iterator[tuple[str, NDArray[Any]]]


def load_matlab(path: Path, most_values: int = MOST_VALUES) -> dict[str, NDArray[Any]]:
    """Return a file's arrays by name, each with the shape that MATLAB shows for it.

    A structure's fields and a cell array's cells are named as in MATLAB, such as "log.power",
    "runs(2).power" and "traces{3}". Text is an array of strings, with one for each row. Objects,
    such as tables, and sparse matrices are left out.

    Raises:
        InputError: It is not a MATLAB file, is damaged, or holds more than `most_values` numbers.
        FileError: It cannot be opened.
    """
    import h5py

    try:
        path.open("rb").close()
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from error
    budget = _Budget(path, most_values)
    try:
        with warnings.catch_warnings(action="ignore"):
            if not h5py.is_hdf5(path):
                return dict(_classic(path, budget))
            with path.open("rb") as stream, h5py.File(stream, "r") as file:
                return dict(_members(file, "", budget, 0))
    except InputError:
        raise
    except Exception as error:
        # Neither library checks a file first, so a damaged one can raise almost anything.
        cause = str(error).split("\n")[0][:100]
        raise InputError(f"{path} is cut short or is not a MATLAB file: {cause}") from error


class _Budget:
    """Counts arrays before they are read, since a small compressed file can hold a huge one."""

    def __init__(self, path: Path, most_values: int) -> None:
        self._path, self._most_values = path, most_values
        self._values = self._arrays = 0

    def spend(self, shape: tuple[int, ...]) -> None:
        self._values += math.prod(map(int, shape))
        self._arrays += 1
        if self._values > self._most_values or self._arrays > _MOST_ARRAYS:
            raise self._too_large()

    def check_bytes(self, count: int) -> None:
        if count > 16 * self._most_values + 256 * _MOST_ARRAYS:
            raise self._too_large()

    def _too_large(self) -> InputError:
        return InputError(
            f"{self._path} is too large: a MATLAB file may hold {self._most_values:,} numbers "
            f"in {_MOST_ARRAYS:,} arrays. Save only the part that is needed."
        )


def _classic(path: Path, budget: _Budget) -> _Named:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    budget.check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        if matfile_version(stream)[0] == 1:
            content = memoryview(path.read_bytes())
            _survey(content[128:], "<" if bytes(content[126:128]) == b"IM" else ">", budget)
            del content
        else:
            for _, shape, kind in whosmat(stream):
                budget.spend(() if kind == "sparse" else shape)
        stream.seek(0)
        for name, value in loadmat(stream).items():
            if not name.startswith("__"):
                yield from _flattened(name, value, 0)


def _survey(content: memoryview, order: str, budget: _Budget) -> None:
    """Count the arrays of a version 5 to 7 file, and check the types of their parts.

    SciPy unpacks whatever it finds, and a wrong type can crash the whole Python process there. The
    layout is that of MathWorks' "MAT-File Format".
    """
    for kind, data in _elements(content, order):
        if kind != _COMPRESSED:
            _survey_array(data, order, budget)
            continue
        _, length = struct.unpack(f"{order}II", zlib.decompressobj().decompress(data[:4096], 8))
        budget.check_bytes(length)
        unpacked = zlib.decompressobj().decompress(data, 8 + length)
        _survey_array(memoryview(unpacked)[8:], order, budget)


def _survey_array(content: memoryview, order: str, budget: _Budget) -> None:
    parts = list(islice(_elements(content, order), _MOST_ARRAYS + 8))
    if not parts:
        return budget.spend((0,))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    # Numbers follow the flags, the shape and the name. A sparse matrix first has two of indices.
    wanted = 4 + is_complex + 2 * (kind == _SPARSE)
    if kind in _NUMERIC and sum(part in _NUMBER_TYPES for part, _ in parts[:wanted]) != wanted:
        raise ValueError("an array lacks its values")
    if len(parts[0][1]) != 8:
        raise ValueError("an array lacks its flags")
    has_shape = kind not in (_SPARSE, _OBJECT)
    shape = np.frombuffer(parts[1][1], f"{order}u4").tolist() if has_shape else []
    if kind in _NUMERIC and has_shape and not 2 <= len(shape) <= 32:
        raise ValueError("an array lacks its shape")
    budget.spend(tuple(shape[:32]))
    for part, data in parts:
        if part == _ARRAY:
            _survey_array(data, order, budget)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the data of each element. Up to 4 bytes may lie in the tag itself."""
    place = 0
    while place + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, place)
        if kind >> 16:
            yield kind & 0xFFFF, content[place + 4 : place + 4 + min(kind >> 16, 4)]
            length = 0
        else:
            yield kind, content[place + 8 : place + 8 + length]
        place += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _flattened(name: str, value: Any, depth: int) -> _Named:
    # SciPy gives MATLAB's objects as subclasses of ndarray.
    if type(value) is not np.ndarray or depth > _DEEPEST:
        return
    if value.dtype.names:
        for index, item in enumerate(value.ravel("F"), 1):
            owner = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _flattened(f"{owner}.{field}", item[field], depth + 1)
    elif value.dtype == object:
        for index, item in enumerate(value.ravel("F"), 1):
            yield from _flattened(f"{name}{{{index}}}", item, depth + 1)
    else:
        yield name, value


def _members(group: Any, prefix: str, budget: _Budget, depth: int) -> _Named:
    import h5py

    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield from _node(group[name], prefix + name, budget, depth)


def _node(node: Any, name: str, budget: _Budget, depth: int) -> _Named:
    """Yield the arrays of a version 7.3 variable. HDF5 holds their axes in reverse order."""
    import h5py

    budget.spend(getattr(node, "shape", None) or ())
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if depth > _DEEPEST or {"MATLAB_sparse", "MATLAB_object_decode"} & set(node.attrs):
        return
    if isinstance(node, h5py.Group):
        yield from _members(node, f"{name}.", budget, depth + 1)
    elif node.external or node.is_virtual:
        return
    elif node.attrs.get("MATLAB_empty"):
        yield name, np.empty((0, 0), str if kind == "char" else float)
    elif h5py.check_ref_dtype(node.dtype):
        # A field of an array of structures is stored like a cell array, but has no class.
        owner, _, field = name.rpartition(".")
        for index, reference in enumerate(node[()].ravel(), 1):
            part = f"{owner}({index}).{field}" if owner and not kind else f"{name}{{{index}}}"
            yield from _node(node.file[reference], part, budget, depth + 1)
    elif node.dtype.names == ("real", "imag"):
        parts = node[()].T
        values = np.empty(parts.shape, np.result_type(parts.dtype["real"], np.complex64))
        values.real, values.imag = parts["real"], parts["imag"]
        yield name, values
    elif kind == "char":
        rows = np.atleast_2d(node[()].T).astype("<u2")
        yield name, np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
    elif node.dtype.kind in "biufc":
        yield name, np.atleast_2d(node[()].T)
