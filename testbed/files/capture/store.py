"""Append blocks to an HDF5 file in such a way that a crash cannot lose what is already saved.

HDF5 has no journal, so a writer that is killed while it updates the file's structure can lose the
whole file. The HDF5 library is therefore used only to lay out a file, under a scratch name, with
spare rows in every dataset. A block is written into the spare rows as plain bytes, and becomes
valid when the commit record /progress is updated. When the spare rows run out, a larger file is
laid out, and replaces the old one in one step.
"""

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from testbed.common.atomic import staged, writing
from testbed.errors import FileError
from testbed.files import hdf5
from testbed.files.capture import layout as layout
from testbed.files.capture.reader import Capture
from testbed.files.hdf5 import checksums
from testbed.records import Block, Codebook, Header

_FIRST_CAPACITY_BLOCKS = 32
_COPY_BYTES = 1 << 22


class CaptureStore:
    """Appends to one capture, tracking each dataset's used rows, capacity and byte offset."""

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header = path, header
        self._codebooks: list[Codebook] = []
        self._used = dict.fromkeys(layout.TABLES, 0)
        self._capacity = dict(self._used)
        self._offsets: dict[str, int] = {}
        self._size = 0
        self._upgraded: bytes | None = None
        """The rows of a file in an older format, until it has been laid out in the present one."""

    @property
    def blocks(self) -> int:
        return self._used["blocks"]

    @classmethod
    def reopen(cls, capture: Capture) -> Self:
        """Return a store that continues an existing capture after its last valid block."""
        store = cls(capture.path, capture.header)
        store._codebooks = list(capture.codebooks)
        store._offsets, store._capacity = _offsets_and_capacity(capture.path)
        store._used = {name: int(capture.rows[f"{name}_count"].sum()) for name in layout.ARRAYS}
        store._used["blocks"] = len(capture.rows)
        store._size = capture.path.stat().st_size
        with hdf5.reading(capture.path), hdf5.open_file(capture.path, "capture") as file:
            if file["blocks"].dtype != layout.BLOCK:
                store._upgraded = capture.rows.tobytes()
        return store

    def add_codebook(self, codebook: Codebook) -> None:
        """Store a codebook, which rewrites the file. The first codebook creates the file."""
        self._lay_out(self._capacity, [*self._codebooks, codebook])

    def append(self, block: Block) -> None:
        """Write a block, and then commit it. When this returns, it is on the disk."""
        arrays = {name: np.ascontiguousarray(getattr(block, name)) for name in layout.ARRAYS}
        arrays["blocks"] = self._row(block, arrays)
        needed = {name: self._used[name] + len(array) for name, array in arrays.items()}
        if self._upgraded is not None or any(
            needed[name] > self._capacity[name] for name in needed
        ):
            capacity = {
                name: max(
                    self._capacity[name], 2 * needed[name], _FIRST_CAPACITY_BLOCKS * len(array)
                )
                for name, array in arrays.items()
            }
            self._lay_out(capacity, self._codebooks)
        with self._opened() as file:
            for name, array in arrays.items():
                if len(array):
                    file.seek(self._offsets[name] + self._used[name] * array.itemsize)
                    file.write(array.tobytes())
            _sync(file)
            self._commit(file, needed["blocks"], complete=False)
        self._used = needed

    def mark_complete(self) -> None:
        with self._opened() as file:
            self._commit(file, self._used["blocks"], complete=True)

    def trim(self) -> None:
        """Rewrite the file without spare rows, so that each dataset holds only what was written."""
        if self._capacity != self._used:
            self._lay_out(self._used, self._codebooks)

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        """Open the file for writing, after checking that nothing else has changed it.

        The lock is not enough, since some network shares grant it to every computer that asks.
        """
        with writing(self._path), self._path.open("r+b") as file:
            file.seek(self._offsets["progress"])
            counted = int.from_bytes(file.read(4), "little")
            if (counted, os.fstat(file.fileno()).st_size) != (self.blocks, self._size):
                raise FileError(
                    f"something else has changed {self._path}, so this run stops writing to it"
                )
            yield file

    def _row(self, block: Block, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        row = np.zeros(1, layout.BLOCK)
        for name in (*layout.COUNTERS, *layout.READINGS):
            row[name] = getattr(block, name)
        for name in layout.IMPAIRMENTS:
            row[name] = getattr(block.impairments, name)
        row["power_dbm"] = self._header.power_dbm[block.point]
        for name, array in arrays.items():
            row[f"{name}_start"] = self._used[name]
            row[f"{name}_count"] = len(array)
            row[f"{name}_crc32"] = zlib.crc32(array.view(np.uint8).data)
        row["crc32"] = layout.row_checksum(row)
        return row

    def _commit(self, file: BinaryIO, blocks: int, *, complete: bool) -> None:
        file.seek(self._offsets["progress"])
        file.write(np.array((blocks, complete), layout.PROGRESS).tobytes())
        _sync(file)

    def _lay_out(self, capacity: Mapping[str, int], codebooks: list[Codebook]) -> None:
        """Replace the file by one with this capacity and these codebooks, keeping its blocks."""
        with staged(self._path, replace=bool(self._offsets)) as scratch:
            offsets = _create(scratch, self._header, codebooks, capacity)
            if self._offsets:
                self._copy_to(scratch, offsets)
            size = scratch.stat().st_size
        self._size, self._upgraded = size, None
        self._capacity, self._offsets, self._codebooks = dict(capacity), offsets, codebooks

    def _copy_to(self, scratch: Path, offsets: Mapping[str, int]) -> None:
        sizes = {name: self._used[name] * kind.itemsize for name, kind in layout.TABLES.items()}
        sizes["progress"] = layout.PROGRESS.itemsize
        with self._opened() as old, scratch.open("r+b") as new:
            if self._upgraded:
                new.seek(offsets["blocks"])
                new.write(self._upgraded)
                del sizes["blocks"]
            for name, size in sizes.items():
                for start in range(0, size, _COPY_BYTES):
                    old.seek(self._offsets[name] + start)
                    new.seek(offsets[name] + start)
                    new.write(old.read(min(_COPY_BYTES, size - start)))


def _create(
    path: Path, header: Header, codebooks: list[Codebook], capacity: Mapping[str, int]
) -> dict[str, int]:
    """Lay out a file with empty datasets, and return the byte at which each begins."""
    # Aligned, so that no disk sector divides the commit record.
    with hdf5.created(path, alignment_threshold=1, alignment_interval=8) as file:
        layout.write_header(file, header)
        for index, codebook in enumerate(codebooks):
            layout.write_codebook(file, index, codebook)
        checksums.seal(file)
        file["progress"] = np.zeros((), layout.PROGRESS)
        offsets = {"progress": file["progress"].id.get_offset()}
        notes = layout.notes(header.levels)
        for name, kind in layout.TABLES.items():
            file.create_dataset(name, (capacity[name],), kind).attrs.update(notes[name])
        # HDF5 places a dataset when it is first written, so these go after all of its own records.
        for name, kind in layout.TABLES.items():
            if capacity[name]:
                file[name][:1] = np.zeros(1, kind)
                offsets[name] = file[name].id.get_offset()
    return offsets


def _offsets_and_capacity(path: Path) -> tuple[dict[str, int], dict[str, int]]:
    """Return the byte at which each dataset of a file begins, and its capacity in rows."""
    with hdf5.reading(path), hdf5.open_file(path, "capture") as file:
        capacity = {name: len(file[name]) for name in layout.TABLES}
        placed = ["progress", *filter(capacity.get, capacity)]
        offsets = {name: file[name].id.get_offset() for name in placed}
    if None in offsets.values():
        raise FileError(f"{path} was repacked by another program, and cannot be continued")
    return offsets, capacity


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
