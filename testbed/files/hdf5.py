"""Open our HDF5 files, and say clearly when a file is something else."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from testbed.errors import FileError, InputError

VERSIONS = {"capture": 1, "calibration": 1}
_PREFIX = "ris-testbed "


def stamp(file: h5py.File, kind: str) -> None:
    file.attrs["format"] = _PREFIX + kind
    file.attrs["format_version"] = VERSIONS[kind]


def kind_of(path: Path) -> str:
    with reading(path), open_file(path, *VERSIONS) as file:
        return str(file.attrs["format"]).removeprefix(_PREFIX)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Explain what h5py raises on a damaged file."""
    try:
        yield
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise FileError(f"{path} is damaged or cannot be read: {error}") from error


def open_file(path: Path, *kinds: str) -> h5py.File:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    wanted = " or ".join(kinds)
    with reading(path):
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not a {wanted}: it is not an HDF5 file")
        # Nothing that a reader relies on is ever rewritten in place, so it needs no lock.
        file = h5py.File(path, "r", locking=False)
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
