"""Create and open our HDF5 files, and say clearly when a file is damaged or is something else.

`checksums` guards their contents, and `buffers` works round two failures of the HDF5 library.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from testbed.errors import FileError, InputError
from testbed.files.hdf5.buffers import MemoryFile, Padded

VERSIONS = {"capture": 2, "calibration": 2}
_PREFIX = "ris-testbed "
_DAMAGE = (OSError, KeyError, ValueError, RuntimeError, TypeError, IndexError, OverflowError)


def stamp(file: h5py.File, kind: str) -> None:
    """Mark a file as a capture or a calibration, of the present format version."""
    file.attrs["format"] = _PREFIX + kind
    file.attrs["format_version"] = VERSIONS[kind]


@contextmanager
def created(path: Path, **options: int) -> Iterator[h5py.File]:
    """Yield a new HDF5 file in memory, and write it to `path` when the `with` block ends.

    The HDF5 library does not recover from a full disk, whereas a plain write only raises `OSError`.
    """
    memory = MemoryFile()
    with h5py.File(memory, "w", **options) as file:
        yield file
    with path.open("wb") as out:
        for offset, content in memory.pieces:
            out.seek(offset)
            out.write(content)
        out.truncate(memory.size)


def kind_of(path: Path) -> str:
    """Return "capture" or "calibration", whichever the file is."""
    with reading(path), open_file(path, *VERSIONS) as file:
        return str(file.attrs["format"]).removeprefix(_PREFIX)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what h5py raises on a damaged file into a `FileError` that names `path`."""
    try:
        yield
    except _DAMAGE as error:
        raise FileError(f"{path} is damaged or cannot be read: {error}") from error


def open_file(path: Path, *kinds: str) -> h5py.File:
    """Open a file for reading, and refuse one that is none of `kinds` or has a newer format."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    wanted = " or ".join(kinds)
    with reading(path):
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not a {wanted}: it is not an HDF5 file")
        file = _open(path)
        try:
            stamped = str(file.attrs.get("format", ""))
            kind = stamped.removeprefix(_PREFIX) if stamped.startswith(_PREFIX) else None
            if kind not in kinds:
                found = f"a {kind}" if kind else "another program's HDF5 file"
                raise InputError(f"{path} is not a {wanted}: it is {found}")
            if (found_version := int(file.attrs["format_version"])) > VERSIONS[kind]:
                raise FileError(
                    f"{path} has format version {found_version}, but this ris-testbed reads up to "
                    f"{VERSIONS[kind]}. Upgrade ris-testbed."
                )
        except BaseException:
            file.close()
            raise
    return file


class RowReader:
    """Reads rows of a dataset faster than slicing, in which h5py works out the types each time."""

    def __init__(self, dataset: h5py.Dataset, kind: np.dtype[Any]) -> None:
        self._dataset, self._kind = dataset.id, kind
        self._space, self._type = dataset.id.get_space(), h5py.h5t.py_create(kind)

    def read(self, start: int, count: int) -> NDArray[Any]:
        rows = np.empty(count, self._kind)
        if count:
            self._space.select_hyperslab((start,), (count,))
            self._dataset.read(h5py.h5s.create_simple((count,)), self._space, rows, self._type)
        return rows


def missing_bytes(file: h5py.File) -> int:
    """Return how much shorter the file is than it declares, as after an interrupted copy."""
    return file.missing_bytes if isinstance(file, _ReadOnlyFile) else 0


def _open(path: Path) -> h5py.File:
    try:
        return _ReadOnlyFile(path)
    except OSError as error:
        if not (found := re.search(r"truncated file.*stored_eof = (\d+)", str(error))):
            raise
    size, declared_bytes = path.stat().st_size, int(found[1])
    with suppress(*_DAMAGE), ExitStack() as undo:
        file = _ReadOnlyFile(path, declared_bytes)
        undo.callback(file.close)
        # Missing blocks fail their checksums, but all that precedes them must be there.
        if file["blocks"].id.get_offset() <= size:
            undo.pop_all()
            return file
    raise OSError(f"it is cut short by {declared_bytes - size:,} bytes, too many to salvage it")


class _ReadOnlyFile(h5py.File):  # type: ignore[misc]
    """A file that HDF5 reads through a Python file object, and so cannot recognise.

    Given a name, HDF5 shares one handle among all in a process who open that file, and refuses
    those whose settings differ, such as a user's own h5py. No lock is taken, and none is needed,
    since nothing that a reader relies on is ever rewritten in place.

    HDF5 also refuses a file that is shorter than its `declared_bytes`, so zeros are added to it.
    """

    def __init__(self, path: Path, declared_bytes: int = 0) -> None:
        self.missing_bytes = max(0, declared_bytes - path.stat().st_size)
        self._source = Padded(path, declared_bytes)
        try:
            super().__init__(self._source, "r")
        except BaseException:
            self._source.close()
            raise

    def close(self) -> None:
        super().close()
        self._source.close()
