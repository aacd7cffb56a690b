"""File objects for two cases that HDF5 cannot cope with: a full disk and a truncated file."""

import io
import os
from pathlib import Path
from typing import Any


class MemoryFile(io.RawIOBase):
    """A file in memory that stores only what is written, so that spare rows cost nothing."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None, /) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, buffer: Any, /) -> int:
        content = bytes(buffer)
        self.pieces.append((self._position, content))
        self.size = max(self.size, self.seek(len(content), os.SEEK_CUR))
        return len(content)

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = bytes(len(view))
        for offset, content in self.pieces:
            start = offset - self._position
            low, high = max(start, 0), min(start + len(content), len(view))
            if low < high:
                view[low:high] = content[low - start : high - start]
        self._position += len(view)
        return len(view)


class Padded(io.FileIO):
    """A file that reads as if it were padded with zeros up to `size` bytes."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(path)
        self._size = size

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if whence == os.SEEK_END:
            return super().seek(max(self._size, super().seek(0, os.SEEK_END)) + offset)
        return super().seek(offset, whence)

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        count = 0
        # One call may read less than was asked for, as it always does above 2 GiB.
        while count < len(view) and (more := super().readinto(view[count:])):
            count += more
        view[count:] = bytes(len(view) - count)
        return len(view)
