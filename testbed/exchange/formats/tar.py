"""Find the members of an archive, so that they can be read without unpacking it onto the disk."""

import tarfile
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TypeVar

from testbed.errors import InputError

_LARGEST_DESCRIPTION = 64 << 20
_MOST_MEMBERS = 1000
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Member:
    """A run of bytes in a file."""

    path: Path
    name: str
    offset: int
    declared_bytes: int

    @property
    def size(self) -> int:
        """The number of its bytes that are really there, if the file was cut short."""
        return max(0, min(self.declared_bytes, self.path.stat().st_size - self.offset))

    def description(self) -> bytes:
        """Read the whole of a small member, such as the one that describes the samples."""
        if self.size < self.declared_bytes:
            raise InputError(f"{self.path} is shorter than it declares: it ends in {self.name}")
        if self.size > _LARGEST_DESCRIPTION:
            raise InputError(f"{self.path}: {self.name} is too large to be a description")
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return file.read(self.size)


def members(path: Path) -> list[Member]:
    """List the archive's regular files, up to where it ends or is cut off."""
    found = []
    try:
        with tarfile.open(path, "r:") as archive, suppress(tarfile.ReadError):
            for number, entry in enumerate(archive):
                _check_count(path, number)
                name = PurePosixPath(entry.name).name
                # macOS adds a ._ file beside each one.
                if entry.isfile() and not entry.issparse() and not name.startswith("._"):
                    found.append(Member(path, name, entry.offset_data, entry.size))
    except (tarfile.TarError, ValueError, OverflowError, MemoryError, RecursionError) as error:
        raise InputError(f"{path} is not an uncompressed tar archive: {error}") from error
    return found


def unpacked(path: Path, most_bytes: int) -> dict[str, bytes]:
    """Read the files of a zip or a compressed tar archive into memory, by name."""
    found, total = {}, 0

    def is_wanted(number: int, name: str, size: int) -> bool:
        nonlocal total
        _check_count(path, number)
        if (total := total + max(size, 0)) > most_bytes:
            raise InputError(
                f"{path} holds more than {most_bytes / 1e6:,.0f} MB, the limit for a compressed "
                "archive. Unpack it first."
            )
        return not PurePosixPath(name).name.startswith("._")

    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for number, item in enumerate(zipped.infolist()):
                if is_wanted(number, item.filename, item.file_size):
                    with zipped.open(item) as member:
                        found[item.filename] = member.read(item.file_size)
        return found
    with tarfile.open(path) as archive:
        for number, entry in enumerate(archive):
            wanted = is_wanted(number, entry.name, entry.size) and entry.isfile()
            if wanted and (stream := archive.extractfile(entry)):
                found[entry.name] = stream.read()
    return found


def _check_count(path: Path, number: int) -> None:
    # This also ends the loop into which a negative size sends some versions of `tarfile`.
    if number >= _MOST_MEMBERS:
        raise InputError(f"{path} is damaged, or has more than the limit of {_MOST_MEMBERS} files")


def only(path: Path, candidates: list[_Found], what: str) -> _Found:
    """Return the one candidate, or raise `InputError` if there are none or several."""
    if not candidates:
        raise InputError(f"{path} holds no {what}: it is cut short, or is another kind of archive")
    if len(candidates) > 1:
        raise InputError(f"{path} holds more than one {what}. Save one recording to a file.")
    return candidates[0]
